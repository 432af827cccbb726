"""Offline studies: the same plant and controller in one process, as fast as they go."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from exotherm.config.errors import RigError
from exotherm.plant.integrator import Diverged
from exotherm.study.comparison import Comparison, compare
from exotherm.study.run import Run
from exotherm.study.simulation import simulate

if TYPE_CHECKING:
    from exotherm.study.analysis import Analysis, analyze
    from exotherm.study.fit_result import Fit, Fitted
    from exotherm.study.fitting import fit
    from exotherm.study.linearisation import Linearisation, linearise
    from exotherm.study.sweep import Sweep, sweep
    from exotherm.study.tuning import tune
    from exotherm.study.tuning_result import Tuning

__all__ = [
    "Analysis",
    "Comparison",
    "Diverged",
    "Fit",
    "Fitted",
    "Linearisation",
    "RigError",
    "Run",
    "Sweep",
    "Tuning",
    "analyze",
    "compare",
    "fit",
    "linearise",
    "simulate",
    "sweep",
    "tune",
]

# These need scipy, which takes longer to import than many a run takes.
_ON_FIRST_USE = {
    "Analysis": "analysis",
    "Fit": "fit_result",
    "Fitted": "fit_result",
    "Linearisation": "linearisation",
    "Sweep": "sweep_result",
    "Tuning": "tuning_result",
    "analyze": "analysis",
    "fit": "fitting",
    "linearise": "linearisation",
    "tune": "tuning",
}


def __getattr__(name: str) -> Any:
    if name == "sweep":  # a module, which can be called
        return import_module(f"{__name__}.sweep")
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_ON_FIRST_USE[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
