"""One scenario over many values of the rig's keys."""

import itertools
import logging
import math
import multiprocessing
import random
import re
import signal
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from exotherm.config.errors import RigError
from exotherm.config.loader import parse_override
from exotherm.plant.integrator import Diverged
from exotherm.study.mishaps import mishaps
from exotherm.study.simulation import simulate

MOST_RUNS = 100_000
SHOWN = (".iae", ".overshoot", ".settling_time", ".effort")
MOST_SHOWN = 6
FORMS = (
    "Write KEY=1,2,5 or KEY=LOW:HIGH:COUNT, or with --samples KEY=LOW:HIGH; add :log if you like."
)

Values = dict[str, Any]


@dataclass(frozen=True)
class Axis:
    """A key, and the values that it takes: those listed, or any between two bounds."""

    key: str
    listed: Sequence[Any] = ()
    bounds: tuple[float, float] = (0, 0)
    log: bool = False

    @classmethod
    def parse(cls, text: str) -> "Axis":
        key, _, spec = (part.strip() for part in text.partition("="))
        parts = spec.removesuffix(":log").split(":")
        if not (key and spec):
            raise RigError("--vary", f"{text!r} has no values. {FORMS}")
        _refuse_decimal_commas(spec)
        if len(parts) == 1 or spec.startswith("["):
            _, listed = parse_override(text)
            items = (parse_override(f"{key}={item}")[1] for item in spec.split(","))
            return cls(key, listed if isinstance(listed, list) and listed else list(items))
        log = spec.endswith(":log")
        try:
            low, high, *counts = float(parts[0]), float(parts[1]), *map(int, parts[2:])
        except ValueError:
            raise RigError("--vary", f"{spec!r} cannot be read. {FORMS}") from None
        if len(counts) > 1 or min(counts, default=1) < 1 or not math.isfinite(high - low):
            raise RigError("--vary", f"{spec!r} cannot be read. {FORMS}")
        if sum(counts) > MOST_RUNS:
            raise RigError("--vary", f"this makes {counts[0]:,} runs; the limit is {MOST_RUNS:,}.")
        if log and low * high <= 0:
            raise RigError("--vary", f"{spec!r} includes zero, which a log scale cannot.")
        spaced = (np.geomspace if log else np.linspace)(low, high, int(sum(counts)))
        return cls(key, [_tidy(value) for value in spaced], (low, high), log)

    def draw(self, dice: random.Random) -> Any:
        if self.listed:
            return dice.choice(self.listed)
        (low, high), share = self.bounds, dice.random()
        return _tidy(low * (high / low) ** share if self.log else low + (high - low) * share)


def _refuse_decimal_commas(spec: str) -> None:
    """A comma parts values, so 0,6 would be 0 and 6. Refuse a list that shows it means 0.6."""
    spec = spec.removeprefix("[").removesuffix("]").removesuffix(":log")
    if not (re.fullmatch(r"[-+\deE,;:\s]+", spec) and re.search(r"\d,\d", spec)):
        return
    groups = re.split(r"\s*[;:]\s*|,?\s+", spec)
    items = spec.split(",")
    parted_otherwise = len(groups) > 1 and all(group.count(",") <= 1 for group in groups)
    repeats_in_pairs = len(items) % 2 == 0 and len(set(items[::2])) < len(items) // 2
    if parted_otherwise or repeats_in_pairs or re.search(r",0\d", spec):
        remedy = "Write decimals with a point, as in 0.6,0.9, and whole numbers as in 1,2,5."
        raise RigError("--vary", f"{spec!r} cannot be read: it may hold decimal commas. {remedy}")


def _tidy(value: float) -> float:
    """As a person would write it; whole where it can be, since a key such as the seed must be."""
    value = float(f"{value:.10g}")
    return int(value) if value.is_integer() and abs(value) < 1e9 else value


def points(axes: Sequence[Axis], samples: int | None, seed: int) -> list[Values]:
    """The whole grid, or a seeded random sample."""
    keys = [axis.key for axis in axes]
    if len(set(keys)) < len(keys):
        raise RigError("--vary", "a key is given twice. List its values together.")
    count = samples or math.prod(len(axis.listed) for axis in axes)
    if not count:
        raise RigError("--vary", f"a grid needs a count. {FORMS}")
    if count > MOST_RUNS:
        raise RigError("--vary", f"this makes {count:,} runs; the limit is {MOST_RUNS:,}.")
    if samples:
        dice = random.Random(seed)
        return [{axis.key: axis.draw(dice) for axis in axes} for _ in range(samples)]
    grid = itertools.product(*(axis.listed for axis in axes))
    return [dict(zip(keys, values, strict=True)) for values in grid]


@dataclass(frozen=True)
class Outcome:
    """One run of a sweep."""

    values: Values
    verdict: str
    """``ok``, ``unmet``, ``tripped``, ``diverged``, ``invalid`` or ``failed``."""
    note: str = ""
    metrics: Mapping[str, float | None] = field(default_factory=dict)


@dataclass(frozen=True)
class Study:
    """What every run shares: the rig, and the options of `simulate`."""

    rig: str
    overrides: Values
    options: Values

    def check(self, candidates: Sequence[Values]) -> None:
        """Raise `RigError` if the mistake is in every run, as a misspelt key would be."""
        errors = []
        for values in candidates[:: max(1, len(candidates) // 50)]:
            try:
                brief: Values = self.options | {"duration": 1e-6}
                simulate(self.rig, overrides=self.overrides | values, **brief)
            except RigError as error:
                errors.append(error)
                continue
            except Diverged:
                pass
            return
        raise errors[0]

    def run(self, values: Values) -> Outcome:
        logging.getLogger("exotherm").setLevel(logging.ERROR)  # the outcome tells of alarms
        try:
            run = simulate(self.rig, overrides=self.overrides | values, **self.options)
        except RigError as error:
            return Outcome(values, "invalid", f"{error.key}: {error.problem}")
        except Diverged as error:
            return Outcome(values, "diverged", str(error))
        figures = {
            f"{tag}.{name}": figure
            for table in asdict(run.metrics).values()
            for tag, metrics in table.items()
            for name, figure in metrics.items()
        }
        figures |= {
            f"{name}.final": float(run[f"{name}.true"][-1]) for name in run.rig.plant.states
        }
        for verdict, cause in mishaps(run):
            return Outcome(values, verdict, cause, figures)
        return Outcome(values, "unmet" if run.unmet else "ok", "; ".join(run.unmet), figures)


def headline_metrics(outcomes: Sequence[Outcome]) -> list[str]:
    """Those of the first setpoint and the first actuator; in the open loop, the final states."""
    names = list(dict.fromkeys(name for outcome in outcomes for name in outcome.metrics))
    chosen = [next((name for name in names if name.endswith(end)), "") for end in SHOWN]
    finals = [name for name in names if name.endswith(".final")][:MOST_SHOWN]
    return list(filter(None, chosen)) if chosen[0] else finals


def run_all(
    study: Study, runs: Sequence[Values], executor: Executor
) -> Iterator[tuple[int, Outcome]]:
    """Each run's number and outcome, as it ends."""
    futures = {executor.submit(study.run, values): number for number, values in enumerate(runs)}
    for future in as_completed(futures):
        number = futures[future]
        error = future.exception()
        yield number, Outcome(runs[number], "failed", repr(error)) if error else future.result()


@contextmanager
def workers(jobs: int | None, scheduler: str | None) -> Iterator[Executor]:
    """Processes on this machine, or those of a Dask scheduler."""
    if scheduler is None:
        context = multiprocessing.get_context("spawn")
        pool = ProcessPoolExecutor(jobs, context, signal.signal, (signal.SIGINT, signal.SIG_IGN))
        try:
            yield pool
        except BaseException:
            pool.shutdown(wait=False, cancel_futures=True)
            for child in context.active_children():
                child.terminate()
            raise
        pool.shutdown()
        return
    try:
        from distributed import Client
    except ImportError:
        raise RigError(
            "--scheduler", 'needs Dask. Install it with: pip install ".[dask]"'
        ) from None
    try:
        client = Client(scheduler, timeout=10)
    except ValueError as error:
        raise RigError("--scheduler", f"{error}. Write tcp://HOST:PORT.") from None
    with client:
        yield client.get_executor(pure=False)
