"""``exotherm simulate``."""

import json as jsonlib
import logging
from collections.abc import Callable
from typing import Annotated

from typer import Option

from exotherm.cli import options as o


def simulate(
    rig: o.RigName = o.RIG,
    scenario: o.Scenario = None,
    law: Annotated[
        str | None, Option(metavar="NAME", help="The law to start with; none for the open loop.")
    ] = None,
    duration: o.Duration = None,
    period: Annotated[
        float | None, Option(metavar="TIME", help="Time between rows. Default: the controller's.")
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
    """Run the loop in one process, as fast as it goes, and print metrics."""
    from exotherm import process, study
    from exotherm.cli import report

    o.check_output("--out", out)
    o.check_plot(plot)
    process.log_directly("simulate", logging.WARNING)
    run = study.simulate(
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
    report.conclude(run, quiet=json)


COMMANDS: tuple[Callable[..., None], ...] = (simulate,)
