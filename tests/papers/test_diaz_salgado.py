"""The inhibited rig: Diaz-Salgado, Alvarez and Moreno."""

import numpy as np
import pytest

from exotherm.config.loader import load_rig
from exotherm.controller.registry import prepare
from exotherm.study import simulate
from exotherm.study.analysis import Analysis

EXCHANGED = {"controller.parameters.sigma": 3 * 0.934, "controller.parameters.gamma": 1e4 * 0.995}


def run(law, scenario, **options):
    return simulate("inhibited", scenario=scenario, law=law, noise=False, **options)


def test_the_steady_states_are_those_of_table_1():
    flows = {"q_in": 0.989, "q_out": 0.989, "q_j": 8.69}
    overrides = {f"plant.actuators.{tag}.initial": flow for tag, flow in flows.items()}
    analysis = Analysis(load_rig("inhibited", overrides=overrides))
    found = np.array(analysis.steady_states)
    assert found[:, 0].round(4).tolist() == [0.9988, 0.3333, 0.0174]
    reference = [[345.54, 321.11], [436.08, 369.55], [479.06, 392.55]]
    assert found[:, 1:3].round(2).tolist() == reference
    printed = [[345.54, 321.12], [436.07, 369.57], [479.07, 392.58]]
    assert np.abs(found[:, 1:3] - printed).round(2).max() <= 0.03
    assert [analysis.statics.stable(point) for point in found] == [True, False, True]


def test_the_target_is_the_fastest_reaction_where_temperature_says_nothing_of_concentration():
    statics = Analysis(load_rig("inhibited")).statics
    point = statics.settle(statics.initial, statics.slots(["Tj", "q_in", "q_j"]))
    Tj, q_in, q_j = point[statics.slots(["Tj", "q_in", "q_j"])]
    assert (round(Tj, 2), round(q_in, 4), round(q_j, 3)) == (369.58, 0.9885, 8.683)
    assert statics.linearise(point).A[1, 0] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize(
    ("law", "period", "settled"),
    [
        ("pi-inventory", 0.002, 1.8),
        ("pi-inventory", 0.005, 1.8),
        ("pi-inventory", 0.01, 1.8),
        ("ekf-passive", 0.002, 1.6),
        ("ekf-passive", 0.005, 1.6),
        ("state-feedback", 0.002, 1.6),
        ("state-feedback", 0.005, 1.6),
    ],
)
def test_reference_transients(law, period, settled):
    errors = run(law, "paper", period=period, duration=4).metrics.setpoints
    assert max(errors[tag].settling_time for tag in "Tc") == pytest.approx(settled, rel=0.05)


@pytest.mark.parametrize("law", ["pi-inventory", "ekf-passive"])
def test_the_concentration_is_inferred_and_never_read(law):
    assert "c" not in prepare(load_rig("inhibited"), law).loops[0].reads
    found = run(law, "paper", duration=5, estimates=True)
    assert found["c_hat.estimate"][0] == 0.25
    assert found["c_hat.estimate"][-1] == pytest.approx(found["c.true"][-1], abs=0.005)


def test_the_observers_recover_the_reaction_rate():
    found = run("pi-inventory", "paper", duration=5, estimates=True)
    c, T = found["c.true"][-1], found["T.true"][-1]
    rate = c * np.exp(25 - 1e4 / T) / (1 + 3 * c) ** 2
    assert found["r_hat.estimate"][-1] == pytest.approx(rate, rel=1e-3)


@pytest.mark.parametrize(
    ("errors", "law", "c", "T"),
    [
        ({}, "pi-inventory", 0.499, pytest.approx(436.07, abs=0.005)),
        ({}, "ekf-passive", 0.984, pytest.approx(373, abs=0.5)),
        (EXCHANGED, "pi-inventory", 0.334, pytest.approx(436.07, abs=0.005)),
        (EXCHANGED, "ekf-passive", 0.484, pytest.approx(432.4, abs=0.1)),
    ],
)
def test_under_mismatch_only_pi_inventory_holds_the_temperature(errors, law, c, T):
    found = run(law, "mismatch", overrides=errors)
    assert found["T.true"][-1] == T
    assert found["c.true"][-1] == pytest.approx(c, abs=0.001)
