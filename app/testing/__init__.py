"""A pytest plug-in that runs real plants and controllers on free loopback ports.

pytest loads this in every suite, so it imports nothing of Exotherm until a fixture is used.
"""

from collections.abc import Generator, Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from exotherm.testing.awaitable import AsyncLab
    from exotherm.testing.lab import Lab

_LAB = pytest.StashKey["Lab"]()


@pytest.fixture
def exotherm(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> Iterator["Lab"]:
    """Starts plants and controllers for one test, and ends them whatever happens."""
    from exotherm.testing.lab import Lab

    with Lab(tmp_path_factory.mktemp("exotherm")) as lab:
        request.node.stash[_LAB] = lab
        yield lab


@pytest.fixture
def exotherm_async(exotherm: "Lab") -> "AsyncLab":
    """The same for an asyncio test: each call is awaited, and leaves the event loop free."""
    from exotherm.testing.awaitable import AsyncLab

    return AsyncLab(exotherm)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(
    item: pytest.Item,
) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    if report.failed and report.when != "teardown" and _LAB in item.stash:
        report.sections += item.stash[_LAB].evidence()
    return report
