"""What went wrong in a run, whatever its expectations say."""

from exotherm.controller.sequence import HELD_ALARM
from exotherm.study.run import Run
from exotherm.tags.trips import ALARM_PREFIX, INTERLOCK


def mishaps(run: Run) -> list[tuple[str, str]]:
    """The verdict and the cause of each trip, and then of a failed law and a held sequence."""
    trips = [name for name in run.alarms if name == INTERLOCK or name.startswith(ALARM_PREFIX)]
    failures = [name for name in ("LawFallback", HELD_ALARM) if name in run.alarms]
    return [
        ("failed" if name in failures else "tripped", run.alarms[name]) for name in trips + failures
    ]
