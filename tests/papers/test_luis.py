"""The model-based laws on parsex. tests/plant/test_parsex.py has the statics, pi and lyapunov."""

from functools import cache

import numpy as np
import pytest

from exotherm.config.loader import load_rig
from exotherm.study import simulate

MODEL_BASED = ("inventory", "multilayer")


@cache
def noisy(law, scenario):
    return simulate("parsex", scenario=scenario, law=law, duration=7200, estimates=True)


@pytest.mark.parametrize("law", MODEL_BASED)
def test_with_noise_it_beats_the_experiment(law):
    upset = noisy(law, "deactivation").metrics.setpoints["T"]
    assert upset.deviation < 1.7
    assert upset.overshoot < 0.7
    assert noisy(law, "setpoint-step").metrics.setpoints["T"].settling_time < 3600


@pytest.mark.parametrize("scenario", ["setpoint-step", "deactivation"])
@pytest.mark.parametrize("law", MODEL_BASED)
def test_at_rest_noise_moves_no_actuator_by_5_percent_of_its_range(law, scenario):
    run = noisy(law, scenario)
    for rest in (run["time"] < 600, run["time"] > 5400):
        assert run["T"][rest].std() > 0.008
        for tag, actuator in run.rig.plant.actuators.items():
            assert run[tag][rest].std() < 0.05 * actuator.span


def figures(law):
    step, upset = (noisy(law, s).metrics.setpoints["T"] for s in ("setpoint-step", "deactivation"))
    minutes = (step.settling_time / 60, upset.settling_time / 60)
    return minutes, upset.deviation, (step.overshoot, upset.overshoot)


def test_reference_transients_of_inventory():
    minutes, dip, overshoots = figures("inventory")
    assert (*minutes, dip) == pytest.approx((40, 47, 0.77), rel=0.05)
    assert max(overshoots) < 0.005


def test_reference_transients_of_multilayer():
    """The reference does not give its periods or its observer, on which the tail depends.

    Its overshoots are 0.11 and 0.10 K, and it settles from the upset in 27 min. Ours are below.
    """
    (step, upset), dip, overshoots = figures("multilayer")
    assert (step, dip) == pytest.approx((19, 0.92), rel=0.05)
    assert upset == pytest.approx(24.7, rel=0.02)
    assert overshoots == pytest.approx((0.05, 0.17), abs=0.02)


@pytest.mark.parametrize("law", MODEL_BASED)
def test_the_deactivation_ends_at_the_new_steady_state(law):
    run = noisy(law, "deactivation")
    ends = [run[tag][-900:].mean() for tag in ("CA_in", "F_cw")]
    assert ends == pytest.approx([1.669, 75.09], rel=0.005)


def test_the_activity_is_inferred_for_no_sensor_gives_it():
    run = noisy("inventory", "deactivation")
    assert "activity" not in {sensor.source for sensor in run.rig.plant.measurements.values()}
    inferred = np.interp([590, 650, 1200], run["time"], run["activity_hat.estimate"])
    assert inferred == pytest.approx([1, 0.6 + 0.4 * np.exp(-1), 0.6], abs=0.01)


def test_an_additive_load_is_no_substitute_for_the_factor():
    table = load_rig().controller.laws["inventory"].model_extra
    loads_only = {
        "controller.laws.inventory": {k: v for k, v in table.items() if "factor" not in k}
    }
    run = simulate(scenario="deactivation", law="inventory", duration=3000, overrides=loads_only)
    assert run.metrics.setpoints["T"].deviation > 2.5


def test_reactant_and_total_enthalpy_make_worse_inventories():
    """The coolant then answers for the tank's heat too, and the cooler leaves its setpoint."""
    inventories = {
        "reactant": {"amount": "V * CA", "actuator": "CA_in"},
        "total": {"amount": "heat * V * CA + Cr * T + Cj * Tj", "actuator": "F_cw"},
    }
    other = {
        "controller.laws.inventory.inventories": inventories,
        "controller.laws.inventory.K": {"reactant": 0.01, "total": 0.02},
    }
    run = simulate(scenario="deactivation", law="inventory", duration=3000, overrides=other)
    shipped = noisy("inventory", "deactivation")
    assert run.metrics.setpoints["Tj"].deviation > 3 > shipped.metrics.setpoints["Tj"].deviation


def test_the_lyapunov_law_stays_strictly_inside_its_limits_whatever_it_is_asked():
    asked = [{"T": 20, "Tj": 90}, {"T": 70, "Tj": 10}]
    events = [{"at": 3000 * n, "setpoints": setpoints} for n, setpoints in enumerate(asked)]
    eager = {"controller.laws.lyapunov.loops.0.gain": 1e-3}
    run = simulate(
        scenario="s", overrides={"scenarios.s": {"duration": 4500, "events": events}} | eager
    )
    assert "Interlock" not in "".join(run.alarms)
    for tag, actuator in run.rig.plant.actuators.items():
        share = (run[tag] - actuator.range[0]) / actuator.span
        assert (share.min(), share.max()) == pytest.approx((0.01, 0.99), abs=1e-4)
