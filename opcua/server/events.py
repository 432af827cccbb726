"""Monitored events (Part 4, 7.22.3): the fields that a client selects, where its filter holds."""

import operator
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

from asyncua import ua

from exotherm.opcua import capabilities
from exotherm.opcua.binary import wire
from exotherm.opcua.binary.identifiers import standard
from exotherm.tags.errors import Refused

Event = Mapping[str, ua.Variant]
"""Fields by browse path, such as ``ActiveState/Id``. The ConditionId has the empty path."""

Operator = ua.FilterOperator
MOST_CLAUSES = 500
ALARM_TYPES = ("AlarmConditionType", "AcknowledgeableConditionType", "ConditionType")
OF_TYPE = {standard(name) for name in (*ALARM_TYPES, "BaseEventType")}
OPERATORS: dict[int, Callable[..., Any]] = {
    Operator.Equals: operator.eq,
    Operator.IsNull: lambda value: value is None,
    Operator.GreaterThan: operator.gt,
    Operator.LessThan: operator.lt,
    Operator.GreaterThanOrEqual: operator.ge,
    Operator.LessThanOrEqual: operator.le,
    Operator.Not: operator.not_,
    Operator.Between: lambda value, low, high: low <= value <= high,
    Operator.InList: lambda value, *choices: value in choices,
    Operator.And: lambda first, second: first and second,
    Operator.Or: lambda first, second: first or second,
    Operator.OfType: OF_TYPE.__contains__,  # every event that is filtered is an alarm
}


class EventItem:
    interval_ms = 0

    def __init__(self, listeners: set["EventItem"]) -> None:
        self.mode = ua.MonitoringMode.Disabled
        self.size = capabilities.QUEUE
        self.queue: deque[Event] = deque()
        self._listeners = listeners

    def configure(self, asked: Any, stamps: int, publishing_ms: float) -> None:
        """Take a client's MonitoringParameters, or raise `Refused` and change nothing.

        The queue is always the longest, because a refresh sends every alarm at once.
        """
        wanted = asked.Filter
        if not isinstance(wanted, ua.EventFilter):
            raise Refused("BadMonitoredItemFilterInvalid", "events need an EventFilter")
        where = wanted.WhereClause.Elements
        if not 0 < len(wanted.SelectClauses) <= MOST_CLAUSES or len(where) > MOST_CLAUSES:
            raise Refused("BadEventFilterInvalid", f"select 1 to {MOST_CLAUSES} fields")
        if any(element.FilterOperator not in OPERATORS for element in where):
            raise Refused("BadMonitoredItemFilterUnsupported", "an operator is not supported")
        self._fields, self._where = list(map(_path, wanted.SelectClauses)), where
        self._handle = wire.U32.pack(asked.ClientHandle)

    def set_mode(self, mode: ua.MonitoringMode) -> None:
        self.mode = mode
        if mode == ua.MonitoringMode.Disabled:
            self._listeners.discard(self)
            self.queue.clear()
        else:
            self._listeners.add(self)

    def offer(self, event: Event, *, filtered: bool = True) -> None:
        if not filtered or self._holds(event):
            self.queue.append(event)
            if len(self.queue) > self.size:
                self.queue.popleft()

    def take(self) -> bytes:
        event = self.queue.popleft()
        fields = [wire.variant(event[f]) if f in event else wire.NULL for f in self._fields]
        return self._handle + wire.array(fields)

    def _holds(self, event: Event) -> bool:
        """An element refers only to later ones, so they are worked out from the last."""
        outcomes: dict[int, Any] = {}

        def value(operand: Any) -> Any:
            if isinstance(operand, ua.ElementOperand):
                return outcomes.get(operand.Index)
            if isinstance(operand, ua.SimpleAttributeOperand):
                return event.get(_path(operand), ua.Variant()).Value
            return operand.Value.Value if isinstance(operand, ua.LiteralOperand) else None

        for number, element in reversed(list(enumerate(self._where))):
            try:
                operands = map(value, element.FilterOperands)
                outcomes[number] = OPERATORS[element.FilterOperator](*operands)
            except (TypeError, AttributeError):  # values that cannot be compared
                outcomes[number] = None
        return bool(outcomes.get(0, True))


def _path(operand: Any) -> str:
    return "/".join(name.Name or "" for name in operand.BrowsePath)
