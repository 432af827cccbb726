"""What a run is judged on: values that the plant knows, and that no sensor has touched."""

from exotherm.config.schema import Rig, Signal
from exotherm.config.setpoints import initial_setpoints


def true_values(rig: Rig) -> dict[str, Signal]:
    """Every state, then each input, output or named expression that is held at a setpoint."""
    values: dict[str, Signal] = dict(rig.plant.states)
    controlled = initial_setpoints(rig) if rig.plant.model else {}
    for tag, sensor in rig.plant.measurements.items():
        if tag in controlled:
            values.setdefault(sensor.source, sensor)
    return values
