"""How well a run was controlled."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exotherm.config.schema import Actuator
from exotherm.controller.scorecard import DEFAULT_TOLERANCE, ON_A_LIMIT

Column = NDArray[Any]


@dataclass(frozen=True)
class Tracking:
    """How a controlled variable followed its working setpoint."""

    iae: float
    """The integral of the absolute error."""
    deviation: float
    """The largest error."""
    overshoot: float
    """How far it went past the setpoint, coming back from the last step or the first upset."""
    settling_time: float | None
    """From the start of the run until it stays within tolerance; None if it ends outside."""


@dataclass(frozen=True)
class Usage:
    """How an actuator was used."""

    effort: float
    """The total distance that its command travelled."""
    time_saturated: float
    """How long its command stood on a limit."""


@dataclass(frozen=True)
class Metrics:
    """How well a run was controlled."""

    setpoints: dict[str, Tracking]
    """By the measurement's name."""
    actuators: dict[str, Usage]
    """By the actuator's name."""


def law_in_words(law: str) -> str:
    return "open loop" if law == "none" else str(law)


def has_setpoint(columns: Mapping[str, Column], tag: str) -> bool:
    """The open loop has none, and an inner loop's is NaN under a law without that loop."""
    return f"{tag}.setpoint" in columns and not np.isnan(columns[f"{tag}.setpoint"]).all()


def tracking(time: Column, value: Column, setpoint: Column, tolerance: float | None) -> Tracking:
    error = np.nan_to_num(value - setpoint)
    size = np.abs(error)
    outside = np.flatnonzero(size > (tolerance or max(DEFAULT_TOLERANCE * size.max(), 1e-9)))
    steps = np.flatnonzero(np.nan_to_num(np.diff(setpoint))) + 1
    if steps.size:
        since = steps[-1]
        beyond = np.sign(setpoint[since] - setpoint[since - 1])
    else:
        since = outside[0] if outside.size else size.argmax()
        beyond = -np.sign(error[since])
    settled = outside[-1] + 1 if outside.size else 0
    return Tracking(
        iae=float(size[:-1] @ np.diff(time)),
        deviation=float(size.max()),
        overshoot=max(0.0, float((beyond * error[since:]).max())),
        settling_time=float(time[settled]) if settled < len(time) else None,
    )


def usage(time: Column, command: Column, actuator: Actuator) -> Usage:
    low, high = actuator.range
    margin = ON_A_LIMIT * high - ON_A_LIMIT * low  # the span itself may overflow
    saturated = (command <= low + margin) | (command >= high - margin)
    return Usage(
        effort=float(np.abs(np.diff(command)).sum()),
        time_saturated=float(saturated[:-1] @ np.diff(time)),
    )
