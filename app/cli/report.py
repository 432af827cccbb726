"""A finished run, in words and figures."""

import sys
from collections.abc import Sequence
from dataclasses import asdict, astuple
from typing import Any

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

from exotherm.study.metrics import law_in_words
from exotherm.study.run import Run


def figure(value: float | None) -> str:
    return "never" if value is None else f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def table(label: str, *headings: str) -> Table:
    """A plain table: names down the left, figures to the right."""
    made = Table(label, box=None, pad_edge=False, header_style="dim")
    for heading in headings:
        made.add_column(Text(heading), justify="right")
    return made


def print_metrics(run: Run) -> None:
    rig, console = run.rig, Console(highlight=False)
    unit = rig.time_unit
    laws = " → ".join(map(law_in_words, dict.fromkeys(run["law"])))
    title = ", ".join(filter(None, (rig.name, rig.origin.scenario, laws)))
    console.print(Text(f"{title}: {run['time'][-1]:g} {unit}, {len(run['time'])} rows", "bold"))
    if run.metrics.setpoints:
        rows = table("setpoint", "final", "IAE", "deviation", "overshoot", f"settled ({unit})")
        for tag, m in run.metrics.setpoints.items():
            rows.add_row(tag, f"{run[tag][-1]:.5g}", *map(figure, astuple(m)))
    else:
        rows = table("state", "final", "lowest", "highest")
        for name in rig.plant.states:
            true = run[f"{name}.true"]
            rows.add_row(name, *(f"{value:.6g}" for value in (true[-1], true.min(), true.max())))
    console.print("", rows)
    if run.metrics.actuators:
        rows = table("actuator", "final", "effort", f"saturated ({unit})")
        for tag, usage in run.metrics.actuators.items():
            rows.add_row(tag, *map(figure, (run[tag][-1], usage.effort, usage.time_saturated)))
        console.print("", rows)


def print_comparison(runs: Sequence[Run]) -> None:
    rig, console = runs[0].rig, Console(highlight=False, width=None if sys.stdout.isatty() else 200)
    unit, laws = rig.time_unit, [law_in_words(run.law) for run in runs]
    title = ", ".join(filter(None, (rig.name, rig.origin.scenario)))
    console.print(Text(f"{title}: {runs[0]['time'][-1]:g} {unit}", "bold"))
    for tag in rig.controller.setpoints if rig.controller else ():
        rows = table(tag, "final", "IAE", "deviation", "overshoot", f"settled ({unit})")
        for law, run in zip(laws, runs, strict=True):
            m = run.metrics.setpoints.get(tag)  # the open loop has no setpoint to miss
            cells = map(figure, astuple(m)) if m else "----"
            rows.add_row(law, f"{run[tag][-1]:.5g}", *cells)
        console.print("", rows)
    for tag in rig.plant.actuators:
        rows = table(tag, "final", "effort", f"saturated ({unit})")
        for law, run in zip(laws, runs, strict=True):
            usage = run.metrics.actuators[tag]
            rows.add_row(law, *map(figure, (run[tag][-1], usage.effort, usage.time_saturated)))
        console.print("", rows)
    notes = [
        f"{law}: {note}"
        for law, run in zip(laws, runs, strict=True)
        for note in (run.alarms.get("Interlock"), run.alarms.get("LawFallback"), *run.unmet)
        if note
    ]
    if notes:
        console.print(Text("\n" + "\n".join(notes)), soft_wrap=True)


def summary(run: Run) -> dict[str, Any]:
    """The same, for ``--json``."""
    return {
        "rig": run.rig.name,
        "scenario": run.rig.origin.scenario,
        "law": run.law,
        "rows": len(run["time"]),
        "metrics": asdict(run.metrics),
        "unmet": run.unmet,
        "alarms": dict(run.alarms),
    }


def conclude(run: Run, *, quiet: bool) -> None:
    """Say whether the scenario's expectations held; exit with 1 if not, or if a law failed."""
    scenario = run.rig.scenario
    for failure in run.unmet:
        print(f"not met: {failure}", file=sys.stderr)
    if run.unchecked:
        print(f"{run.unchecked} expectation(s) lie beyond this run: not checked.", file=sys.stderr)
    if crash := run.alarms.get("LawFallback"):
        print(f"failed: {crash}", file=sys.stderr)
    if run.unmet or crash:
        raise typer.Exit(1)
    if scenario and not quiet and (met := len(scenario.expect) - run.unchecked):
        print(f"\n{met} of {len(scenario.expect)} expectation(s) met.")
