"""``exotherm rigs`` and ``exotherm check``."""

import json as jsonlib
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from exotherm.cli import options as o

if TYPE_CHECKING:
    from exotherm.config.schema import Rig


def rigs(json: o.Json = False) -> None:
    """List the rigs that ship, with their laws and scenarios."""
    from exotherm.config.loader import load_rig
    from exotherm.config.source import shipped_rigs

    summaries = [_summary(load_rig(name)) for name in shipped_rigs()]
    print(jsonlib.dumps(summaries) if json else "\n\n".join(map(_in_words, summaries)))


def check(rig: o.RigName = o.RIG, sets: o.Sets = None, json: o.Json = False) -> None:
    """Validate a rig file, with its model, its laws and each of its scenarios."""
    from exotherm.controller.advice import advise
    from exotherm.controller.bank import prepare_all
    from exotherm.plant.core import Plant

    loaded = o.load(rig, None, sets)
    for scenario in (None, *loaded.scenarios):
        variant = o.load(rig, scenario, sets)
        Plant(variant)
        if variant.controller and (variant.scenario is None or variant.scenario.set):
            prepare_all(variant)
    summary = _summary(loaded) | {"warnings": advise(loaded)}
    for warning in summary["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)
    print(jsonlib.dumps(summary) if json else f"{_in_words(summary)}\nThe rig is valid.")


def _summary(rig: "Rig") -> dict[str, Any]:
    controller = rig.controller
    laws = sorted(controller.laws, key=lambda name: name != controller.law) if controller else []
    return {
        "name": rig.name,
        "description": rig.description,
        "measurements": list(rig.plant.measurements),
        "actuators": list(rig.plant.actuators),
        "laws": laws,
        "scenarios": list(rig.scenarios),
    }


def _in_words(summary: dict[str, Any]) -> str:
    lines = [": ".join(filter(None, (summary["name"], summary["description"])))]
    for key in ("measurements", "actuators", "laws", "scenarios"):
        lines.append(f"  {key:<14}{', '.join(summary[key]) or 'none'}")
    return "\n".join(lines)


COMMANDS: tuple[Callable[..., None], ...] = (rigs, check)
