"""What ten times as much of each thing costs, beside the cost at the smaller size.

Times are whole. Memory is what is added to the smallest case, because Python and its libraries are
most of the whole and would hide any growth.
"""

import asyncio
import gc
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks.audience import watching
from benchmarks.figures import Figure, Target
from benchmarks.processes import PATIENCE_S, System, program, running
from exotherm.controller.analysis.advice import MOST_STATES
from exotherm.opcua.client.connection import connect
from exotherm.study import Run, simulate

# Linear is 10 and quadratic 100. A cost that is exactly linear measures either side of 10.
LINEAR = Target("≤", 11)


class Cost(NamedTuple):
    time: float
    memory_mb: float


def growth(sizes: str, time_is: str, unit: str, rounds: list[list[Cost]]) -> list[Figure]:
    """Each round holds the cost of next to nothing, of some, and of ten times as many."""
    times = [many.time for _, _, many in rounds], [some.time for _, some, _ in rounds]
    added = (
        [many.memory_mb - none.memory_mb for none, _, many in rounds],
        [some.memory_mb - none.memory_mb for none, some, _ in rounds],
    )
    return [
        Figure(f"{time_is}, {sizes}", unit, *times, LINEAR),
        Figure(f"Memory added, {sizes}", "MB", *added, LINEAR),
    ]


def offline_run(scans: int) -> Run:
    return simulate("bistable", law="pi", duration=0.005 * scans)


def cpu_s_of(run: Callable[[int], Run], size: int) -> float:
    began_s = time.process_time()
    run(size)
    return time.process_time() - began_s


def held_mb_of(scans: int) -> float:
    """What the finished run holds. The peak would be the buffer that the rig file is read into."""
    tracemalloc.start()
    try:
        _held = offline_run(scans)
        gc.collect()
        return tracemalloc.get_traced_memory()[0] / 1e6
    finally:
        tracemalloc.stop()


async def scans(quick: bool) -> list[Figure]:
    """Time and memory of an offline run ten times as long"""
    count, some = (3, 2000) if quick else (5, 5000)
    offline_run(1)
    # Tracing slows a run, and gives the same size each time.
    held_mb = {size: held_mb_of(size) for size in (1, some, 10 * some)}
    rounds = [
        [Cost(cpu_s_of(offline_run, size), mb) for size, mb in held_mb.items()]
        for _ in range(count)
    ]
    return growth(f"{10 * some:,} scans beside {some:,}", "CPU time", "s", rounds)


def tenfold(what: str, run: Callable[[int], Run], some: int, quick: bool) -> list[Figure]:
    run(some)
    rounds = [[cpu_s_of(run, size) for size in (10 * some, some)] for _ in range(1 if quick else 5)]
    many_s, some_s = zip(*rounds, strict=True)
    return [Figure(f"CPU time, {what} {10 * some:,} beside {some:,}", "s", many_s, some_s, LINEAR)]


def recipe_run(steps: int) -> Run:
    """10,000 scans, however many steps share them."""
    duration = 50
    recipe = [
        {"setpoints": {"T": 2 + n % 2 / 100}, "wait": duration / steps, "until": "T > 1.9"}
        for n in range(steps)
    ]
    overrides = {
        "controller.sequences.recipe.steps": recipe,
        "scenarios.recipe": {"duration": duration, "events": [{"at": 0, "sequence": "recipe"}]},
    }
    return simulate("bistable", law="pi", scenario="recipe", overrides=overrides)


async def steps(quick: bool) -> list[Figure]:
    """An offline run whose sequence has ten times the steps"""
    return tenfold("steps:", recipe_run, 50, quick)


def planned_run(horizon: int) -> Run:
    """300 plans, whatever the horizon."""
    overrides = {"controller.laws.mpc.horizon": horizon, "controller.laws.mpc.interval": 10}
    overrides["controller.setpoints.T"] = 59
    return simulate("parsex", law="mpc", duration=3000, overrides=overrides)


async def horizon(quick: bool) -> list[Figure]:
    """An offline run of mpc with ten times the horizon"""
    return tenfold("horizon:", planned_run, 2000, quick)


def rig_of(loops: int) -> str:
    """A row of tanks, each warmed by the one before it and by a heater under PI control."""
    lines = ["format = 1", 'name = "tanks"', 'time_unit = "s"', 'plant.model = "equations"']
    lines += ["controller.period = 0.01", 'controller.law = "pi"']
    tunings = []
    for n in range(loops):
        rate = f"{f'T{n - 1}' if n else 20} - T{n} + Q{n}"
        lines += [
            f'plant.states.T{n} = {{ initial = 20, rate = "{rate}", range = [0, 100] }}',
            f"plant.measurements.T{n} = {{ noise = 0.01 }}",
            f"plant.actuators.Q{n} = {{ initial = 0, range = [-10, 10] }}",
            f"controller.setpoints.T{n} = 21",
        ]
        tunings.append(f'{{ measurement = "T{n}", actuator = "Q{n}", kp = 5, ti = 1 }}')
    return "\n".join([*lines, f"controller.laws.pi.loops = [{', '.join(tunings)}]"])


async def cost_of_loops(loops: int, duration_s: float) -> tuple[Cost, float]:
    """Also how long it took until all was served."""
    with TemporaryDirectory(prefix="exotherm-bench-") as folder:
        rig = Path(folder, "tanks.toml")
        rig.write_text(rig_of(loops), encoding="utf-8")
        began_s = time.perf_counter()
        async with running(rig, "--lockstep") as system:
            start_s = time.perf_counter() - began_s
            await asyncio.sleep(1)
            return Cost(1000 / await system.scan_rate(duration_s), system.resident_mb()), start_s


async def tags(quick: bool) -> list[Figure]:
    """A lock-step scan, start-up and memory with ten times the loops, and so the tags"""
    count, some, duration_s = (1, 10, 1) if quick else (3, 20, 2)
    # A smaller rig is analysed at the start, which takes 1.3 MB that the larger ones do not.
    least = MOST_STATES + 1
    sizes = (least, least + some, least + 10 * some)
    rounds = [[await cost_of_loops(size, duration_s) for size in sizes] for _ in range(count)]
    named = f"{10 * some} more loops beside {some}"
    starts_s = [many for _, _, (_, many) in rounds], [some for _, (_, some), _ in rounds]
    return [
        *growth(named, "A scan", "ms", [[cost for cost, _ in each] for each in rounds]),
        Figure(f"Start-up, {named}", "s", *starts_s, LINEAR),
    ]


async def modbus_scan_ms(loops: int, duration_s: float) -> float:
    with TemporaryDirectory(prefix="exotherm-bench-") as folder:
        rig = Path(folder, "tanks.toml")
        rig.write_text(rig_of(loops), encoding="utf-8")
        both = (rig, "--json", "--port=0", f"--data={folder}")
        async with program("exotherm", "plant", *both, "--lockstep", "--modbus-port=0") as plant:
            registers = (await plant.report())["plant_modbus"]
            async with program("exotherm", "controller", *both, f"--plant={registers}") as plc:
                url = (await plc.report())["controller"]
                async with connect(url, "benchmark", PATIENCE_S) as controller:
                    system = System(plc.process, [url], controller)
                    await system.scanned(10)
                    return 1000 / await system.scan_rate(duration_s)


async def registers(quick: bool) -> list[Figure]:
    """A lock-step scan over Modbus with ten times the loops, and so the registers"""
    count, some, duration_s = (1, 10, 1) if quick else (3, 20, 2)
    rounds = [
        [await modbus_scan_ms(n, duration_s) for n in (10 * some, some)] for _ in range(count)
    ]
    many_ms, some_ms = zip(*rounds, strict=True)
    return [Figure(f"A scan, {10 * some} loops beside {some}", "ms", many_ms, some_ms, LINEAR)]


async def cost_of_clients(count: int, duration_s: float) -> Cost:
    # At this speed the scan costs little, and yet its values change between any two samples.
    async with running("parsex", "--speed=25") as system, watching(system, count):
        await asyncio.sleep(1)
        cpu_s, began_s = system.cpu_s(), time.perf_counter()
        await asyncio.sleep(duration_s)
        share = (system.cpu_s() - cpu_s) / (time.perf_counter() - began_s)
        return Cost(100 * share, system.resident_mb())


async def clients(quick: bool) -> list[Figure]:
    """The system's processor time and memory with ten times the watching clients"""
    count, some, duration_s = (1, 2, 2) if quick else (3, 4, 3)
    sizes = (0, some, 10 * some)
    rounds = [[await cost_of_clients(size, duration_s) for size in sizes] for _ in range(count)]
    return growth(f"{10 * some} clients beside {some}", "Share of a core", "%", rounds)
