"""Rewrite the table of laws.md that compares the laws. It takes some minutes."""

import logging
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from exotherm.config.loader import load_rig
from exotherm.study import Run, simulate

PAGE = Path(__file__).with_name("laws.md")
RIG, SEEDS = "parsex-blind", range(10)
WRONG = {"controller.parameters": {"UA": "0.8 * UA", "k0": "1.3 * k0", "Cr": "1.2 * Cr"}}
HORIZON_ALONE = {"controller.laws.mpc": {"horizon": 2000}, "controller.estimator": {}}
# How long each law needs to come to rest after a step and after an upset, in seconds.
SLOW, USUAL = {"lyapunov": (8000, 36000), "pi": (8000, 24000)}, (3600, 9000)
AT_REST = 1800  # scans, at the end of a run


def unrest(run: Run) -> float:
    """The greatest σ of an actuator, in % of its range."""
    actuators = run.rig.plant.actuators.items()
    return max(100 * run[tag][-AT_REST:].std() / spec.span for tag, spec in actuators)


def figures(law: str, overrides: Mapping[str, Any], seed: int) -> Iterator[float]:
    def run(scenario: str, duration: float, errors: Mapping[str, Any]) -> Run:
        options = {"scenario": scenario, "duration": duration, "overrides": {**overrides, **errors}}
        return simulate(RIG, law=law, seed=seed, **options)

    after_step, after_upset = SLOW.get(law, USUAL)
    yield run("setpoint-step", after_step, {}).metrics.setpoints["T"].settling_time / 60
    for errors in ({},) if law in SLOW else ({}, WRONG):
        upset = run("deactivation", after_upset, errors)
        error = upset["T.true"] - upset["T.setpoint"]
        yield from (-error.min(), unrest(upset))
        if errors:
            yield abs(error[-AT_REST:].mean())


def row(label: str, law: str, overrides: Mapping[str, Any]) -> str:
    worst = map(max, zip(*(figures(law, overrides, seed) for seed in SEEDS), strict=True))
    cells = [
        f"{value:.{digits}f}" for value, digits in zip(worst, (1, 2, 1, 2, 1, 3), strict=False)
    ]
    print(line := f"| {' | '.join([label, *cells, *[''] * (6 - len(cells))])} |", flush=True)
    return line


def main() -> None:
    logging.disable(logging.CRITICAL)
    lines = [row(f"`{law}`", law, {}) for law in reversed(load_rig(RIG).controller.laws)]
    lines.insert(1, row("`mpc`, `horizon` alone and no `unknown`", "mpc", HORIZON_ALONE))
    page = PAGE.read_text(encoding="utf-8")
    head = r"(<!-- table: laws -->\n\n.*\n.*\n)(\|.*\n)*"
    PAGE.write_text(re.sub(head, lambda found: found[1] + "\n".join(lines) + "\n", page), "utf-8")


if __name__ == "__main__":
    main()
