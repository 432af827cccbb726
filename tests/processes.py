"""Small rigs, written from a few figures, for the tests of analysis and tuning."""

import json

import numpy as np

from exotherm.config.loader import load_rig
from exotherm.controller.analysis.advice import advise
from exotherm.controller.registry import prepare_all
from exotherm.study import simulate

JACKET = {"x": "(j - x) / 4", "j": "u + d - j"}


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{json.dumps(k)} = {toml(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value)


def write_rig(folder, states, *, loops=(), setpoints=None, period=0.02, kind="pi", **plant):
    """``states`` maps each name to its table, or to its rate if it starts at 0 with no range."""
    tables = {n: {"initial": 0, "rate": s} if isinstance(s, str) else s for n, s in states.items()}
    rig = {"format": 1, "name": "rig", "time_unit": plant.pop("time_unit", "min")}
    if loops:
        plant.setdefault("actuators", {"u": {"initial": 0, "range": [-1000, 1000]}})
        inner = {loop.get("cascade") for loop in loops}
        heads = {loop["measurement"]: 0 for loop in loops if loop["measurement"] not in inner}
        laws = {kind: {"loops": list(loops)}}
        rig["controller"] = {"period": period, "law": kind, "setpoints": setpoints or heads}
        rig["controller"]["laws"] = laws
    rig["plant"] = {"model": "equations", "states": tables, **plant}
    path = folder / f"rig{len(list(folder.glob('*.toml')))}.toml"
    path.write_text("\n".join(f"{key} = {toml(value)}" for key, value in rig.items()))
    return path


def one_loop(folder, states, sensor=None, *, period=0.02, kind="pi", valve=None, **gains):
    """From ``u`` to ``y``, which reads ``x``. A load ``d`` is there for the rates to use."""
    return write_rig(
        folder,
        states,
        loops=[{"measurement": "y", "actuator": "u", "kp": 1, **gains}],
        period=period,
        kind=kind,
        measurements={"y": {"source": "x", **(sensor or {})}},
        actuators={"u": {"initial": 0, "range": [-1000, 1000], **(valve or {})}},
        disturbances={"d": {"initial": 0}},
    )


def dead_time(folder, delay=1, **options):
    """Wood and Berry's first element, 12.8 exp(−s)/(16.7 s + 1)."""
    return one_loop(folder, {"x": "(12.8 * (u + d) - x) / 16.7"}, {"delay": delay}, **options)


def tanks_in_a_row(folder, count, kp):
    """A tubular reactor, as stirred tanks with one coolant."""
    states, let = {}, {}
    for n in range(1, count + 1):
        c, T = (f"c{n - 1}", f"T{n - 1}") if n > 1 else (1, 330)
        let[f"r{n}"] = f"7.2e10 * exp(-8750 / T{n}) * c{n}"
        heat = f"15 * ({T} - T{n}) + 209.2 * r{n} + 5 * (Tc - T{n})"
        states[f"c{n}"] = {"initial": 0.9, "rate": f"15 * ({c} - c{n}) - r{n}", "range": [0, 1]}
        states[f"T{n}"] = {"initial": 320, "rate": heat, "range": [280, 560]}
    return write_rig(
        folder,
        states,
        let=let,
        loops=[{"measurement": f"T{count}", "actuator": "Tc", "kp": kp, "ti": 0.4}],
        setpoints={f"T{count}": 320},
        actuators={"Tc": {"initial": 300, "range": [250, 350]}},
    )


def four_tanks(folder, shares=(0.7, 0.6), pumps=(3.33, 3.35), levels=(12.4, 12.7)):
    """Johansson, "The quadruple-tank process"."""
    (g1, g2), (k1, k2) = shares, pumps
    rates = {
        "h1": f"(q3 - q1 + {g1 * k1} * v1) / 28",
        "h2": f"(q4 - q2 + {g2 * k2} * v2) / 32",
        "h3": f"({(1 - g2) * k2} * v2 - q3) / 28",
        "h4": f"({(1 - g1) * k1} * v1 - q4) / 32",
    }
    holes = {1: 0.071, 2: 0.057, 3: 0.071, 4: 0.057}
    return write_rig(
        folder,
        {name: {"initial": 8, "rate": rate, "range": [0, 20]} for name, rate in rates.items()},
        let={f"q{n}": f"{area} * sqrt(2 * 981 * h{n})" for n, area in holes.items()},
        loops=[{"measurement": f"h{n}", "actuator": f"v{n}", "kp": 1.4, "ti": 35} for n in (1, 2)],
        setpoints=dict(zip(("h1", "h2"), levels, strict=True)),
        actuators={f"v{n}": {"initial": 3, "range": [0, 10]} for n in (1, 2)},
        period=1,
        time_unit="s",
    )


def column(folder, **sensor):
    """Wood and Berry's distillation column, with Luyben's gains.

    Its four dead times are not those of two valves and two sensors: here 1, 3, 3 and 5.
    """
    return write_rig(
        folder,
        {
            "a": "(12.8 * (R + d) - a) / 16.7",
            "b": "(-18.9 * S - b) / 21",
            "c": "(6.6 * (R + d) - c) / 10.9",
            "e": "(-19.4 * S - e) / 14.4",
        },
        let={"top": "a + b", "bottom": "c + e"},
        loops=[
            {"measurement": "top", "actuator": "R", "kp": 0.375, "ti": 8.29},
            {"measurement": "bottom", "actuator": "S", "kp": -0.075, "ti": 23.6},
        ],
        measurements={"top": {"delay": 1, **sensor}, "bottom": {"delay": 3, **sensor}},
        actuators={
            "R": {"initial": 0, "range": [-1000, 1000]},
            "S": {"initial": 0, "range": [-1000, 1000], "delay": 2},
        },
        disturbances={"d": {"initial": 0}},
        period=0.1,
    )


def cascade(folder, sensor, inner=None):
    return write_rig(
        folder,
        JACKET,
        kind="pid",
        period=0.1,
        loops=[
            {"measurement": "x", "cascade": "j", "kp": 1, "ti": 5},
            {"measurement": "j", "actuator": "u", "kp": 1, "ti": 1, **(inner or {})},
        ],
        measurements={"x": sensor, "j": {"delay": 0.15}},
        disturbances={"d": {"initial": 0}},
    )


def split(folder, **gains):
    """The water is eight times as strong as the steam."""
    return write_rig(
        folder,
        {"x": "(steam - 8 * water - x) / 4"},
        kind="pid",
        period=0.1,
        loops=[{"measurement": "y", "split": {"water": [0, -100], "steam": [0, 100]}, **gains}],
        setpoints={"y": 0.2},
        measurements={"y": {"source": "x", "delay": 1}},
        actuators={tag: {"initial": 0, "range": [0, 1]} for tag in ("steam", "water")},
    )


def grows(rig, tag, duration, overrides=None, load=1e-4):
    """Whether, in a simulation, the swing after a small load is larger at the end than midway."""
    scenario = {"duration": duration, "events": [{"at": 0, "disturbances": {"d": load}}]}
    run = simulate(rig, scenario="s", overrides={"scenarios.s": scenario, **(overrides or {})})
    *_, middle, _, last = map(np.ptp, np.array_split(run[tag], 5))
    return bool(last > max(middle, 1e-9 * load) or np.ptp(run[tag]) > 1e5 * load)


def assert_the_edge_is_where_it_says(rig, tag, number, factor, duration, law="pi", upper=True):
    """3 % either side of this factor on a loop's kp, by the simulation and by the poles."""
    kp = prepare_all(load_rig(rig))[law].loops[number].kp
    for share in (0.97, 1.03):
        gain = {f"controller.laws.{law}.loops.{number}.kp": share * factor * kp}
        changed, unstable = load_rig(rig, overrides=gain), (share > 1) == upper
        assert grows(rig, tag, duration, gain) == unstable, share
        assert advise(changed, prepare_all(changed)).verdicts[law].stable != unstable, share
