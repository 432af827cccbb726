import pytest
from asyncua import ua

from raw import Subscription, ask
from support import node, served_plant, stock_client

FIELDS = ("EventId", "EventType", "ConditionName", "Message", "ActiveState/Id", "AckedState/Id")
INTERLOCK = "Plant.Alarms.Interlock"
ids = ua.ObjectIds


def field(path):
    names = list(map(ua.QualifiedName, path.split("/")))
    return ua.SimpleAttributeOperand(ua.NodeId(ids.BaseEventType), names, ua.AttributeIds.Value)


async def listen(client, *where):
    subscription = await Subscription.create(client)
    wanted = ua.EventFilter(list(map(field, FIELDS)), ua.ContentFilter(list(where)))
    notifier = ua.AttributeIds.EventNotifier
    await subscription.watch(ua.NodeId(ids.Server), attribute=notifier, Filter=wanted)
    return subscription


async def events(subscription, count):
    found = []
    while len(found) < count:
        found += await subscription.drain()
    return [dict(zip(FIELDS, (f.Value for f in e.EventFields), strict=True)) for e in found]


def states(heard):
    return [(event["ActiveState/Id"], event["AckedState/Id"]) for event in heard]


async def call(client, target, method, *arguments):
    request = ua.CallMethodRequest(target, ua.NodeId(method), list(arguments))
    return (await ask(client, "Call", MethodsToCall=[request])).Results[0].StatusCode.name


async def acknowledge(client, event):
    arguments = ua.Variant(event["EventId"]), ua.Variant(ua.LocalizedText("seen"))
    method = ids.AcknowledgeableConditionType_Acknowledge
    return await call(client, ua.NodeId(INTERLOCK, 2), method, *arguments)


@pytest.fixture
async def plant():
    async with served_plant() as (service, url), stock_client(url) as client:
        yield service.plant.annunciator.alarms, client


async def test_an_alarm_too_brief_to_be_sampled_is_still_heard(plant):
    alarms, client = plant
    subscription = await listen(client)
    alarms["Interlock"].activate("too hot")
    alarms["Interlock"].clear()
    heard = await events(subscription, 2)
    assert states(heard) == [(True, False), (False, False)]
    assert [event["Message"].Text for event in heard] == ["too hot", "Cleared: too hot"]


async def test_the_tag_acknowledges_the_condition(plant):
    alarms, client = plant
    subscription = await listen(client)
    alarms["Interlock"].activate("too hot")
    assert states(await events(subscription, 1)) == [(True, False)]
    await node(client, f"{INTERLOCK}.Acknowledged").write_value(True)
    assert states(await events(subscription, 1)) == [(True, True)]


async def test_an_earlier_sounding_cannot_acknowledge_a_later_one(plant):
    alarms, client = plant
    subscription = await listen(client)
    alarms["Interlock"].activate("too hot")
    (first,) = await events(subscription, 1)
    alarms["Interlock"].clear()
    alarms["Interlock"].activate("too hot again")
    assert await acknowledge(client, first) == "BadEventIdUnknown"
    assert not alarms["Interlock"].acknowledged
    assert await acknowledge(client, (await events(subscription, 1))[-1]) == "Good"
    assert alarms["Interlock"].acknowledged


async def test_a_refresh_tells_a_latecomer_of_what_still_matters(plant):
    alarms, client = plant
    early = await listen(client)
    for name in ("Interlock", "Watchdog"):
        alarms[name].activate("why")
        alarms[name].clear()
    alarms["Watchdog"].acknowledge()
    await events(early, 4)
    late = await listen(client)
    number = ua.Variant(late.id, ua.VariantType.UInt32)
    condition, refresh = ua.NodeId(ids.ConditionType), ids.ConditionType_ConditionRefresh
    assert await call(client, condition, refresh, number) == "Good"
    assert [(e["EventType"].Identifier, e["ConditionName"]) for e in await events(late, 3)] == [
        (ids.RefreshStartEventType, None),
        (ids.AlarmConditionType, "Interlock"),
        (ids.RefreshEndEventType, None),
    ]


async def test_a_where_clause_chooses_among_events(plant):
    alarms, client = plant
    operands = [field("ConditionName"), ua.LiteralOperand(ua.Variant("Watchdog"))]
    subscription = await listen(client, ua.ContentFilterElement(ua.FilterOperator.Equals, operands))
    alarms["Interlock"].activate("why")
    alarms["Watchdog"].activate("why")
    assert [event["ConditionName"] for event in await events(subscription, 1)] == ["Watchdog"]
