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
from exotherm.study.mishaps import mishaps
from exotherm.study.run import Run

Entry = tuple[str, Run, str]
"""A row of a table: its name, and the run and tag whose figures it holds."""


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
    failed = "until it failed" if run.failure else None
    title = ", ".join(filter(None, (rig.name, rig.origin.scenario, laws, failed)))
    console.print(Text(f"{title}: {run['time'][-1]:g} {unit}, {len(run['time'])} rows", "bold"))
    if run.metrics.setpoints:
        tracked = [(tag, run, tag) for tag in run.metrics.setpoints]
        rows = _tracking("setpoint", unit, tracked)
    else:
        rows = table("state", "final", "lowest", "highest")
        for name in rig.plant.states:
            true = run[f"{name}.true"]
            rows.add_row(name, *(f"{value:.6g}" for value in (true[-1], true.min(), true.max())))
    console.print("", rows)
    if run.metrics.actuators:
        used = [(tag, run, tag) for tag in run.metrics.actuators]
        console.print("", _usage("actuator", unit, used))


def print_comparison(runs: Sequence[Run]) -> None:
    rig, console = runs[0].rig, Console(highlight=False, width=None if sys.stdout.isatty() else 200)
    unit, laws = rig.time_unit, [law_in_words(run.law) for run in runs]
    title = ", ".join(filter(None, (rig.name, rig.origin.scenario)))
    console.print(Text(f"{title}: {max(run['time'][-1] for run in runs):g} {unit}", "bold"))
    named = list(zip(laws, runs, strict=True))
    failed = [law for law, run in named if run.failure]

    def entries(tag: str) -> list[Entry]:
        return [(law, run, tag) for law, run in named if not run.failure]

    for tag in rig.controller.setpoints if rig.controller else ():
        console.print("", _with_failed(_tracking(tag, unit, entries(tag)), failed))
    for tag in rig.plant.actuators:
        console.print("", _with_failed(_usage(tag, unit, entries(tag)), failed))
    notes = [
        f"{law}: {note}"
        for law, run in named
        for note in (*(cause for _, cause in mishaps(run)), *run.unmet)
    ]
    if notes:
        console.print(Text("\n" + "\n".join(notes)), soft_wrap=True)


def _with_failed(rows: Table, laws: Sequence[str]) -> Table:
    """A run that was cut short has no figures that can stand beside the others'."""
    for law in laws:
        rows.add_row(law, "failed")
    return rows


def _tracking(label: str, unit: str, entries: Sequence[Entry]) -> Table:
    rows = table(label, "final", "IAE", "deviation", "overshoot", f"settled ({unit})")
    for name, run, tag in entries:
        m = run.metrics.setpoints.get(tag)  # the open loop has no setpoint to miss
        rows.add_row(name, f"{run[tag][-1]:.5g}", *(map(figure, astuple(m)) if m else "----"))
    return rows


def _usage(label: str, unit: str, entries: Sequence[Entry]) -> Table:
    rows = table(label, "final", "effort", f"saturated ({unit})")
    for name, run, tag in entries:
        usage = run.metrics.actuators[tag]
        rows.add_row(name, *map(figure, (run[tag][-1], usage.effort, usage.time_saturated)))
    return rows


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
        **({"failure": run.failure} if run.failure else {}),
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
