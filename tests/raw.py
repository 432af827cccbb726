"""OPC UA services one request at a time, through asyncua's client and none of our code."""

from asyncua import ua
from asyncua.ua.ua_binary import struct_from_binary

FEED = "Plant.Disturbances.T_feed"


async def ask(client, service, **parameters):
    """The response. A fault is raised as asyncua's exception of the same name."""
    request = getattr(ua, f"{service}Request")()
    for name, value in parameters.items():
        setattr(request.Parameters, name, value)
    data = await client.uaclient.protocol.send_request(request, 60)
    return struct_from_binary(getattr(ua, f"{service}Response"), data)


def standard(name):
    return ua.NodeId(getattr(ua.ObjectIds, name))


async def call(client, target, method, *arguments):
    """The result of one of the standard's methods, which is named by its symbol."""
    request = ua.CallMethodRequest(target, standard(method), list(map(ua.Variant, arguments)))
    return (await ask(client, "Call", MethodsToCall=[request])).Results[0]


def field(path):
    """Of an event. The empty path is the ConditionId."""
    names = [ua.QualifiedName(name) for name in path.split("/") if name]
    attribute = ua.AttributeIds.Value if path else ua.AttributeIds.NodeId
    kind = standard("BaseEventType" if path else "ConditionType")
    return ua.SimpleAttributeOperand(kind, names, attribute)


def value_of(path, attribute=ua.AttributeIds.Value):
    return ua.ReadValueId(path if isinstance(path, ua.NodeId) else ua.NodeId(path, 2), attribute)


def deadband(kind, band):
    return ua.DataChangeFilter(ua.DataChangeTrigger.StatusValue, ua.DeadbandType[kind], band)


def parameters(**given):
    return ua.MonitoringParameters(**{"SamplingInterval": 10, "QueueSize": 100} | given)


class Subscription:
    """It publishes only when asked to."""

    @classmethod
    async def create(cls, client, interval_ms=10, lifetime=100_000):
        self = cls()
        self.client = client
        response = await ask(
            client,
            "CreateSubscription",
            RequestedPublishingInterval=interval_ms,
            RequestedLifetimeCount=lifetime,
            RequestedMaxKeepAliveCount=3,
            PublishingEnabled=True,
        )
        self.id = response.Parameters.SubscriptionId
        return self

    async def ask(self, service, **given):
        return await ask(self.client, service, SubscriptionId=self.id, **given)

    async def watch(self, *paths, attribute=ua.AttributeIds.Value, **given):
        """The result for the last of the items."""
        mode, asked = ua.MonitoringMode.Reporting, parameters(**given)
        items = [ua.MonitoredItemCreateRequest(value_of(p, attribute), mode, asked) for p in paths]
        both = ua.TimestampsToReturn.Both
        made = await self.ask("CreateMonitoredItems", ItemsToCreate=items, TimestampsToReturn=both)
        return made.Results[-1]

    async def transfer(self, client, initial_values=True):
        asked = {"SubscriptionIds": [self.id], "SendInitialValues": initial_values}
        (result,) = (await ask(client, "TransferSubscriptions", **asked)).Parameters.Results
        if result.StatusCode.is_good():
            self.client = client
        return result

    async def message(self):
        return (await ask(self.client, "Publish")).Parameters.NotificationMessage

    async def drain(self):
        """Every notification up to the next keep-alive."""
        found = []
        quiet = 0
        while quiet < 2:  # the first keep-alive may have been due before the change
            message = await self.message()
            quiet = 0 if message.NotificationData else quiet + 1
            for data in message.NotificationData:
                found += getattr(data, "MonitoredItems", None) or data.Events
        return found

    async def values(self):
        return [item.Value.Value.Value for item in await self.drain()]
