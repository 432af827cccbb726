"""A short run of the soak on a mock PLC."""

import pytest

from benchmarks.soak_equipment import soak


@pytest.mark.parametrize("injector", [False, True], ids=["controller", "injector"])
def test_the_heat_is_never_on_and_unwatched_under_a_heartbeat(tmp_path, injector):
    run, _ = soak(tmp_path, seed=1, faults=8, injector=injector)
    assert run.failures == []
    assert run.referee.worst_s
