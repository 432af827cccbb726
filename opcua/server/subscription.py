"""Subscriptions, and the Publish requests that carry their messages (Part 4, 5.14.1).

Nothing is sent unasked, so a client that stops reading costs only its items' queues.
"""

import asyncio
import time
from collections import deque
from typing import Any, NamedTuple

from asyncua import ua

from exotherm.opcua import capabilities
from exotherm.opcua.binary import wire
from exotherm.opcua.binary.identifiers import status
from exotherm.opcua.server.events import EventItem
from exotherm.opcua.server.sampling import DataItem, next_due
from exotherm.opcua.server.session import Request, SecureChannel, Session
from exotherm.tags.errors import Refused

Item = DataItem | EventItem

MOST_NOTIFICATIONS = 2000
MOST_BYTES = 60_000
KEPT_FOR_REPUBLISH = 10
SPARE_REQUESTS = 20
LONGEST_LIFETIME_MS = 3 * capabilities.SLOWEST_MS


class Subscription:
    def __init__(self, number: int, publisher: "Publisher", asked: Any) -> None:
        self.number = number
        self.enabled: bool = asked.PublishingEnabled
        self.items: dict[int, Item] = {}
        self.unacknowledged: dict[int, bytes] = {}
        self.unserved = 0
        """Cycles since its client last showed that it is there."""
        self._publisher = publisher
        self._sequence = 1
        self._timer: asyncio.TimerHandle | None = None
        self.configure(asked)
        self._quiet = self.keep_alive  # so that the first cycle says that it lives

    def configure(self, asked: Any) -> None:
        wanted_ms = asked.RequestedPublishingInterval
        self.interval_ms = float(
            min(capabilities.SLOWEST_MS, max(capabilities.FASTEST_MS, wanted_ms))
        )
        cycles = int(LONGEST_LIFETIME_MS // self.interval_ms)
        self.keep_alive: int = min(max(asked.RequestedMaxKeepAliveCount, 1), cycles // 3)
        self.lifetime: int = min(max(asked.RequestedLifetimeCount, 3 * self.keep_alive), cycles)
        self.priority: int = asked.Priority
        self._most = min(asked.MaxNotificationsPerPublish or MOST_NOTIFICATIONS, MOST_NOTIFICATIONS)
        self._schedule(asyncio.get_running_loop().time())

    @property
    def revised(self) -> bytes:
        counts = wire.U32.pack(self.lifetime) + wire.U32.pack(self.keep_alive)
        return wire.F64.pack(self.interval_ms) + counts

    @property
    def has_news(self) -> bool:
        reporting = ua.MonitoringMode.Reporting
        return self.enabled and any(i.queue and i.mode == reporting for i in self.items.values())

    def stop(self) -> None:
        if self._timer:
            self._timer.cancel()
        for item in self.items.values():
            item.set_mode(ua.MonitoringMode.Disabled)
        self.items.clear()

    def message(self) -> bytes:
        """The next NotificationMessage; with nothing to tell, a keep-alive."""
        changes, events = self._collect() if self.enabled else ([], [])
        data = []
        if changes:
            data.append(wire.extension("DataChangeNotification", wire.results(changes)))
        if events:
            data.append(wire.extension("EventNotificationList", wire.array(events)))
        message, self._quiet = self._numbered(data), 0
        if data:
            self.unacknowledged[self._sequence] = message
            self._sequence = self._sequence % (2**32 - 1) + 1
            if len(self.unacknowledged) > KEPT_FOR_REPUBLISH:
                del self.unacknowledged[next(iter(self.unacknowledged))]
        return message

    def last_message(self) -> bytes:
        timed_out = wire.U32.pack(status("BadTimeout")) + wire.NULL
        return self._numbered([wire.extension("StatusChangeNotification", timed_out)])

    def _numbered(self, data: list[bytes]) -> bytes:
        now = wire.I64.pack(wire.ticks(time.time()))
        return wire.U32.pack(self._sequence) + now + wire.array(data)

    def _collect(self) -> tuple[list[bytes], list[bytes]]:
        changes: list[bytes] = []
        events: list[bytes] = []
        room, space = self._most, MOST_BYTES
        for number, item in self.items.items():
            taken = changes if isinstance(item, DataItem) else events
            while item.queue and item.mode == ua.MonitoringMode.Reporting:
                if room <= 0 or space <= 0:
                    self._start_next_at(number)
                    return changes, events
                taken.append(item.take())
                room, space = room - 1, space - len(taken[-1])
        return changes, events

    def _start_next_at(self, number: int) -> None:
        """Or the last items would starve behind busy ones."""
        order = list(self.items.items())
        place = list(self.items).index(number)
        self.items = dict(order[place:] + order[:place])

    def _schedule(self, last_s: float) -> None:
        if self._timer:
            self._timer.cancel()
        loop = asyncio.get_running_loop()
        due_s = next_due(last_s, self.interval_ms, loop.time())
        self._timer = loop.call_at(due_s, self._cycle, due_s)

    def _cycle(self, due_s: float) -> None:
        self._schedule(due_s)
        self._quiet += 1
        self.unserved = 0 if self._publisher.is_asked else self.unserved + 1
        if self.unserved >= self.lifetime:
            self._publisher.expire(self)
        elif self._quiet >= self.keep_alive or self.has_news:
            self._publisher.offer(self)


class Waiting(NamedTuple):
    channel: SecureChannel
    request: Request
    acknowledged: bytes


class Publisher:
    """One session's subscriptions, and its Publish requests that wait for something to tell."""

    def __init__(self, session: Session) -> None:
        self.subscriptions: dict[int, Subscription] = {}
        self._session = session
        self._waiting: deque[Waiting] = deque()
        self._ready: dict[Subscription, None] = {}
        self._expired: deque[Subscription] = deque(maxlen=capabilities.SUBSCRIPTIONS)

    @property
    def is_asked(self) -> bool:
        while self._waiting and self._waiting[0].channel is not self._session.channel:
            self._waiting.popleft()
        return bool(self._waiting)

    def find(self, number: int) -> Subscription:
        if number not in self.subscriptions:
            raise Refused("BadSubscriptionIdInvalid", "this session has no such subscription")
        self.subscriptions[number].unserved = 0
        return self.subscriptions[number]

    def publish(
        self, channel: SecureChannel, request: Request, acknowledgements: list[Any]
    ) -> None:
        if not (self.subscriptions or self._expired):
            raise Refused("BadNoSubscription", "there is nothing to publish")
        results = wire.statuses(map(self._acknowledge, acknowledgements))
        self._waiting.append(Waiting(channel, request, results))
        for subscription in self.subscriptions.values():
            subscription.unserved = 0
        self._send()
        if len(self._waiting) > len(self.subscriptions) + SPARE_REQUESTS:
            oldest = self._waiting.popleft()
            oldest.channel.fail(oldest.request, "BadTooManyPublishRequests")

    def offer(self, subscription: Subscription) -> None:
        self._ready[subscription] = None
        self._send()

    def expire(self, subscription: Subscription) -> None:
        self._expired.append(subscription)
        self.delete(subscription)

    def delete(self, subscription: Subscription, why: str = "BadNoSubscription") -> None:
        subscription.stop()
        del self.subscriptions[subscription.number]
        self._ready.pop(subscription, None)
        while self._waiting and not self.subscriptions:
            waiting = self._waiting.popleft()
            waiting.channel.fail(waiting.request, why)

    def _acknowledge(self, given: Any) -> int:
        subscription = self.subscriptions.get(given.SubscriptionId)
        if subscription is None:
            return status("BadSubscriptionIdInvalid")
        known = subscription.unacknowledged.pop(given.SequenceNumber, None)
        return 0 if known else status("BadSequenceNumberUnknown")

    def _send(self) -> None:
        while (self._ready or self._expired) and self.is_asked:
            if self._expired:
                subscription = self._expired.popleft()
                message = subscription.last_message()
            else:
                subscription = max(self._ready, key=lambda ready: ready.priority)
                del self._ready[subscription]
                message = subscription.message()
            if more := subscription.has_news:
                self._ready[subscription] = None
            available = wire.array(list(map(wire.U32.pack, subscription.unacknowledged)))
            channel, request, results = self._waiting.popleft()
            head = wire.U32.pack(subscription.number) + available + bytes([more])
            channel.respond(request, head + message + results)
            self._session.heard_s = time.monotonic()
