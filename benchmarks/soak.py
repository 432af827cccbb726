"""Random faults, swaps and restarts against a real plant and real controllers, in real time.

It passes if no process writes a traceback or ends unasked, no output leaves its limits, a restarted
controller has its settings back, and the loop then returns to its setpoints. The seed fixes the
upsets; the instants at which they land are the operating system's.

Usage: python benchmarks/soak.py [--seed N] [--upsets N]
"""

import argparse
import logging
import random
import signal
import socket
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from exotherm.config.loader import load_rig
from exotherm.study.run import read_run
from exotherm.tags.errors import Refused
from exotherm.testing.lab import Lab
from exotherm.testing.server import Server, wait_until

RIG = load_rig("parsex")
SPEED, RECOVERY_SPEED = 200, 1000
SETTLED_FOR, SETTLED_WITHIN = 1800, 200_000  # s of the plant's time
SETTINGS = [
    "Controller.Law",
    "Controller.Mode",
    "Controller.Setpoints.T",
    "Controller.Setpoints.Tj",
    "Controller.Laws.pi.kp_T",
]


class Soak:
    """A plant, the controller in charge of it, and what can befall them."""

    def __init__(self, lab: Lab, seed: int) -> None:
        self.lab, self.dice = lab, random.Random(seed)
        self.failures: list[str] = []
        self.servers: list[Server] = []
        self.recordings: list[Path] = []
        self.faulty: list[str] = []
        with socket.create_server(("127.0.0.1", 0)) as holder:
            self.port = holder.getsockname()[1]
        self.plant = self._start_plant()
        self.controller = self._start_controller()
        self._await_control()

    def instrument_fault(self) -> None:
        instruments = {**RIG.plant.measurements, **RIG.plant.actuators}
        tag = self.dice.choice(list(instruments))
        kind = self.dice.choice(["stuck", "bias", "drift", "noise", "bad", "stiction"])
        size = instruments[tag].span * 10 ** self.dice.uniform(-3, 0)
        self.plant.write(f"Plant.Faults.{tag}.Size", size / 1000 if kind == "drift" else size)
        self.plant.write(f"Plant.Faults.{tag}.Kind", kind)
        self.faulty.append(tag)

    def repair(self) -> None:
        while self.faulty:
            self.plant.write(f"Plant.Faults.{self.faulty.pop()}.Kind", "none")

    def disturbance(self) -> None:
        tag, spec = self.dice.choice(list(RIG.plant.disturbances.items()))
        self.plant.write(f"Plant.Disturbances.{tag}", self.dice.uniform(*spec.range))

    def swap(self) -> None:
        self.controller.write("Controller.Law", self.dice.choice(list(RIG.controller.laws)))

    def operation(self) -> None:
        self.controller.write("Controller.Mode", self.dice.choice(["auto", "auto", "manual"]))
        self.controller.write("Controller.Setpoints.T", self.dice.uniform(57, 60))
        self.controller.write("Controller.Laws.pi.kp_T", self.dice.uniform(0.25, 0.45))

    def controller_killed(self) -> None:
        before = self.controller.read_all(SETTINGS)
        self.controller.process.kill()
        self.controller = self._start_controller()
        self._expect_settings(before, "a warm restart")

    def controller_frozen(self) -> None:
        self._freeze(self.controller)

    def takeover(self) -> None:
        how = self.dice.choice([signal.SIGKILL, signal.SIGTERM])
        standby = self._start_controller()
        wait_until(lambda: standby.read("Controller.Status") == "standby")
        before = self.controller.read_all(SETTINGS)
        self.controller.process.send_signal(how)
        self.controller = standby
        self._await_control()
        self._expect_settings(before, "a takeover")

    def plant_killed(self) -> None:
        self.plant.process.kill()
        self.plant.process.wait()
        self.plant = self._start_plant()

    def plant_frozen(self) -> None:
        self._freeze(self.plant)

    def plant_reset(self) -> None:
        self.plant.call("Plant.Reset")

    def upset(self) -> str:
        (upset,) = self.dice.choices(list(UPSETS), list(UPSETS.values()))
        upset(self)
        self._await_control()
        time.sleep(self.dice.uniform(0, 1))
        self._reset_interlock()
        return upset.__name__.replace("_", " ")

    def recover(self) -> str:
        """Mend the plant, leave the law as it is, and wait for it to hold the setpoints."""
        self.repair()
        for tag, spec in RIG.plant.disturbances.items():
            self.plant.write(f"Plant.Disturbances.{tag}", spec.initial)
        self.controller.write("Controller.Mode", "auto")
        self.plant.write("Plant.Clock.Speed", RECOVERY_SPEED)
        began = now = unsettled = self.plant.read("Plant.Clock.Time")
        while now - unsettled < SETTLED_FOR:
            time.sleep(0.1)
            self._reset_interlock()
            now = self.plant.read("Plant.Clock.Time")
            errors = {
                tag: self.plant.read(f"Plant.States.{tag}")
                - self.controller.read(f"Controller.Setpoints.{tag}")
                for tag in RIG.controller.setpoints
            }
            if any(abs(errors[tag]) > band for tag, band in RIG.controller.tolerances.items()):
                unsettled = now
            if now - began > SETTLED_WITHIN:
                self.failures.append("the loop did not return to its setpoints")
                break
        off = ", ".join(f"{tag} {error:+.3f} K" for tag, error in errors.items())
        law = self.controller.read("Controller.Law")
        return f"{law} settled after {unsettled - began:.0f} s, and ended off by {off}"

    def audit(self) -> str:
        """Go through every log and every recorded scan."""
        logs = "".join(server.log for server in self.servers)
        # A row is recorded only if the plant took it, so a refusal is looked for as well.
        for sign in ("Traceback", "BadOutOfRange"):
            if sign in logs:
                self.failures.append(f"a log holds {sign}")
        runs = [read_run(RIG, path) for path in self.recordings]
        for tag, spec in RIG.plant.actuators.items():
            outputs = np.concatenate([run[tag] for run in runs])
            if not ((spec.range[0] <= outputs) & (outputs <= spec.range[1])).all():
                self.failures.append(f"{tag} left its limits")
        alarms = Counter(part.split(":")[0] for part in logs.split(": alarm ")[1:])
        told = ", ".join(f"{name} {alarms[name]}" for name in sorted(alarms) if " " not in name)
        return f"{len(outputs):,} scans by {len(runs)} controllers; alarms logged: {told}"

    def _start_plant(self) -> Server:
        self.servers.append(plant := self.lab.plant(port=self.port, speed=SPEED))
        assert plant.url
        return plant

    def _start_controller(self) -> Server:
        self.recordings.append(self.lab.folder / f"rows-{len(self.recordings)}.csv")
        self.servers.append(self.lab.controller(plant=self.plant.url, out=self.recordings[-1]))
        return self.servers[-1]

    def _freeze(self, server: Server) -> None:
        server.process.send_signal(signal.SIGSTOP)
        time.sleep(self.dice.uniform(0.1, 2))
        server.process.send_signal(signal.SIGCONT)

    def _await_control(self) -> None:
        count = self.controller.read("Controller.Scan.Count")
        wait_until(lambda: self.controller.read("Controller.Scan.Count") > count + 20)

    def _reset_interlock(self) -> None:
        with suppress(Refused):  # it is still too hot
            self.plant.write("Plant.Interlock.Reset", True)

    def _expect_settings(self, before: dict[str, Any], occasion: str) -> None:
        if (after := self.controller.read_all(SETTINGS)) != before:
            self.failures.append(f"{occasion} turned {before} into {after}")


UPSETS: dict[Callable[[Soak], None], int] = {
    Soak.instrument_fault: 20,
    Soak.repair: 12,
    Soak.disturbance: 10,
    Soak.swap: 20,
    Soak.operation: 10,
    Soak.controller_killed: 8,
    Soak.controller_frozen: 5,
    Soak.takeover: 5,
    Soak.plant_killed: 4,
    Soak.plant_frozen: 4,
    Soak.plant_reset: 2,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--upsets", type=int, default=200)
    options = parser.parse_args()
    logging.getLogger("asyncua").setLevel(logging.ERROR)  # it warns of each server that is killed
    folder, began_s = Path(tempfile.mkdtemp(prefix="exotherm-soak-")), time.monotonic()
    print(f"Logs and rows go to {folder}", flush=True)
    with Lab(folder) as lab:
        soak = Soak(lab, options.seed)
        tally = Counter(soak.upset() for _ in range(options.upsets))
        print(", ".join(f"{name} {count}" for name, count in tally.most_common()))
        print(soak.recover())
    print(soak.audit())
    print("; ".join(soak.failures) or "passed", f"in {time.monotonic() - began_s:.0f} s")
    return bool(soak.failures)


if __name__ == "__main__":
    sys.exit(main())
