"""An analysis, as JSON and in words."""

from dataclasses import asdict
from typing import Any

from rich.console import Console
from rich.text import Text

from exotherm.cli.report import table
from exotherm.config.schema import Rig
from exotherm.controller.analysis.loop_design import Gains
from exotherm.plant.models.statics import Array
from exotherm.study.analysis import Analysis


def summary(analysis: Analysis, gains: Gains | None) -> dict[str, Any]:
    statics, loop = analysis.statics, analysis.loop
    order, names = statics.order, statics.names

    def states(point: Array) -> dict[str, float]:
        return dict(zip(names[:order], point[:order].tolist(), strict=True))

    def inputs(point: Array) -> dict[str, float]:
        return dict(zip(names[order:], point[order:].tolist(), strict=True))

    at = loop.target if loop else statics.initial
    linear = statics.linearise(at)
    found: dict[str, Any] = {
        "rig": analysis.rig.name,
        "inputs": inputs(statics.initial),
        "held": [names[slot] for slot in range(order) if slot not in statics.settling],
        "steady_states": [
            {
                "state": states(point),
                "stable": statics.stable(point),
                "eigenvalues": [[float(v.real), float(v.imag)] for v in statics.eigenvalues(point)],
            }
            for point in analysis.steady_states
        ],
        "linearisation": {
            "state": states(at),
            "inputs": inputs(at),
            "A": linear.A.tolist(),
            "B": linear.B.tolist(),
        },
        "loop": None,
        "gains": asdict(gains) if gains else None,
        "warnings": analysis.warnings,
    }
    if loop:
        found["loop"] = {
            "measurement": loop.measurement,
            "actuator": loop.actuator,
            "folds": sorted(float(point[loop.slot]) for point in loop.curve.folds(loop.slot)),
        }
    if loop and loop.single:
        found["loop"] |= {
            "least_gain": loop.direction * max(loop.least_gain, 0.0) + 0.0,
            "limits": statics.signals[loop.slot].range,
            "needed_limits": loop.needed_limits,
            "strays": [{"state": states(point), "inputs": inputs(point)} for point in loop.strays],
        }
    return found


def print_summary(rig: Rig, found: dict[str, Any]) -> None:
    console, linear, loop = Console(highlight=False), found["linearisation"], found["loop"]
    states = list(linear["state"])

    def say(text: str, style: str = "") -> None:
        console.print(Text(text, style), soft_wrap=True)

    say(f"{rig.name}: {len(found['steady_states'])} steady state(s)", "bold")
    say(f"at {_listed(found['inputs']) or 'no inputs'}")
    if found["held"]:
        say(f"with {', '.join(found['held'])} held, for it can rest anywhere")
    rows = table("", *states, f"leading mode (1/{rig.time_unit})")
    for steady in found["steady_states"]:
        real, imaginary = max(steady["eigenvalues"])
        mode = f"{real:.4g}" + (f" ± {abs(imaginary):.4g}i" if imaginary else "")
        values = (f"{value:.7g}" for value in steady["state"].values())
        rows.add_row("stable" if steady["stable"] else "unstable", *values, mode)
    console.print("", rows)
    say(f"\nLinearised at {_listed(linear['state'])}", "bold")
    for name, columns in (("A", states), ("B", list(linear["inputs"]))):
        rows = table(name, *columns)
        for state, row in zip(states, linear[name], strict=True):
            rows.add_row(state, *(f"{value + 0:.4g}" for value in row))
        console.print("", rows)
    if loop:
        say(f"\n{loop['measurement']} by {loop['actuator']}", "bold")
        say(f"folds at       {', '.join(f'{u:.5g}' for u in loop['folds']) or 'none'}")
    if loop and "limits" in loop:
        gain = loop["least_gain"]
        say(f"least gain     {f'{gain:.4g}' if gain else 'any will do'}")
        say("limits         {:g} to {:g}".format(*loop["limits"]))
        say("must include   {:.4g} to {:.4g}".format(*loop["needed_limits"]))
    if found["gains"]:
        say(f"PI gains       {_listed(found['gains'], 4)}")
    for warning in found["warnings"]:
        say(f"warning: {warning}")
    if loop and "limits" in loop and not found["warnings"]:
        say("The gains and limits meet Proposition 1: the setpoint is the only place to rest.")


def _listed(values: dict[str, float], digits: int = 6) -> str:
    return ", ".join(f"{name} = {value:.{digits}g}" for name, value in values.items())
