"""The deadlines of a connection's requests, on one timer.

A timer for each request would be set and cancelled twice in every scan. This one is left to run
out, and is then set again for whichever request is waiting.
"""

import asyncio
from collections.abc import Sequence
from typing import Any

from exotherm.opcua.client.session import Unanswered

Answers = Sequence[asyncio.Future[Any]]


class Deadlines:
    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._waiting: dict[int, tuple[float, float, Answers]] = {}
        self._timer: asyncio.TimerHandle | None = None

    def begin(self, answers: Answers, limit_s: float) -> None:
        """Those that have not come within the limit will fail with `Unanswered`."""
        due_s = self._loop.time() + limit_s
        self._waiting[id(answers)] = due_s, limit_s, answers
        self._wake_by(due_s)

    def end(self, answers: Answers) -> None:
        self._waiting.pop(id(answers), None)

    def _wake_by(self, due_s: float) -> None:
        if self._timer is None or due_s < self._timer.when():
            if self._timer:
                self._timer.cancel()
            self._timer = self._loop.call_at(due_s, self._expire, due_s)

    def _expire(self, now_s: float) -> None:
        self._timer = None
        for due_s, limit_s, answers in self._waiting.values():
            if due_s > now_s:
                self._wake_by(due_s)
                continue
            for answer in answers:
                if not answer.done():
                    answer.set_exception(Unanswered(limit_s))
