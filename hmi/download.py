"""A stretch of the run as a CSV file, in the columns of ``exotherm run --out``."""

import csv
import io
import re
from collections.abc import AsyncIterator, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from exotherm.config.cells import cells

if TYPE_CHECKING:
    from exotherm.hmi.connections import Connections

GROUPS = {
    "Plant.Measurements.": "",
    "Plant.Actuators.": "",
    "Controller.Setpoints.": ".setpoint",
    "Plant.States.": ".true",
}
MAPPED_GROUPS = {
    "Controller.Measurements.": "",
    "Controller.Outputs.": "",
    "Controller.Setpoints.": ".setpoint",
}
WORKING = re.compile(r"Controller\.Loops\.[^.]+\.WorkingSetpoint")


async def lines(connections: "Connections", start: float, end: float) -> AsyncIterator[bytes]:
    """The file in pieces. The first comes only once history has answered."""
    paths = [path for poller in connections.pollers.values() for path in poller.tags]
    columns = {"Controller.Law": "law"} | {
        path: path.removeprefix(group) + suffix
        for group, suffix in (MAPPED_GROUPS if "Controller.Rig" in paths else GROUPS).items()
        for path in paths
        if path.startswith(group)
    }
    # A run's setpoint is the working one. A controller of an earlier release has only the target.
    working = {f"Controller.Setpoints.{p.split('.')[2]}": p for p in paths if WORKING.fullmatch(p)}
    columns = {working.get(path, path): name for path, name in columns.items()}
    heading: list[Sequence[Any]] = [["time", *columns.values()]]
    async for rows in connections.history.rows(list(columns), start, end):
        yield encode(heading + rows)
        heading = []
    yield encode(heading)


def encode(rows: Iterable[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(map(cells, rows))
    return text.getvalue().encode()
