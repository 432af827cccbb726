"""The dilute rig: Hoang, Dochain and Ydstie."""

import numpy as np
import pytest

from exotherm.config.loader import load_rig
from exotherm.study import simulate
from exotherm.study.analysis import Analysis

ENTHALPY = load_rig("dilute").controller.laws["inventory"].model_extra["inventories"]["H"]["amount"]
AS_PRINTED = {
    "controller.laws.inventory.inventories.H": {"amount": ENTHALPY, "actuator": "Tj"},
    "controller.laws.inventory.load_speed": 0,
}


def test_three_steady_states():
    analysis = Analysis(load_rig("dilute", overrides={"plant.actuators.Tj.initial": 298}))
    found = [
        (round(p[0], 2), round(p[1], 4), analysis.statics.stable(p)) for p in analysis.steady_states
    ]
    assert found == [(303.93, 0.1650, True), (324.61, 0.1140, False), (369.29, 0.0109, True)]


@pytest.mark.parametrize("scenario", ["ic1", "ic2"])
def test_in_open_loop_the_reaction_goes_out(scenario):
    nominal = {"plant.actuators.Tj.initial": 298}
    run = simulate("dilute", scenario=scenario, law="none", overrides=nominal)
    assert round(run["T.true"][-1], 2) == 303.93


@pytest.mark.parametrize(("scenario", "settled"), [("ic1", 1040), ("ic2", 920)])
def test_with_the_cure_it_settles_and_stays_despite_noise(scenario, settled):
    run = simulate("dilute", scenario=scenario)
    assert run.metrics.setpoints["T"].settling_time == pytest.approx(settled, rel=0.01)
    assert run.metrics.actuators["NB_in"].time_saturated > 1000


@pytest.mark.parametrize(
    ("scenario", "noise", "end"), [("ic1", False, 426), ("ic2", True, 426), ("ic2", False, 324.61)]
)
def test_the_law_as_printed_runs_away_once_a_feed_saturates(scenario, noise, end):
    run = simulate("dilute", scenario=scenario, noise=noise, overrides=AS_PRINTED)
    assert run["T.true"][-1] == pytest.approx(end, abs=1)
    # A saturated feed leaves the invariant alone. Were it clipped by itself, the tank would fill.
    assert run["NA.true"][-1] + run["NB.true"][-1] == pytest.approx(0.18, abs=1e-4)


@pytest.mark.parametrize("scenario", ["ic1", "ic2"])
def test_unsaturated_each_error_and_psi_decay_exponentially(scenario):
    options = {"duration": 400, "period": 0.25, "noise": False, "estimates": True}
    run = simulate("dilute", scenario=scenario, overrides=AS_PRINTED, **options)
    time = run["time"]
    for name, gain in (("H", 0.008), ("M1", 0.005)):
        error = run[f"{name}_error.estimate"]
        np.testing.assert_allclose(error, error[0] * np.exp(-gain * time), rtol=0.03)
    psi = run["Psi.estimate"]
    assert (np.diff(psi) < 0).all()
    assert (psi <= psi[0] * np.exp(-2 * 0.005 * time)).all()  # eq. 7


def test_as_shipped_it_rejects_a_warmer_feed_that_it_does_not_measure():
    warmer = {"duration": 1000, "events": [{"at": 10, "disturbances": {"T_in": 305}}]}
    run = simulate("dilute", scenario="s", overrides={"scenarios.s": warmer})
    assert run["T.true"].max() > 325.5
    assert run["T.true"][-1] == pytest.approx(324.61, abs=0.05)
