"""A tuning, as JSON and as lines to paste."""

import json
import re
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from rich.console import Console
from rich.text import Text

from exotherm.cli.findings import stable_factors
from exotherm.cli.report import table
from exotherm.study.tuning import Tuning


def summary(tuning: Tuning) -> dict[str, Any]:
    return {
        "rig": tuning.rig.name,
        "law": tuning.law,
        "loops": [asdict(loop) for loop in tuning.loops],
        "shortfall": tuning.shortfall and asdict(tuning.shortfall),
        "notes": tuning.notes,
        "unchecked": tuning.unchecked,
    }


def print_tuning(tuning: Tuning) -> None:
    console, unit = Console(highlight=False), tuning.rig.time_unit
    console.print(Text(f"{tuning.rig.name}: gains of {tuning.law} for Ms {tuning.ms:g}", "bold"))
    rows = table(
        "loop", "kp", f"ti ({unit})", f"td ({unit})", "Ms", "stable for kp ×", "phase margin"
    )
    for loop in tuning.loops:
        rows.add_row(
            loop.measurement,
            *(f"{value:g}" for value in (loop.kp, loop.ti, loop.td)),
            f"{loop.ms:.2f}",
            stable_factors(loop.lower_gain_margin, loop.gain_margin),
            "any" if loop.phase_margin is None else f"{loop.phase_margin:.1f}°",
        )
    console.print("", rows)
    print("\nPaste this into the rig file, in place of the law's table:\n")
    print("\n".join(lines_to_paste(tuning)), end="\n\n")
    for note in tuning.notes:
        print(f"note: {note}")
    for what in (
        *tuning.unchecked,
        "large upsets, which meet the actuators' limits: simulate them",
    ):
        print(f"not checked: {what}")


def lines_to_paste(tuning: Tuning) -> Iterator[str]:
    [law] = tuning.overrides.values()
    yield f"[controller.laws.{_key(tuning.law)}]"
    for name, value in law.items():
        if name == "loops":
            yield from ("loops = [", *(f"  {_toml(loop)}," for loop in value), "]")
        else:
            yield f"{_key(name)} = {_toml(value)}"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_key(name)} = {_toml(v)}' for name, v in value.items())} }}"
    return json.dumps(value, ensure_ascii=False)
