"""Alarms as conditions (Part 9). They follow the alarms' tags, so the two can never disagree."""

import secrets
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from asyncua import ua

from exotherm.opcua.binary.identifiers import node_id, path_of, standard
from exotherm.opcua.server.events import Event, EventItem
from exotherm.opcua.server.published import Published
from exotherm.tags.errors import Refused

Type, Text = ua.VariantType, ua.LocalizedText
ACKNOWLEDGE = standard("AcknowledgeableConditionType_Acknowledge")


def alarm_paths(paths: Iterable[str]) -> Iterator[str]:
    for path in paths:
        if path.split(".")[1] == "Alarms" and path.endswith(".Active"):
            yield path.removesuffix(".Active")


@dataclass
class Condition:
    path: str
    activations: int = 0
    active: bool = False
    acknowledged: bool = True
    activation_id: bytes = field(default_factory=lambda: secrets.token_bytes(8))
    """How every EventId of this sounding starts."""
    user: str = ""
    comment: str = ""
    event: Event | None = None


class Conditions:
    def __init__(self, published: Published) -> None:
        self.listeners: set[EventItem] = set()
        self._published = published
        self._conditions = {path: Condition(path) for path in alarm_paths(published.tags)}

    def follow(self) -> None:
        """Send an event for each change, even of an alarm that has come and gone meanwhile."""
        value = self._published.value
        for path, condition in self._conditions.items():
            if (activations := value(f"{path}.Count")) != condition.activations:
                condition = self._conditions[path] = Condition(path, activations, True, False)
                self._announce(condition)
            state = value(f"{path}.Active"), value(f"{path}.Acknowledged")
            if state != (condition.active, condition.acknowledged):
                condition.active, condition.acknowledged = state
                self._announce(condition)

    def refresh(self, items: Iterable[EventItem]) -> None:
        self.follow()
        for item in self.listeners.intersection(items):
            item.offer(_event("RefreshStartEventType", "Refresh begins"), filtered=False)
            for condition in self._conditions.values():
                if condition.event and condition.event["Retain"].Value:
                    item.offer(condition.event)
            item.offer(_event("RefreshEndEventType", "Refresh ends"), filtered=False)

    def to_acknowledge(self, node: ua.NodeId, event_id: Any) -> Condition:
        """The condition, if this event is of its present sounding. Raises `Refused`."""
        self.follow()
        condition = self._conditions.get(path_of(node) or "")
        if condition is None:
            raise Refused("BadNodeIdInvalid", "it is no alarm")
        if not (isinstance(event_id, bytes) and event_id.startswith(condition.activation_id)):
            raise Refused("BadEventIdUnknown", "that is not the alarm's latest sounding")
        if condition.acknowledged:
            raise Refused("BadConditionBranchAlreadyAcked", "it is already acknowledged")
        return condition

    def _announce(self, condition: Condition) -> None:
        path, published = condition.path, self._published
        severity = ua.Variant(published.value(f"{path}.Severity"), Type.UInt16)
        fields = {
            "": node_id(path),
            "EventId": condition.activation_id + secrets.token_bytes(8),
            "SourceNode": node_id(published.root),
            "SourceName": published.root,
            "ConditionName": path.rpartition(".")[2],
            "ConditionClassId": standard("ProcessConditionClassType"),
            "ConditionClassName": Text("Process"),
            "BranchId": ua.NodeId(),
            "Retain": condition.active or not condition.acknowledged,
            "Quality": ua.StatusCode(),
            "Comment": Text(condition.comment),
            "ClientUserId": condition.user,
            "InputNode": node_id(f"{path}.Active"),
            "SuppressedOrShelved": False,
            **_state("EnabledState", True, "Enabled", "Disabled"),
            **_state("ActiveState", condition.active, "Active", "Inactive"),
            **_state("AckedState", condition.acknowledged, "Acknowledged", "Unacknowledged"),
        }
        cause = published.value(f"{path}.Cause")
        condition.event = {
            **_event("AlarmConditionType", cause if condition.active else f"Cleared: {cause}"),
            **{name: ua.Variant(value) for name, value in fields.items()},
            "Severity": severity,
            "LastSeverity": severity,
        }
        for item in self.listeners:
            item.offer(condition.event)


def _state(name: str, holds: bool, true: str, false: str) -> dict[str, Any]:
    return {name: Text(true if holds else false), f"{name}/Id": holds}


def _event(kind: str, message: str) -> Event:
    now = datetime.now(UTC)
    fields = {
        "EventId": secrets.token_bytes(16),
        "EventType": standard(kind),
        "SourceNode": standard("Server"),
        "SourceName": "Server",
        "Time": now,
        "ReceiveTime": now,
        "Message": Text(message),
    }
    return {name: ua.Variant(v) for name, v in fields.items()} | {
        "Severity": ua.Variant(1, Type.UInt16)
    }
