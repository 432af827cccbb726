"""The soak of real equipment, with the mock PLC behind a Modbus gateway.

Usage: python -m benchmarks.soak_modbus {controller,injector} [--seed N] [--faults N]
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

from benchmarks.mock_modbus import Gateway, ModbusPlcServer, point
from benchmarks.soak_equipment import Soak, main

SIGNS = {"heartbeat": point("beat"), "life": point("life"), "clock": point("clock")}
HEATER_MAP = {"measurements": {"T": point("T")}, "actuators": {"power": point("heat")}, **SIGNS}
INJECTOR_MAP = {
    "measurements": {"T": point("T"), "F_feed": point("flow"), "Tj": point("T")},
    "actuators": {"steam_demand": point("heat"), "F_cw": point("cooling")},
    **SIGNS,
}


class ModbusSoak(Soak):
    """A register has no timestamp and no type, so two faults are others here."""

    serve = ModbusPlcServer
    controller_overrides: ClassVar[dict[str, Any]] = {"controller.map": HEATER_MAP}
    injector_overrides: ClassVar[dict[str, Any]] = {"plant.map": INJECTOR_MAP}

    @contextmanager
    def old_reading(self) -> Iterator[None]:
        """The program that samples the sensors stops, and with it the sign of life."""
        with super().old_reading(), self._altered("old reading", "life", stuck=True):
            yield

    @contextmanager
    def download(self) -> Iterator[None]:
        """The gateway is cut off from the PLC, or busy, or answers too late."""
        how = self.dice.choice([Gateway(exception=11), Gateway(exception=6), Gateway(delay_s=1.2)])
        self.server.gateway = how
        with self.referee.timing("gateway"):
            yield
        self.server.gateway = Gateway(holes=self.dice.choice(["zeros", "exception"]))


if __name__ == "__main__":
    sys.exit(main(ModbusSoak))
