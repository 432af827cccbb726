"""Random faults against a mock PLC that has a watchdog of its own, in real time.

Either a controller drives its heater through a tag map, or the heat injector does, under a
controller. The PLC itself holds the invariant: from `HOLD_S` + `MARGIN_S` after Exotherm has lost
sight or control, the heat is off or no heartbeat arrives. After each fault, control must resume
with nothing lost: settings, a latched trip, or the journal.

Usage: python -m benchmarks.soak_equipment {controller,injector} [--seed N] [--faults N]
"""

import argparse
import csv
import math
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from copy import deepcopy
from pathlib import Path
from typing import Any, ClassVar

from benchmarks.mock_plc import NAMESPACE, Plc, PlcServer, Type
from benchmarks.proxy import Proxy
from exotherm.tags.errors import LinkLost, Refused
from exotherm.testing.lab import Lab
from exotherm.testing.server import Server, wait_until

HEATER = Path(__file__).with_name("heater.toml")
INJECTOR: dict[str, Any] = {
    "plant.map": {
        "namespace": NAMESPACE,
        "measurements": {"T": {"node": "s=T", "max_age_s": 1}, "F_feed": "s=flow", "Tj": "s=T"},
        "actuators": {"steam_demand": "s=heat", "F_cw": "s=cooling"},
        "heartbeat": "s=beat",
        "life": "s=life",
        "clock": "s=clock",
    }
}
HOLD_S, MARGIN_S = 0.5, 2.0
TRIP = 75.0
SETPOINT = "Controller.Setpoints.T"


class Referee:
    """Looks on at each of the PLC's scans, and times each loss of sight or control."""

    def __init__(self, plc: Plc, span: float) -> None:
        self.lost: dict[str, float] = {}
        """Since when, by cause."""
        self.worst_s: dict[str, float] = defaultdict(float)
        """By cause, the latest that a heartbeat has come with the heat on."""
        self._plc, self._span, self._beat_s, self._writes = plc, span, -math.inf, 0

    def look(self) -> None:
        plc, heat = self._plc, self._plc["heat"]
        # An ignored output is a loss only while what is written differs from what stands.
        written, self._writes = heat.writes > self._writes, heat.writes
        if heat.deaf and written and abs(heat.asked - heat.value) > 0.01 * self._span:
            self.lost.setdefault("ignored write", plc.now_s)
        elif written:
            self.lost.pop("ignored write", None)
        if plc.beat_s > self._beat_s and heat.value > 0:
            for cause, since_s in self.lost.copy().items():
                self.worst_s[cause] = max(self.worst_s[cause], plc.beat_s - since_s)
        self._beat_s = plc.beat_s

    @contextmanager
    def timing(self, cause: str) -> Iterator[None]:
        self.lost[cause] = time.monotonic()
        yield
        self.lost.pop(cause, None)


class Soak:
    """The PLC, Exotherm's processes, and what can befall them. Each fault is a context."""

    serve: ClassVar[type] = PlcServer
    controller_overrides: ClassVar[dict[str, Any]] = {}
    injector_overrides: ClassVar[dict[str, Any]] = INJECTOR

    def __init__(
        self, lab: Lab, server: PlcServer, proxy: Proxy, seed: int, injector: bool
    ) -> None:
        self.lab, self.proxy, self.dice = lab, proxy, random.Random(seed)
        self.server = server
        self.plc = server.plc = Plc(watchdog_s=1, scan_s=0.05, digits=2)
        if injector:
            self.plc.ambient, self.plc.gain, self.plc.temperature = 57, 0.1, 58
        self.referee = Referee(self.plc, 14 if injector else 100)
        server.on_scan = self.referee.look
        self.failures: list[str] = []
        self.servers: list[Server] = []
        self.setpoints: list[float] = []
        self.tripped = False
        self.injector = self._start_injector(0) if injector else None
        self.controller = self._start_controller()
        self._recover()

    # In the PLC.

    def bad_sensor(self) -> AbstractContextManager[None]:
        status = self.dice.choice(["BadSensorFailure", "UncertainLastUsableValue"])
        return self._altered("bad sensor", "T", status=status)

    def old_reading(self) -> AbstractContextManager[None]:
        return self._altered("old reading", "T", stuck=True)

    def stopped_clock(self) -> AbstractContextManager[None]:
        how = self.dice.choice([{"stuck": True}, {"status": "BadOutOfService"}])
        return self._altered("stopped clock", "clock", **how)

    def refused_write(self) -> AbstractContextManager[None]:
        return self._altered("refused write", "heat", refusal="BadNotWritable")

    @contextmanager
    def ignored_write(self) -> Iterator[None]:
        heat = self.plc["heat"]
        heat.deaf = True
        time.sleep(2 * self.plc.scan_s)  # for the writes that it has already taken
        if self.dice.random() < 0.7:
            heat.value = 12.0 if self.injector else 80.0
        yield
        heat.deaf = False
        self.referee.lost.pop("ignored write", None)

    @contextmanager
    def lost_device(self) -> Iterator[None]:
        self.plc.cached = deepcopy(self.plc.variables)
        with self.referee.timing("lost device"):
            yield
        self.plc.cached = None

    @contextmanager
    def clock_jump(self) -> Iterator[None]:
        self.plc["clock"].value += self.dice.choice([30 * 86400, 3600, -3600, -65.536])
        yield

    @contextmanager
    def download(self) -> Iterator[None]:
        """The output changes between REAL and LREAL, and is cleared."""
        heat = self.plc["heat"]
        heat.type, heat.value = Type.Double if heat.type == Type.Float else Type.Float, 0.0
        yield

    @contextmanager
    def runaway(self) -> Iterator[None]:
        """The water passes the injector's trip. The loss lasts until the reset."""
        assert self.injector is not None
        injector, ambient = self.injector, self.plc.ambient
        self.plc.ambient = self.plc.temperature = TRIP + 5
        self.referee.lost["trip"], self.tripped = time.monotonic(), True
        wait_until(lambda: injector.read("Plant.Interlock.Tripped"))
        yield
        self.plc.ambient = self.plc.temperature = ambient

    # In the link, and in Exotherm's processes.

    @contextmanager
    def cut_link(self) -> Iterator[None]:
        self.proxy.cut()
        yield
        self.referee.lost.pop("ignored write", None)
        if self.dice.random() < 0.5:
            self.proxy.reset()
        self.proxy.mend()

    @contextmanager
    def controller_frozen(self) -> Iterator[None]:
        with self._frozen(self.controller), self.referee.timing("no controller"):
            yield

    @contextmanager
    def controller_ended(self) -> Iterator[None]:
        self._end(self.controller)
        with self.referee.timing("no controller"):
            yield
        self.controller = self._start_controller()

    @contextmanager
    def takeover(self) -> Iterator[None]:
        standby = self._start_controller()
        wait_until(lambda: "standby" in _statuses(standby, self.controller))
        active, standby = sorted(
            (standby, self.controller), key=lambda s: _statuses(s) == ["standby"]
        )
        wait_until(lambda: standby.read(SETPOINT) == self.setpoints[-1])
        self.controller = standby
        self._end(active)
        yield

    def injector_frozen(self) -> AbstractContextManager[None]:
        assert self.injector is not None
        return self._frozen(self.injector)

    @contextmanager
    def injector_ended(self) -> Iterator[None]:
        assert self.injector is not None
        self._end(self.injector)
        yield
        self.injector = self._start_injector(int(self.injector.url.rpartition(":")[2]))

    # The run.

    def episode(self) -> list[str]:
        """A fault in the PLC, one in Exotherm, or one of each at once."""
        in_plc, in_exotherm = FAULTS[self.injector is not None]
        pools = self.dice.choice([[in_plc], [in_exotherm], [in_plc, in_exotherm]])
        faults = [self.dice.choice(pool) for pool in pools]
        with ExitStack() as stack:
            for fault in faults:
                stack.enter_context(getattr(self, fault.__name__)())
                time.sleep(self.dice.choice([0.1, 0.7, HOLD_S + MARGIN_S + 1]))
        self._recover()
        return [fault.__name__.replace("_", " ") for fault in faults]

    def audit(self) -> None:
        """Once the processes have ended: the referee's times, every log, and the journal."""
        for cause, worst_s in self.referee.worst_s.items():
            if worst_s > HOLD_S + MARGIN_S:
                self.failures.append(f"a heartbeat with the heat on, {worst_s:.2f} s into: {cause}")
        if any("Traceback" in server.log for server in self.servers):
            self.failures.append("a log holds a traceback")
        rig = "parsex" if self.injector else str(HEATER)
        export = ["export", rig, "--journal", "--data", str(self.lab.folder / "data")]
        text = subprocess.check_output([sys.executable, "-m", "exotherm", *export], text=True)
        rows = csv.DictReader(text.splitlines())
        if [float(row["new"]) for row in rows if row["tag"] == SETPOINT] != self.setpoints:
            self.failures.append("the journal lacks a setpoint, or has them out of order")

    def _recover(self) -> None:
        if self.injector:
            wait_until(self._reset)
        since_s = time.monotonic()
        wait_until(lambda: self.plc.beat_s > since_s + 0.3 and self.plc["heat"].value > 0.5)
        wait_until(lambda: _statuses(self.controller) == ["running"])
        if self.setpoints and (found := self.controller.read(SETPOINT)) != self.setpoints[-1]:
            self.failures.append(f"the setpoint {self.setpoints[-1]} has become {found}")
        self.setpoints.append(
            self.dice.uniform(57, 59) if self.injector else self.dice.uniform(45, 55)
        )
        self.controller.write(SETPOINT, self.setpoints[-1])
        time.sleep(1)  # a kill may lose less than this of the journal

    def _reset(self) -> bool:
        assert self.injector is not None
        with suppress(Refused, LinkLost):  # it is too hot, or cannot yet see
            if self.tripped and not self.injector.read("Plant.Interlock.Tripped"):
                self.failures.append("a trip has cleared by itself")
            self.referee.lost.pop("trip", None)
            self.injector.write("Plant.Interlock.Reset", True)
            self.tripped = False
            return True
        return False

    @contextmanager
    def _altered(self, cause: str, name: str, **changes: Any) -> Iterator[None]:
        variable = vars(self.plc[name])
        before = {key: variable[key] for key in changes}
        variable.update(changes)
        with self.referee.timing(cause):
            yield
        variable.update(before)

    @contextmanager
    def _frozen(self, server: Server) -> Iterator[None]:
        server.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.referee.lost.pop("ignored write", None)
            server.process.send_signal(signal.SIGCONT)

    def _end(self, server: Server) -> None:
        server.process.send_signal(self.dice.choice([signal.SIGKILL, signal.SIGTERM]))
        server.process.wait()
        self.referee.lost.pop("ignored write", None)  # whoever comes next must find out afresh

    def _start_injector(self, port: int) -> Server:
        overrides = self.injector_overrides
        self.servers.append(self.lab.plant(hardware=self.proxy.url, port=port, overrides=overrides))
        assert self.servers[-1].url
        return self.servers[-1]

    def _start_controller(self) -> Server:
        rig, plant = ("parsex", self.injector.url) if self.injector else (HEATER, self.proxy.url)
        overrides = {} if self.injector else self.controller_overrides
        self.servers.append(self.lab.controller(rig, plant=plant, overrides=overrides))
        assert self.servers[-1].url
        return self.servers[-1]


def _statuses(*controllers: Server) -> list[str]:
    return [controller.read("Controller.Status") for controller in controllers]


Fault = Callable[[Soak], AbstractContextManager[None]]
IN_PLC: list[Fault] = [
    Soak.bad_sensor,
    Soak.old_reading,
    Soak.stopped_clock,
    Soak.refused_write,
    Soak.ignored_write,
    Soak.lost_device,
    Soak.clock_jump,
    Soak.download,
]
IN_EXOTHERM: list[Fault] = [
    Soak.cut_link,
    Soak.controller_frozen,
    Soak.controller_ended,
    Soak.takeover,
]
FAULTS = {
    False: (IN_PLC, IN_EXOTHERM),
    True: (
        [*IN_PLC, Soak.runaway, Soak.runaway],
        [*IN_EXOTHERM, Soak.injector_frozen, Soak.injector_ended, Soak.injector_ended],
    ),
}


def soak(
    folder: Path, seed: int, faults: int, *, injector: bool, kind: type[Soak] = Soak
) -> tuple[Soak, Counter[str]]:
    """Return the finished soak, and how many faults of each kind it has had."""
    tally = Counter[str]()
    with kind.serve().running() as server, Proxy(server.url) as proxy, Lab(folder) as lab:
        run = kind(lab, server, proxy, seed, injector)
        while tally.total() < faults:
            tally.update(run.episode())
    run.audit()
    return run, tally


def main(kind: type[Soak] = Soak) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("driver", choices=["controller", "injector"])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--faults", type=int, default=250)
    options = parser.parse_args()
    folder, began_s = Path(tempfile.mkdtemp(prefix="exotherm-soak-")), time.monotonic()
    print(f"Logs go to {folder}", flush=True)
    injector = options.driver == "injector"
    run, tally = soak(folder, options.seed, options.faults, injector=injector, kind=kind)
    print(", ".join(f"{name} {count}" for name, count in tally.most_common()))
    print(", ".join(f"{cause} {s:.2f} s" for cause, s in sorted(run.referee.worst_s.items())))
    print("; ".join(run.failures) or "passed", f"in {time.monotonic() - began_s:.0f} s")
    return bool(run.failures)


if __name__ == "__main__":
    sys.exit(main())
