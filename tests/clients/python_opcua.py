"""python-opcua at work on a plant, with the arguments and the findings of open62541.c.

It runs as a script, because in the checkout's folder ``opcua`` is our own package.
"""

import queue
import sys
from datetime import UTC, datetime

from opcua import Client, ua

ids = ua.ObjectIds


class Heard:
    def __init__(self):
        self.values, self.events = queue.Queue(), queue.Queue()

    def datachange_notification(self, node, value, data):
        self.values.put(value)

    def event_notification(self, event):
        self.events.put(event)


def tell(name, finding):
    print(f"found {name}\t{finding}")


def outcome(action, *arguments):
    try:
        action(*arguments)
    except ua.UaStatusCodeError as error:
        return ua.StatusCode(error.code).name
    return "Good"


def now():
    return datetime.now(UTC).replace(tzinfo=None)


def work(client):
    start, heard, server = now(), Heard(), client.get_server_node()
    plant = client.get_objects_node().get_child("2:Plant")
    feed = plant.get_child(["2:Disturbances", "2:T_feed"])
    tell("rig", plant.get_child("2:Rig").get_value())
    tell("reset", outcome(plant.call_method, "2:Reset"))

    subscription = client.create_subscription(20, heard)
    tell("value item", outcome(subscription.subscribe_data_change, feed))
    subscription.subscribe_events(server, ids.AlarmConditionType)
    number = ua.Variant(subscription.subscription_id, ua.VariantType.UInt32)
    tell("items", len(server.call_method("0:GetMonitoredItems", number)[0]))
    tell("wild write", outcome(feed.set_value, 1e6))
    feed.set_value(30.5)
    while heard.values.get(timeout=60) != 30.5:
        pass

    plant.get_child(["2:Watchdog", "2:Heartbeat"]).set_value(1)  # and no more
    event = heard.events.get(timeout=60)
    condition = plant.get_child(["2:Alarms", f"2:{event.ConditionName}"])
    tell("condition", condition.nodeid.Identifier)
    condition.call_method("0:Acknowledge", event.EventId, ua.LocalizedText("seen"))
    assert heard.events.get(timeout=60).ClientUserId
    assert condition.get_child("0:Comment").get_value().Text == "seen"
    condition.get_child("0:ShelvingState").call_method("0:OneShotShelve")
    assert heard.events.get(timeout=60).SuppressedOrShelved

    end = now()
    tell("last value", feed.read_raw_history(numvalues=1)[0].Value.Value)
    details = ua.ReadProcessedDetails()
    details.StartTime, details.EndTime = start, end
    details.AggregateType = [ua.NodeId(ids.AggregateFunction_Maximum)]
    tell("maximum", feed.history_read(details).HistoryData.DataValues[0].Value.Value)
    tell("past events", len(server.read_event_history(start, end)))


def main(url, mode=None, certificate=None, key=None, uri=None, user=None, password=None):
    client = Client(url, timeout=60)
    if mode:
        client.application_uri = uri
        named = ua.MessageSecurityMode(int(mode)).name
        client.set_security_string(f"Basic256Sha256,{named},{certificate},{key}")
        client.set_user(user)
        client.set_password(password)
    client.connect()
    try:
        work(client)
    finally:
        tell("disconnect", outcome(client.disconnect))


if __name__ == "__main__":
    main(*sys.argv[1:])
