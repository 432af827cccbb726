"""The plant's named trips, and its events' ramps, against the equations' own solutions."""

import math

import pytest

from exotherm.config.errors import RigError
from exotherm.config.loader import load_rig
from exotherm.plant.core import Plant
from exotherm.tags.errors import Refused
from support import ROOT, node, served_plant, stock_client

MIXER = ROOT / "tests" / "mixer.toml"
FULL = {"when": "V > 30", "reset_when": "V < 20", "outputs": {"feed": 0}}


def plant_with(events=(), interlock=None, **trips):
    overrides = {"plant.trips": trips, "scenarios.test.events": list(events)}
    overrides |= {"plant.interlock": interlock} if interlock else {}
    return Plant(load_rig(MIXER, scenario="test", overrides=overrides))


@pytest.mark.parametrize("when", ["V > 30", "overflow > -70", "room < 0.7 * full and feed > 0"])
@pytest.mark.parametrize("strides", [1, 7, 200])
def test_a_trip_acts_at_its_instant_and_on_its_own_outputs_alone(when, strides):
    plant = plant_with(full=FULL | {"when": when})
    plant.command({"feed": 7, "heat": 50})
    for _ in range(strides):
        plant.advance(20 / strides)
    assert plant.states["V"] == pytest.approx(30, abs=1e-7)
    assert plant.commands == {"heat": 50, "feed": 0, "stir": 1}
    assert "at 4.28571 min" in plant.annunciator.alarms["Trip_full"].cause
    assert not plant.tripped


def test_a_band_that_is_crossed_between_two_scans_trips():
    plant = plant_with(band={"when": "T > 50 and T < 51"})
    plant.command({"heat": 100})
    plant.advance(5)
    tripped_at = math.log(80 / 50)
    assert plant.states["T"] == pytest.approx(50 * math.exp(tripped_at - 5), rel=1e-6)
    assert plant.commands == {"heat": 0, "feed": 0, "stir": 2}


def test_a_trip_latches_until_it_is_reset_and_can_then_trip_again():
    plant = plant_with(full=FULL)
    for _ in range(2):
        plant.command({"feed": 10})
        plant.advance(5)
        plant.disturb("leak", 1)
        plant.command({"feed": 10})
        plant.advance(5)
        with pytest.raises(Refused, match=r"it needs V < 20 \(V is 25\)"):
            plant.reset_trip("full")
        plant.advance(10)
        plant.disturb("leak", 0)
        assert plant.trips.forced == {"feed": 0}
        plant.reset_trip("full")
        assert (plant.trips.forced, plant.commands["feed"]) == ({}, 0)
    assert plant.annunciator.alarms["Trip_full"].activations == 2


def test_the_first_out_is_the_first_in_time_and_stands_until_all_are_reset():
    plant = plant_with(
        interlock={"trip": 70, "reset": 60},
        later={"when": "T > 60.001", "outputs": {"stir": 4}},
        sooner={"when": "T > 60", "outputs": {"feed": 0}},
    )
    plant.command({"heat": 100})
    plant.advance(5)
    assert (plant.tripped, plant.trips.first_out) == (True, "sooner")
    for name in ("sooner", "later"):
        plant.reset_trip(name)
        assert plant.trips.first_out == "sooner"
    plant.reset_interlock()
    assert plant.trips.first_out == ""


def test_the_interlock_overrides_a_trip_and_a_trip_overrides_the_watchdog():
    plant = plant_with(
        interlock={"trip": 70, "reset": 60}, derate={"when": "T > 10", "outputs": {"heat": 80}}
    )
    plant.fail_safe()
    assert plant.commands == {"heat": 80, "feed": 0, "stir": 2}
    plant.advance(3)
    assert (plant.tripped, plant.commands["heat"]) == (True, 0)
    plant.reset_interlock()
    assert plant.commands["heat"] == 80


@pytest.mark.parametrize("order", [1, -1])
def test_of_two_trips_on_one_actuator_the_safer_wins(order):
    trips = [("derate", {"when": "T > 10", "outputs": {"heat": 30}}), ("stop", {"when": "T > 25"})]
    plant = plant_with(**dict(trips[::order]))
    plant.advance(2)
    assert plant.commands["heat"] == 0
    plant.reset_trip("stop")
    assert plant.commands["heat"] == 30


def test_a_condition_with_no_value_trips():
    plant = plant_with(root={"when": "sqrt(10 - V) > 100", "outputs": {"feed": 0}})
    plant.command({"feed": 1})
    plant.advance(20)
    assert plant.states["V"] == pytest.approx(10)
    assert "has no real value at 10 min" in plant.annunciator.alarms["Trip_root"].cause


def test_going_back_to_time_zero_releases_the_trips_and_arms_them_again():
    plant = plant_with([{"at": 0, "actuators": {"feed": 10}}], full=FULL)
    for _ in range(2):
        assert (plant.trips.latched, plant.trips.first_out) == ([], "")
        plant.advance(5)
        assert plant.states["V"] == pytest.approx(30)
        plant.reset()


def test_a_trip_may_watch_a_shipped_models_output():
    trips = {"steam": {"when": "F_steam > 0 and CA > 0"}}
    assert Plant(load_rig("parsex", overrides={"plant.trips": trips})).trips.latched == ["steam"]


@pytest.mark.parametrize(
    ("trip", "problem"),
    [
        ({"when": "v > 1"}, r"plant.trips.bad.when: .*Did you mean 'V'"),
        ({"when": "rooom > 1"}, r"Did you mean 'room'"),
        ({"when": "full > 1"}, "can never change"),
        ({"when": "V > 1", "reset_when": "V <"}, "plant.trips.bad.reset_when"),
        ({"when": "V > 1", "outputs": {"fed": 0}}, "Did you mean 'feed'"),
        ({"when": "V > 1", "outputs": {"feed": 11}}, "outside the range"),
        ({"when": "V > 1", "outputs": {}}, "is empty"),
    ],
)
def test_a_mistake_is_named(trip, problem):
    with pytest.raises(RigError, match=problem):
        plant_with(bad=trip)


async def test_a_client_sees_the_trip_is_refused_its_actuator_and_resets_it():
    async with (
        served_plant(MIXER, plant__trips={"full": FULL}) as (service, url),
        stock_client(url) as client,
    ):
        await node(client, "Plant.Actuators.feed").write_value(10.0)
        service.plant.advance(5)
        paths = ("Trips.full.Tripped", "FirstOut", "Forced", "Alarms.Trip_full.Active")
        seen = [await node(client, f"Plant.{path}").read_value() for path in paths]
        assert seen == [True, "full", ["feed"], True]
        await node(client, "Plant.Actuators.heat").write_value(30.0)
        for path, value in (("Actuators.feed", 1.0), ("Trips.full.Reset", True)):
            with pytest.raises(Exception, match="BadInvalidState"):
                await node(client, f"Plant.{path}").write_value(value)
        service.plant.disturb("leak", 10)
        service.plant.advance(2)
        await node(client, "Plant.Trips.full.Reset").write_value(True)
        await node(client, "Plant.Actuators.feed").write_value(1.0)
        assert service.plant.commands == {"heat": 30, "feed": 1, "stir": 1}


@pytest.mark.parametrize("strides", [1, 3, 160])
def test_an_event_ramps_disturbances_and_actuators_however_the_clock_moves(strides):
    plant = plant_with(
        [{"at": 1, "over": 10, "disturbances": {"leak": 4}, "actuators": {"heat": 70}}]
    )
    for _ in range(strides):
        plant.advance(6 / strides)
    assert (plant.disturbances["leak"], plant.commands["heat"]) == pytest.approx((2, 45))
    assert plant.states["V"] == pytest.approx(-5, abs=1e-7)
    assert plant.states["T"] == pytest.approx(45 - 5 * (1 - math.exp(-5)), abs=1e-4)
    plant.advance(10)
    assert (plant.disturbances["leak"], plant.commands["heat"]) == (4, 70)
    assert plant.states["V"] == pytest.approx(-40, abs=1e-7)


def test_a_write_a_later_event_or_a_trip_ends_a_ramp():
    ramps = {
        "at": 0,
        "over": 10,
        "disturbances": {"leak": 1},
        "actuators": {"heat": 70, "feed": 10},
    }
    back = {"at": 4, "over": 2, "actuators": {"heat": 10}}
    plant = plant_with([ramps, back], fast={"when": "feed > 3", "outputs": {"feed": 1}})
    plant.advance(2)
    plant.disturb("leak", 0)
    plant.advance(3)
    assert plant.commands["heat"] == pytest.approx(25)
    plant.reset_trip("fast")
    plant.advance(10)
    assert (plant.disturbances["leak"], plant.commands["heat"], plant.commands["feed"]) == (
        0,
        10,
        1,
    )
