"""Call: the device's methods, and those that the standard gives to conditions."""

from typing import Any

from asyncua import ua

from exotherm.opcua.binary import wire
from exotherm.opcua.binary.identifiers import path_of, standard
from exotherm.opcua.server.attributes import Attributes, accept_arguments, require_arguments
from exotherm.opcua.server.conditions import ACKNOWLEDGE, Conditions
from exotherm.opcua.server.events import EventItem
from exotherm.opcua.server.monitoring import Monitoring, find_item
from exotherm.opcua.server.session import Session
from exotherm.tags.errors import Refused
from exotherm.tags.tag import Role, Tag

SUBSCRIPTION, ITEM = (Tag(name, name, "UInt32") for name in ("SubscriptionId", "MonitoredItemId"))
REFRESHES = {
    standard("ConditionType_ConditionRefresh"): (SUBSCRIPTION,),
    standard("ConditionType_ConditionRefresh2"): (SUBSCRIPTION, ITEM),
}
LONGEST_COMMENT = 1000


class Calls:
    def __init__(
        self, attributes: Attributes, conditions: Conditions, monitoring: Monitoring
    ) -> None:
        self._attributes, self._conditions, self._monitoring = attributes, conditions, monitoring

    async def call(self, session: Session, asked: Any) -> bytes:
        results = []
        for request in asked.MethodsToCall:
            try:
                code, outputs = 0, await self._call(session, request)
            except Refused as refusal:
                code, outputs = session.refuse(refusal), []
            results.append(wire.U32.pack(code) + wire.results([]) + wire.array(outputs))
        return wire.results(results)

    async def _call(self, session: Session, request: Any) -> list[bytes]:
        given = [argument.Value for argument in request.InputArguments]
        if method := session.published.methods.get(path_of(request.MethodId) or ""):
            return await self._attributes.call(session, method, given)
        if request.MethodId == ACKNOWLEDGE:
            await self._acknowledge(session, request.ObjectId, given)
        elif request.MethodId in REFRESHES:
            self._refresh(session, accept_arguments("It", REFRESHES[request.MethodId], given))
        elif request.MethodId in session.published.nodes:
            raise Refused("BadNotImplemented", "this server does not have that method")
        else:
            raise Refused("BadMethodInvalid", "there is no such method")
        return []

    async def _acknowledge(self, session: Session, node: ua.NodeId, given: list[Any]) -> None:
        session.require(Role.OPERATOR, "acknowledging")
        require_arguments("Acknowledge", ("EventId", "Comment"), given)
        condition = self._conditions.to_acknowledge(node, given[0])
        assert session.user is not None
        condition.user = session.user.name
        condition.comment = (getattr(given[1], "Text", None) or "")[:LONGEST_COMMENT]
        path = f"{condition.path}.Acknowledged"
        await self._attributes.set(session, path, True, condition.comment)
        self._conditions.follow()

    def _refresh(self, session: Session, numbers: list[Any]) -> None:
        subscription = self._monitoring.publisher(session).find(numbers[0])
        items = [find_item(subscription, n) for n in numbers[1:]] or subscription.items.values()
        self._conditions.refresh(item for item in items if isinstance(item, EventItem))
