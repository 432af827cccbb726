"""The Subscription and MonitoredItem services (Part 4, 5.13 and 5.14)."""

import asyncio
import itertools
import secrets
from collections.abc import Callable, Iterable
from typing import Any

from asyncua import ua

from exotherm.opcua import capabilities
from exotherm.opcua.binary import wire
from exotherm.opcua.binary.identifiers import node_id, standard, status
from exotherm.opcua.server.decoding import accept_stamps
from exotherm.opcua.server.events import EventItem
from exotherm.opcua.server.published import Published
from exotherm.opcua.server.sampling import DataItem, Sampler
from exotherm.opcua.server.session import Session
from exotherm.opcua.server.subscription import Item, Publisher, Subscription
from exotherm.tags.errors import Refused

NO_FILTER_RESULT = b"\0\0\0"
NOT_REVISED = bytes(12) + NO_FILTER_RESULT


class Monitoring:
    def __init__(self, published: Published, listeners: set[EventItem]) -> None:
        self._sampler = Sampler(published.device)
        self._listeners = listeners
        self._notifiers = (standard("Server"), node_id(published.root))
        self._publishers: dict[Session, Publisher] = {}
        # A number from before a restart must not happen to name a new subscription.
        self._numbers = itertools.count(1 + secrets.randbelow(2**30))

    def publisher(self, session: Session) -> Publisher:
        if session not in self._publishers:
            self._publishers[session] = Publisher(session)
        return self._publishers[session]

    def forget(self, session: Session) -> None:
        if publisher := self._publishers.pop(session, None):
            for subscription in list(publisher.subscriptions.values()):
                publisher.delete(subscription, "BadSessionClosed")

    async def create_subscription(self, session: Session, asked: Any) -> bytes:
        publisher, number = self.publisher(session), next(self._numbers)
        if len(publisher.subscriptions) >= capabilities.SUBSCRIPTIONS:
            raise Refused(
                "BadTooManySubscriptions", f"at most {capabilities.SUBSCRIPTIONS} a session"
            )
        made = publisher.subscriptions[number] = Subscription(number, publisher, asked)
        return wire.U32.pack(number) + made.revised

    async def modify_subscription(self, session: Session, asked: Any) -> bytes:
        subscription = self._find(session, asked)
        subscription.configure(asked)
        return subscription.revised

    async def set_publishing_mode(self, session: Session, asked: Any) -> bytes:
        def set_mode(number: int) -> None:
            self.publisher(session).find(number).enabled = asked.PublishingEnabled

        return _statuses(asked.SubscriptionIds, set_mode)

    async def delete_subscriptions(self, session: Session, asked: Any) -> bytes:
        publisher = self.publisher(session)
        return _statuses(asked.SubscriptionIds, lambda n: publisher.delete(publisher.find(n)))

    async def transfer_subscriptions(self, session: Session, asked: Any) -> bytes:
        """A subscription stays with its session. Told so, a client makes a new one."""
        refused = wire.U32.pack(status("BadSubscriptionIdInvalid")) + wire.array([])
        return wire.results(refused for _ in asked.SubscriptionIds)

    async def republish(self, session: Session, asked: Any) -> bytes:
        message = self._find(session, asked).unacknowledged.get(asked.RetransmitSequenceNumber)
        if message is None:
            raise Refused("BadMessageNotAvailable", "it is no longer kept")
        return message

    async def create_items(self, session: Session, asked: Any) -> bytes:
        stamps, results = accept_stamps(asked.TimestampsToReturn), []
        for count, wanted in enumerate(asked.ItemsToCreate):
            if count % 20 == 0:  # the scan's requests are served in between
                await asyncio.sleep(0)
                subscription, room = self._find(session, asked), self._room()
            try:
                if room <= 0:
                    raise Refused("BadTooManyMonitoredItems", "the server is full")
                item = self._item(session, wanted.ItemToMonitor)
                item.configure(wanted.RequestedParameters, stamps, subscription.interval_ms)
            except Refused as refusal:
                results.append(wire.U32.pack(status(refusal.status)) + bytes(4) + NOT_REVISED)
                continue
            number, room = next(self._numbers), room - 1
            subscription.items[number] = item
            item.set_mode(wanted.MonitoringMode)
            results.append(wire.U32.pack(0) + wire.U32.pack(number) + _revised(item))
        return wire.results(results)

    async def modify_items(self, session: Session, asked: Any) -> bytes:
        subscription = self._find(session, asked)
        stamps, results = accept_stamps(asked.TimestampsToReturn), []
        for wanted in asked.ItemsToModify:
            try:
                item = find_item(subscription, wanted.MonitoredItemId)
                item.configure(wanted.RequestedParameters, stamps, subscription.interval_ms)
                results.append(wire.U32.pack(0) + _revised(item))
            except Refused as refusal:
                results.append(wire.U32.pack(status(refusal.status)) + NOT_REVISED)
        return wire.results(results)

    async def set_monitoring_mode(self, session: Session, asked: Any) -> bytes:
        subscription, mode = self._find(session, asked), asked.MonitoringMode
        return _statuses(
            asked.MonitoredItemIds, lambda n: find_item(subscription, n).set_mode(mode)
        )

    async def delete_items(self, session: Session, asked: Any) -> bytes:
        subscription = self._find(session, asked)

        def delete(number: int) -> None:
            find_item(subscription, number).set_mode(ua.MonitoringMode.Disabled)
            del subscription.items[number]

        return _statuses(asked.MonitoredItemIds, delete)

    def _find(self, session: Session, asked: Any) -> Subscription:
        publisher = self._publishers.get(session) or Publisher(session)
        return publisher.find(asked.SubscriptionId)

    def _room(self) -> int:
        groups = (publisher.subscriptions.values() for publisher in self._publishers.values())
        return capabilities.MONITORED_ITEMS - sum(
            len(each.items) for group in groups for each in group
        )

    def _item(self, session: Session, named: Any) -> Item:
        source = session.source(named)
        if named.AttributeId != ua.AttributeIds.EventNotifier:
            return DataItem(source, self._sampler)
        if named.NodeId not in self._notifiers:
            raise Refused("BadNotReadable", "events come from the Server node")
        return EventItem(self._listeners)


def find_item(subscription: Subscription, number: int) -> Item:
    if number not in subscription.items:
        raise Refused("BadMonitoredItemIdInvalid", "the subscription has no such item")
    return subscription.items[number]


def _revised(item: Item) -> bytes:
    return wire.F64.pack(item.interval_ms) + wire.U32.pack(item.size) + NO_FILTER_RESULT


def _statuses(numbers: Iterable[int], act: Callable[[int], None]) -> bytes:
    codes = []
    for number in numbers:
        try:
            act(number)
            codes.append(0)
        except Refused as refusal:
            codes.append(status(refusal.status))
    return wire.statuses(codes)
