"""``exotherm simulate`` and ``compare``."""

import json as jsonlib
import logging
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from exotherm.cli import options as o
from exotherm.config.errors import RigError

if TYPE_CHECKING:
    from exotherm.config.schema import Rig
    from exotherm.study import Run


def warn(rig: "Rig", duration: float | None) -> None:
    """Give the warnings about a rig once, before a command runs it many times."""
    from exotherm.config.doubts import doubts

    for warning in doubts(rig, duration):
        print(f"warning: {warning}", file=sys.stderr)


def _as_far_as_it_goes(rig: str, **options: Any) -> "Run":
    from exotherm import study

    try:
        return study.simulate(rig, **options)
    except study.Diverged as error:
        partial: Run = error.run
        return partial


def simulate(
    rig: o.RigName = o.RIG,
    scenario: o.Scenario = None,
    law: Annotated[
        str | None, Option(metavar="NAME", help="The law to start with; none for the open loop.")
    ] = None,
    duration: o.Duration = None,
    period: Annotated[
        float | None,
        Option(metavar="TIME", help="The scan's period; in open loop, the time between rows."),
    ] = None,
    out: o.Out = None,
    plot: o.Plot = None,
    estimates: Annotated[
        bool, Option("--estimates", help="Add a column for each thing that a law infers.")
    ] = False,
    sets: o.Sets = None,
    no_noise: o.NoNoise = False,
    seed: o.Seed = None,
    json: o.Json = False,
) -> None:
    """Run the loop offline, as fast as it goes, and print metrics."""
    from exotherm import study
    from exotherm.cli import report
    from exotherm.live import process

    o.check_output("--out", out)
    o.check_plot(plot)
    process.log_directly("simulate", logging.WARNING)
    run = _as_far_as_it_goes(
        rig,
        scenario=scenario,
        law=law,
        duration=duration,
        period=period,
        noise=not no_noise,
        seed=seed,
        overrides=o.overrides(sets),
        estimates=estimates,
    )
    if out:
        run.to_csv(out)
    if plot:
        run.plot(plot)
    if json:
        print(jsonlib.dumps(report.summary(run)))
    else:
        report.print_metrics(run)
    if run.failure:
        raise study.Diverged(run.failure)
    report.conclude(run, quiet=json)


def compare(
    rig: o.RigName = o.RIG,
    scenario: o.Scenario = None,
    law: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A law, or none for the open loop. Repeatable. Default: all."),
    ] = None,
    duration: o.Duration = None,
    plot: o.Plot = None,
    sets: o.Sets = None,
    no_noise: o.NoNoise = False,
    seed: o.Seed = None,
    json: o.Json = False,
) -> None:
    """Run several laws on one scenario, side by side."""
    from exotherm import study
    from exotherm.cli import report
    from exotherm.controller.registry import prepare_all
    from exotherm.live import process

    o.check_plot(plot)
    process.log_directly("compare", logging.ERROR)  # the table tells of trips and failures
    loaded = o.load(rig, scenario, sets)
    laws = [name.strip() for given in law or () for name in given.split(",")]
    if laws:
        laws = list(dict.fromkeys(laws))
        for name in laws:  # a wrong name, or a law that cannot be built, is refused before any run
            chosen = o.load(rig, scenario, sets, law=None if name == "none" else name)
            if name != "none":
                prepare_all(chosen, quiet=True)
    else:
        built = prepare_all(loaded, quiet=True)
        for warning in built.warnings:
            print(f"warning: {warning}", file=sys.stderr)
        laws = list(built)
    if scenario is None and duration is None and loaded.scenarios:
        raise RigError("--scenario", f"is missing. Choose from: {', '.join(loaded.scenarios)}.")
    warn(loaded, duration)
    alike: dict[str, Any] = {"scenario": scenario, "duration": duration, "seed": seed}
    alike |= {"noise": not no_noise, "overrides": o.overrides(sets)}
    runs = [_as_far_as_it_goes(rig, law=name, **alike) for name in laws]
    if plot:
        from exotherm.study.plot import plot_runs

        plot_runs(runs).savefig(plot)
    if json:
        print(jsonlib.dumps(list(map(report.summary, runs))))
    else:
        report.print_comparison(runs)
    if failures := [f"with --law {run.law}, {run.failure}" for run in runs if run.failure]:
        raise study.Diverged("\n".join(failures))


COMMANDS: tuple[Callable[..., None], ...] = (simulate, compare)
