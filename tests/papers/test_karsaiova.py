"""The series rig: Karšaiová, Bakošová, Zemanovičová and Ondrovičová."""

import numpy as np
import pytest

from exotherm.config.loader import load_rig
from exotherm.controller.laws.optimiser import Optimiser
from exotherm.controller.registry import prepare
from exotherm.plant.models import build_model
from exotherm.plant.models.statics import Statics
from exotherm.study import simulate

PRINTED_A = [
    [-0.753, 0, -0.044, 0],
    [0.586, -0.174, 0.037, 0],  # 0.586 is misprinted as 1.173
    [2.899, 0.029, 0.011, 0.061],
    [0, 0, 0.086, -0.258],
]
STATES = ("cA", "cB", "T", "Tc")
# The load, then eq. 14's optimum as (Δx_N, Δu_N), then the final ΔT in closed and in open loop.
SCENARIOS = {
    "feed-temperature": ((0, 0, 0.525, 0), (-0.175, 0.064, 3.06, -0.448, 0.0138), 3.18, 3.89),
    "feed-concentration": ((0.0718, 0, 0, 0), (0.001, 0.337, 1.63, -0.260, 0.0076), 1.73, 2.12),
    "coolant-temperature": ((0, 0, 0, 0.516), (-0.018, 0.006, 0.310, 0.823, 0.0120), 0.35, 0.87),
}


def statics(**overrides):
    rig = load_rig("series", overrides=overrides)
    return Statics(rig, build_model(rig))


def law(**settings):
    overrides = {f"controller.laws.multilayer.{key}": value for key, value in settings.items()}
    return prepare(load_rig("series", overrides=overrides), "multilayer").loops[0]


def test_the_published_steady_state():
    model = statics(**{"plant.actuators.q_c.initial": 0.11})
    cA, cB, T, Tc = model.settle(model.initial, range(4))[:4]
    assert (round(cA, 3), round(cB, 3)) == (1.285, 4.125)
    assert (round(T, 2), round(Tc, 2)) == (345.68, 310.62)


def test_the_printed_matrix_is_the_jacobian_at_a_flow_of_0_20():
    right, listed = (statics(**{"plant.parameters.q": q}) for q in (0.20, 0.21))
    assert np.abs(right.linearise(right.initial).A - PRINTED_A).max() < 0.002
    assert np.abs(listed.linearise(listed.initial).A - PRINTED_A).max() > 0.008


def test_the_input_matrix_and_the_gain():
    multilayer = law()
    assert multilayer.B.ravel() == pytest.approx([0, 0, 0, -27.531], abs=0.005)
    assert multilayer.K.ravel().round(4).tolist() == [-0.0109, -0.0030, -0.0025, -0.0047]


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_load_at_the_nominal_state_and_its_optimum(scenario):
    load, optimum, *_ = SCENARIOS[scenario]
    model, multilayer = statics(), law()
    [(tag, value)] = load_rig("series", scenario=scenario).events[0].disturbances.items()
    point = model.initial.copy()
    point[model.names.index(tag)] = value
    z = np.array(model.rates(point))
    assert z == pytest.approx(load, rel=1e-3, abs=1e-6)
    weights, far = np.array([0.01, 0.01, 1e-4, 1e-4, 1]), np.full(5, np.inf)
    optimiser = Optimiser(multilayer.A, multilayer.B, weights, -far, far, np.ones(5))
    found = optimiser.solve(z, np.zeros(5))
    assert found[:4] == pytest.approx(optimum[:4], rel=0.003, abs=6e-4)
    assert round(found[4], 4) == optimum[4]


@pytest.mark.parametrize("blocks", [[], [["cA", "cB"], ["T", "Tc"]]], ids=["central", "blocks"])
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_reactor_reaches_the_optimum_which_is_not_the_nominal_state(scenario, blocks):
    load, _, closed, _ = SCENARIOS[scenario]
    overrides = {"controller.laws.multilayer.blocks": blocks}
    run = simulate("series", scenario=scenario, noise=False, estimates=True, overrides=overrides)
    assert run["T.true"][-1] - 345.68 == pytest.approx(closed, rel=0.05)
    for name in STATES:  # a load within the band goes unseen, and is worth up to 0.1 K
        assert run[f"{name}.true"][-1] == pytest.approx(run[f"{name}_N.estimate"][-1], abs=0.1)
    # Away from the nominal state, the load also holds what the linear model misses.
    predicted = [run[f"zN_{name}.estimate"][-1] for name in STATES]
    assert predicted == pytest.approx(load, abs=0.04)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_open_loop(scenario):
    run = simulate("series", scenario=scenario, law="none", period=5)
    assert round(run["T.true"][-1] - 345.68, 2) == SCENARIOS[scenario][3]


def test_the_decentralised_gain_is_the_local_one_plus_what_cancels_the_interaction():
    """With the coolant as a block of its own, its Riccati equation is a quadratic."""
    multilayer = law(blocks=[["cA", "cB", "T"], ["Tc"]])
    a, b, h = multilayer.A[3, 3], multilayer.B[3, 0], multilayer.A[3, 2]
    local = (a + np.sqrt(a**2 + b**2 * 1e-4)) / b
    assert multilayer.K.ravel() == pytest.approx([0, 0, h / b, local], abs=1e-9)
