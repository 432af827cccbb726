import asyncio

import pytest

from exotherm.opcua.client.deadlines import Deadlines
from exotherm.opcua.client.session import Unanswered


def waiting(deadlines, limit_s, count=1):
    answers = [asyncio.Future() for _ in range(count)]
    deadlines.begin(answers, limit_s)
    return answers


async def test_a_short_limit_is_kept_while_a_long_one_runs():
    deadlines = Deadlines()
    (patient,), (hasty,) = waiting(deadlines, 3600), waiting(deadlines, 0.01)
    with pytest.raises(Unanswered, match=r"within 0\.01 s"):
        await hasty
    assert not patient.done()


async def test_a_request_has_its_whole_limit_though_the_timer_was_set_for_an_earlier_one():
    deadlines, loop = Deadlines(), asyncio.get_running_loop()
    earlier = waiting(deadlines, 0.01)
    deadlines.end(earlier)
    began_s = loop.time()
    with pytest.raises(Unanswered):
        await waiting(deadlines, 0.05)[0]
    assert loop.time() - began_s >= 0.049
    assert not earlier[0].done()


async def test_of_requests_sent_together_only_the_unanswered_fail():
    first, second = waiting(Deadlines(), 0.01, count=2)
    first.set_result(45)
    with pytest.raises(Unanswered):
        await second
    assert first.result() == 45
