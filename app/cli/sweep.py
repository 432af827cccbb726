"""``exotherm sweep``."""

import csv
import json as jsonlib
import logging
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from exotherm.cli import options as o
from exotherm.config.errors import RigError

if TYPE_CHECKING:
    from exotherm.study.sweep import Outcome

MOST_PRINTED = 60
MOVED = {"plant": "plant moved", "model": "model moved", "both": "plant and model moved"}


def sweep(
    vary: Annotated[
        list[str],
        Option(metavar="KEY=VALUES", help="A dotted key of the rig, and its values. Repeatable."),
    ],
    rig: o.RigName = o.RIG,
    samples: Annotated[
        int | None, Option(metavar="N", min=1, help="Draw N runs at random, in place of the grid.")
    ] = None,
    plant_only: Annotated[
        bool,
        Option("--plant-only", help="Vary parameters in the plant alone, not in the laws' model."),
    ] = False,
    scenario: o.Scenario = None,
    law: o.Law = None,
    duration: o.Duration = None,
    out: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Write a row for each run.")
    ] = None,
    plot: o.Plot = None,
    jobs: Annotated[
        int | None, Option(metavar="N", min=1, help="Processes to use. Default: one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler instead.")
    ] = None,
    sets: o.Sets = None,
    no_noise: o.NoNoise = False,
    seed: Annotated[int | None, Option(metavar="N", help="Seed the noise and the draw.")] = None,
    json: o.Json = False,
) -> None:
    """Run one scenario over many values of the rig's keys.

    \b
    --vary plant.parameters.UA=0.6,0.75,0.9     these values
    --vary plant.parameters.UA=0.6:0.9:7        seven, evenly spaced
    --vary plant.parameters.UA=0.1:10:5:log     five, on a log scale
    --vary plant.parameters.UA=0.6:0.9          anywhere between, with --samples
    """
    from rich.console import Console
    from rich.progress import track

    from exotherm.cli.study import warn
    from exotherm.config.loader import load_rig
    from exotherm.config.source import shipped_rigs
    from exotherm.live import process
    from exotherm.study.mismatch import nominal_beliefs, what_moves
    from exotherm.study.sweep import Axis, Study, points, run_all, workers

    o.check_output("--out", out)
    o.check_plot(plot)
    process.log_directly("sweep", logging.ERROR)
    axes = [Axis.parse(text) for text in vary]
    runs = points(axes, samples, seed or 0)
    options = {"scenario": scenario, "law": law, "duration": duration}
    options |= {"noise": not no_noise, "seed": seed}
    place = str(Path(rig).absolute()) if scheduler and rig not in shipped_rigs() else rig
    keys, overrides = [axis.key for axis in axes], o.overrides(sets)
    if plant_only:
        overrides |= nominal_beliefs(load_rig(rig, scenario=scenario, overrides=overrides), keys)
    study = Study(place, overrides, options)
    study.check(runs)
    with suppress(RigError):  # the first run may be one of the invalid ones
        warn(load_rig(rig, scenario=scenario, overrides=overrides | runs[0]), duration)
    console = Console(stderr=True)
    with workers(jobs, scheduler) as executor:
        quiet = not console.is_terminal
        ending = run_all(study, runs, executor)
        ended = dict(track(ending, "Running", len(runs), console=console, disable=quiet))
    outcomes = [ended[number] for number in range(len(runs))]
    if all(outcome.verdict == "invalid" for outcome in outcomes):
        raise RigError("", f"no run is valid. In the first, {outcomes[0].note}")
    valid = next(outcome.values for outcome in outcomes if outcome.verdict != "invalid")
    loaded = load_rig(rig, scenario=scenario, overrides=overrides | valid)
    moved = None if law == "none" else what_moves(loaded, keys, plant_only=plant_only)
    rows = [row | {"moved": moved[0]} if moved else row for row in _rows(outcomes)]
    if out:
        _write(out, rows)
    if plot:
        from exotherm.study.sweep_plot import plot_sweep

        title = " · ".join(filter(None, (Path(rig).stem, scenario, law, moved and MOVED[moved[0]])))
        plot_sweep(axes, outcomes, title).savefig(plot)
    if json:
        print(jsonlib.dumps(rows, default=str))
    else:
        _print(outcomes)
    if moved:
        print(moved[1], file=sys.stderr if json else sys.stdout)


def _rows(outcomes: Sequence["Outcome"]) -> list[dict[str, Any]]:
    metrics = dict.fromkeys(name for outcome in outcomes for name in outcome.metrics)
    return [
        {**each.values, "verdict": each.verdict, **metrics, **each.metrics, "note": each.note}
        for each in outcomes
    ]


def _write(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    from exotherm.config.cells import cells

    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(map(cells, [rows[0], *(row.values() for row in rows)]))


def _print(outcomes: Sequence["Outcome"]) -> None:
    from collections import Counter

    from rich.console import Console
    from rich.text import Text

    from exotherm.cli.report import figure, table
    from exotherm.study.sweep import headline_metrics

    keys, metrics = list(outcomes[0].values), headline_metrics(outcomes)
    short = [key.rpartition(".")[2] for key in keys]
    rows = table("verdict", *(short if len(set(short)) == len(keys) else keys), *metrics)
    for each in outcomes[:MOST_PRINTED]:
        values = [figure(v) if isinstance(v, float) else str(v) for v in each.values.values()]
        figures = [figure(each.metrics[name]) if name in each.metrics else "" for name in metrics]
        rows.add_row(*map(Text, (each.verdict, *values, *figures)))
    Console(highlight=False).print(rows)
    tally = Counter(each.verdict for each in outcomes)
    print(f"\n{len(outcomes)} runs: {', '.join(f'{n} {word}' for word, n in tally.most_common())}.")
    for each in {each.verdict: each for each in reversed(outcomes) if each.note}.values():
        print(f"The first {each.verdict}: {each.note}")
    if len(outcomes) > MOST_PRINTED:
        print(f"The first {MOST_PRINTED} are shown; --out writes them all.")
