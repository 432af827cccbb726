import asyncio
from itertools import pairwise

import pytest
from asyncua import ua

from exotherm.config.schema import Fault
from exotherm.opcua import capabilities
from raw import FEED, Subscription, ask, deadband, parameters
from support import served_plant, stock_client

TEMPERATURE = "Plant.Measurements.T"


@pytest.fixture
async def watching():
    """A plant whose clock stands still, and a subscription to it."""
    async with served_plant() as (service, url), stock_client(url) as client:
        service.plant.disturb("T_feed", 20.0)
        yield service.plant, await Subscription.create(client)


async def ramp(plant, subscription, values):
    heard = await subscription.values()
    for value in values:
        plant.disturb("T_feed", value)
        heard += await subscription.values()
    return heard


async def pile_up(plant, subscription, values):
    """Have each value sampled, and none published."""
    await subscription.drain()
    witness = await Subscription.create(subscription.client)
    await witness.watch(FEED)
    ids = [subscription.id]
    await ask(
        subscription.client, "SetPublishingMode", SubscriptionIds=ids, PublishingEnabled=False
    )
    for value in values:
        plant.disturb("T_feed", value)
        while value not in await witness.values():
            pass
    await ask(subscription.client, "DeleteSubscriptions", SubscriptionIds=[witness.id])
    await ask(subscription.client, "SetPublishingMode", SubscriptionIds=ids, PublishingEnabled=True)
    return [item.Value for item in await subscription.drain()]


# The tag's range is 30 K wide.
@pytest.mark.parametrize("band", [deadband("Absolute", 1.5), deadband("Percent", 5)])
async def test_a_ramp_slower_than_the_deadband_is_reported(watching, band):
    plant, subscription = watching
    await subscription.watch(FEED, Filter=band)
    assert await ramp(plant, subscription, [21, 21.5, 22, 23, 24, 23]) == [20, 22, 24]


async def test_a_change_of_quality_passes_any_deadband(watching):
    plant, subscription = watching
    await subscription.watch(TEMPERATURE, Filter=deadband("Percent", 100))
    heard = await subscription.drain()
    for kind in ("bad", "none"):
        plant.inject("T", Fault(kind=kind))
        plant.advance(1)
        heard += await subscription.drain()
    assert [item.Value.StatusCode.name for item in heard] == ["Good", "BadSensorFailure", "Good"]
    assert heard[1].Value.Value.Value is None


@pytest.mark.parametrize(
    ("size", "oldest", "kept", "marked"),
    [(3, True, [23, 24, 25], [23]), (3, False, [21, 22, 25], [25]), (1, True, [25], [])],
)
async def test_a_full_queue_discards_as_asked_and_says_so(watching, size, oldest, kept, marked):
    plant, subscription = watching
    await subscription.watch(FEED, QueueSize=size, DiscardOldest=oldest)
    heard = await pile_up(plant, subscription, [21, 22, 23, 24, 25])
    assert [found.Value.Value for found in heard] == kept
    assert [found.Value.Value for found in heard if found.StatusCode.value == 0x480] == marked


async def test_values_are_sampled_no_faster_than_asked():
    async with served_plant(lockstep=False) as (_, url), stock_client(url) as client:
        subscription = await Subscription.create(client)
        result = await subscription.watch("Plant.Clock.Time", SamplingInterval=95)
        stamps = []
        while len(stamps) < 7:
            for data in (await subscription.message()).NotificationData:
                stamps += [item.Value.SourceTimestamp.timestamp() for item in data.MonitoredItems]
    assert result.RevisedSamplingInterval == 100
    assert stamps[-1] - stamps[0] > 0.1 * (len(stamps) - 1) - 0.01
    assert all(earlier < later for earlier, later in pairwise(stamps))


async def test_an_item_can_be_modified_disabled_and_deleted(watching):
    plant, subscription = watching
    item = (await subscription.watch(FEED)).MonitoredItemId
    assert await ramp(plant, subscription, [20.5]) == [20, 20.5]

    wanted = parameters(Filter=deadband("Absolute", 2), QueueSize=10**6)
    modified = [ua.MonitoredItemModifyRequest(item, wanted)]
    (result,) = (await subscription.ask("ModifyMonitoredItems", ItemsToModify=modified)).Results
    assert result.RevisedQueueSize == 1000
    assert await ramp(plant, subscription, [22, 23]) == [23]

    for mode, heard in ((ua.MonitoringMode.Disabled, []), (ua.MonitoringMode.Reporting, [30])):
        await subscription.ask("SetMonitoringMode", MonitoringMode=mode, MonitoredItemIds=[item])
        assert await ramp(plant, subscription, [30]) == heard

    deleted = await subscription.ask("DeleteMonitoredItems", MonitoredItemIds=[item, item])
    assert [status.name for status in deleted.Results] == ["Good", "BadMonitoredItemIdInvalid"]
    assert await ramp(plant, subscription, [10]) == []


async def test_a_subscription_can_be_modified(watching):
    _, subscription = watching
    asked = {"RequestedPublishingInterval": 1, "RequestedMaxKeepAliveCount": 7}
    revised = (await subscription.ask("ModifySubscription", **asked)).Parameters
    assert revised == ua.ModifySubscriptionResult(10, 1000, 7)


@pytest.mark.parametrize(
    ("path", "band", "status"),
    [
        ("Plant.Nothing", deadband("None_", 0), "BadNodeIdUnknown"),
        ("Plant.Rig", deadband("Absolute", 1), "BadFilterNotAllowed"),
        ("Plant.Clock.Time", deadband("Percent", 1), "BadDeadbandFilterInvalid"),
        (FEED, deadband("Percent", 101), "BadDeadbandFilterInvalid"),
        (FEED, deadband("Absolute", -1), "BadDeadbandFilterInvalid"),
    ],
)
async def test_an_item_that_makes_no_sense_is_refused(watching, path, band, status):
    assert (await watching[1].watch(path, Filter=band)).StatusCode.name == status


async def test_a_message_that_was_not_acknowledged_can_be_had_again(watching):
    _, subscription = watching
    await subscription.watch(FEED)
    while not (message := await subscription.message()).NotificationData:
        pass
    number = message.SequenceNumber
    again = await subscription.ask("Republish", RetransmitSequenceNumber=number)
    assert again.NotificationMessage == message
    seen = [ua.SubscriptionAcknowledgement(subscription.id, number)]
    await ask(subscription.client, "Publish", SubscriptionAcknowledgements=seen)
    with pytest.raises(ua.uaerrors.BadMessageNotAvailable):
        await subscription.ask("Republish", RetransmitSequenceNumber=number)


async def test_a_subscription_that_is_left_alone_expires_and_says_so(monkeypatch):
    monkeypatch.setattr(capabilities, "SHORTEST_LIFETIME_MS", 0)
    async with served_plant() as (_, url), stock_client(url) as client:
        subscription = await Subscription.create(client, lifetime=9)
        while not (message := await subscription.message()).NotificationData:
            await asyncio.sleep(0.2)
        assert message.NotificationData[0].Status.name == "BadTimeout"
        with pytest.raises(ua.uaerrors.BadNoSubscription):
            await subscription.message()
