"""The starter rig's tank as an FMU, against the same tank as equations."""

import csv

import pytest
from fmus import REACTOR, Source, an_input, build, state

from exotherm.config.loader import load_rig
from exotherm.plant.core import Plant
from exotherm.study import RigError, analyze, fit, simulate
from support import ANY_PORTS, ROOT, cli, needs, shell

STARTER = ROOT / "config" / "rigs" / "starter" / "rig.toml"
TOGETHER = {"plant.fmu.interface": "co-simulation"}


@pytest.fixture(scope="module", params=[2, 3])
def rig(request, tmp_path_factory):
    """The starter rig, still in minutes, with the FMU in place of its equations."""
    needs("gcc")
    folder = tmp_path_factory.mktemp("reactor")
    build(folder / "reactor.fmu", REACTOR, request.param)
    text = STARTER.read_text().replace('"equations"', '"reactor.fmu"')
    text = text[: text.index("[plant.parameters]")] + text[text.index("[plant.states]") :]
    for rate in ("1 - c - r", "T_feed - T + rise * r + cooling * (Tc - T)"):
        text = text.replace(f'rate = "{rate}", ', "")
    (folder / "rig.toml").write_text(text)
    return folder / "rig.toml"


def test_init_takes_the_tags_units_ranges_and_parameters(rig_of):
    plant = load_rig(rig_of()).plant
    assert plant.parameters == {"k0": 1.2e9, "jacket_cooling": 2.092 / 60}
    assert (plant.states["T"].unit, plant.states["T"].range) == ("K", (280, 500))
    assert (plant.actuators["Tc"].initial, plant.actuators["Tc"].range) == (300, (250, 350))
    assert plant.disturbances["T_feed"].description == "Feed temperature"
    assert [sensor.unit for sensor in plant.measurements.values()] == ["mol/L", "K", "K/s"]


def test_a_closed_loop_with_noise_lags_and_a_fault_is_the_same(rig):
    events = [
        {"at": 0.5, "setpoints": {"T": 330}},
        {"at": 2, "faults": {"T": {"kind": "bias", "size": 1}}},
    ]
    given = {"scenario": "step", "duration": 3, "overrides": {"scenarios.step.events": events}}
    ours, theirs = simulate(STARTER, **given), simulate(rig, **given)
    for column in ("T", "Tc", "c.true"):
        assert theirs[column] == pytest.approx(ours[column], abs=1e-5)


@pytest.mark.parametrize(
    ("more", "within"), [({}, 1e-5), (TOGETHER | {"plant.fmu.step": 2e-4}, 0.01)]
)
def test_the_interlock_trips_on_a_runaway(rig, more, within):
    def tripped_at(path, more):
        hot = {"plant.actuators.Tc.initial": 320} | more
        run = simulate(path, law="none", duration=1, overrides=hot)
        assert run["Tc"][-1] == 280
        return float(run.alarms["Interlock"].split(" at ")[1].split()[0])

    assert tripped_at(rig, more) == pytest.approx(tripped_at(STARTER, {}), abs=within)


def test_analysis_is_the_same(rig):
    ours, theirs = (analyze(path).search.found for path in (STARTER, rig))
    assert len(theirs) == 3
    for mine, other in zip(ours, theirs, strict=True):
        assert other.point == pytest.approx(mine.point, rel=1e-7)
        assert other.stable == mine.stable


def test_co_simulation_says_why_it_has_no_analysis_and_no_model_for_a_law(rig):
    with pytest.raises(RigError, match="runs by co-simulation, which hides its equations"):
        analyze(rig, overrides=TOGETHER)
    with pytest.raises(RigError, match="runs by co-simulation"):
        simulate(rig, overrides=TOGETHER | {"controller.estimator": {"unknown": ["T_feed"]}})
    checked = cli("check", rig, "--set", "plant.fmu.interface=co-simulation").output
    assert "not checked: the stability of any law, since reactor.fmu runs by co-sim" in checked


@pytest.mark.parametrize("interface", ["model-exchange", "co-simulation"])
def test_plants_side_by_side_and_after_a_reset_do_not_disturb_each_other(rig, interface):
    loaded = load_rig(rig, overrides={"plant.fmu.interface": interface})
    first, second = Plant(loaded), Plant(loaded)
    first.command({"Tc": 290})
    second.command({"Tc": 302})
    for plant in (first, second, first):
        plant.advance(0.25)
    second.reset()
    assert second.states == {"c": 0.8773, "T": 324.48}
    second.command({"Tc": 290})
    second.advance(0.25)
    second.advance(0.25)
    assert second.states == first.states
    assert first.states["T"] < 320


@pytest.mark.parametrize("rig", [2], indirect=True)
def test_a_sweep_varies_a_parameter_in_other_processes(rig, tmp_path):
    def swept(path, vary):
        options = (
            "--scenario",
            "step",
            "--duration",
            2,
            "--jobs",
            2,
            "--out",
            tmp_path / "out.csv",
        )
        assert not cli("sweep", path, "--vary", f"plant.parameters.{vary}", *options).exception
        with (tmp_path / "out.csv").open() as file:
            rows = list(csv.DictReader(file))
        return [float(value) for row in rows for key, value in row.items() if "iae" in key]

    found = swept(rig, "jacket_cooling=0.035,0.05")
    assert found == pytest.approx(swept(STARTER, "cooling=2.1,3"), rel=1e-5)
    assert found[0] != found[1]


@pytest.mark.parametrize("rig", [3], indirect=True)
@pytest.mark.parametrize("more", [{}, TOGETHER])
def test_a_fit_finds_a_parameter_that_the_rig_does_not_list(rig, tmp_path, more):
    true = more | {"plant.parameters.jacket_cooling": 0.04, "controller.period": 0.02}
    simulate(rig, scenario="step", duration=2, noise=False, overrides=true).to_csv(
        tmp_path / "a.csv"
    )
    more = more | {"controller.period": 0.02}
    found = fit(rig, tmp_path / "a.csv", parameters="jacket_cooling", overrides=more)
    assert found.parameters["jacket_cooling"].value == pytest.approx(0.04, rel=1e-3)


@pytest.mark.parametrize("rig", [2], indirect=True)
def test_lock_step_over_opc_ua_equals_the_offline_run(rig, tmp_path):
    out, options = tmp_path / "run.csv", ("--lockstep", "--scenario", "step", "--duration", 1.5)
    done = shell("run", rig, *options, "--out", out, *ANY_PORTS, cwd=tmp_path)
    assert out.exists(), done.stderr
    with out.open() as file:
        live = [float(row["T"]) for row in csv.DictReader(file)]
    assert live == pytest.approx(simulate(rig, scenario="step", duration=1.5)["T"], abs=1e-6)


INTEGRAL = {"x": state(0), "der_x": "", "u": an_input(0, 'min="0" max="1"')}


@pytest.mark.parametrize("version", [2, 3])
def test_an_fmu_with_a_fixed_step_gets_only_that_and_the_mean_of_its_inputs(rig_of, version):
    source = Source(INTEGRAL, "der_x = u", fixed_step=0.5, experiment='stepSize="0.5"')
    rig = rig_of(source, version, "co-simulation", "events = [{ at = 0.2, actuators.u = 1 }]")
    run = simulate(rig, scenario="default", duration=1.2, period=0.3)
    assert run["x"] == pytest.approx([0, 0, 0.3, 0.3, 0.8])


def test_co_simulation_follows_a_valve_that_moves_within_a_scan(rig_of):
    source, step = Source(INTEGRAL, "der_x = u"), "events = [{ at = 0, actuators.u = 1 }]"
    rig, lag = rig_of(source, 2, "co-simulation", step), {"plant.actuators.u.lag": 0.5}
    run = simulate(rig, scenario="default", period=10, overrides=lag)
    assert run["x"][-1] == pytest.approx(9.5, abs=2e-3)
