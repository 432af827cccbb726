"""How much an offline run may be asked to do."""

from exotherm.config.errors import RigError
from exotherm.config.loader import LATEST
from exotherm.config.schema import MOST_ROWS, Rig
from exotherm.plant.models import build_model


def check_extent(rig: Rig, duration: float) -> None:
    """Raise `RigError` if the plant alone would never get through a run this long."""
    if duration > LATEST:
        raise RigError("duration", f"is {duration:g}; the limit for a time is {LATEST:g}.")
    if rig.plant.is_fmu:
        period = rig.plant.fmu.step
    elif rig.plant.model != "equations" and hasattr(model := build_model(rig), "sampled"):
        period = model.sampled().period
    else:
        return
    if period and duration / period > MOST_ROWS:
        steps = f"{duration:g} makes {duration / period:.3g} steps of the model's own computer"
        problem = (
            f"{steps}, which acts every {period:g} {rig.time_unit}; the limit is {MOST_ROWS:,}"
        )
        raise RigError(
            "duration", f"{problem}. Shorten it, or lengthen that period.", rig.origin.label
        )
