"""Which service answers a request. One that is not named here is refused."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from asyncua import ua
from asyncua.server.internal_server import InternalServer
from asyncua.ua.ua_binary import nodeid_to_binary, struct_to_binary

from exotherm.opcua import limits, wire
from exotherm.opcua.server.attributes import Attributes
from exotherm.opcua.server.calls import Calls
from exotherm.opcua.server.conditions import Conditions
from exotherm.opcua.server.decoding import decode, require_count
from exotherm.opcua.server.historian import Historian
from exotherm.opcua.server.historical import history_read
from exotherm.opcua.server.monitoring import Monitoring
from exotherm.opcua.server.published import Published
from exotherm.opcua.server.session import Line, Request, Session
from exotherm.opcua.server.sessions import Sessions
from exotherm.opcua.server.views import Views
from exotherm.opcua.tags import Refused

if TYPE_CHECKING:
    from exotherm.opcua.server.gate import Gate

Answer = Callable[[Line, Request, bytes], Awaitable[bytes | None]]
"""Returns the body of the response, or None if that will be sent later."""


class Services:
    def __init__(
        self,
        published: Published,
        inner: InternalServer,
        gate: "Gate | None",
        historian: Historian | None,
    ) -> None:
        self.conditions = Conditions(published)
        self._inner = inner
        self._published = published
        self._monitoring = watch = Monitoring(published, self.conditions.listeners)
        self.sessions = Sessions(published, gate, watch.forget)
        attributes, views = Attributes(published, historian), Views(published.nodes)
        calls = Calls(attributes, self.conditions, watch)
        # For each service of a session, its answer and the list that holds its operations.
        decoded: dict[str, tuple[Callable[[Session, Any], Awaitable[bytes]], str]] = {
            "Call": (calls.call, "MethodsToCall"),
            "HistoryRead": (lambda _, a: history_read(published, historian, a), "NodesToRead"),
            "Browse": (lambda _, asked: views.first_pages(asked), "NodesToBrowse"),
            "BrowseNext": (lambda _, asked: views.next_pages(asked), "ContinuationPoints"),
            "TranslateBrowsePathsToNodeIds": (lambda _, a: views.translate(a), "BrowsePaths"),
            "RegisterNodes": (_register, "NodesToRegister"),
            "UnregisterNodes": (_unregister, "NodesToUnregister"),
            "CreateSubscription": (watch.create_subscription, ""),
            "ModifySubscription": (watch.modify_subscription, ""),
            "SetPublishingMode": (watch.set_publishing_mode, "SubscriptionIds"),
            "DeleteSubscriptions": (watch.delete_subscriptions, "SubscriptionIds"),
            "TransferSubscriptions": (watch.transfer_subscriptions, "SubscriptionIds"),
            "Republish": (watch.republish, ""),
            "CreateMonitoredItems": (watch.create_items, "ItemsToCreate"),
            "ModifyMonitoredItems": (watch.modify_items, "ItemsToModify"),
            "SetMonitoringMode": (watch.set_monitoring_mode, "MonitoredItemIds"),
            "DeleteMonitoredItems": (watch.delete_items, "MonitoredItemIds"),
        }
        find = self.sessions.find
        answers: dict[str, Answer] = {
            "Read": lambda line, request, body: attributes.read(find(line, request), body),
            "Write": lambda line, request, body: attributes.write(find(line, request), body),
            "Publish": self._publish,
            "GetEndpoints": self._get_endpoints,
            "FindServers": self._find_servers,
            "CreateSession": self._create_session,
            "ActivateSession": self._activate_session,
            "CloseSession": self._close_session,
            **{
                name: partial(self._decoded, getattr(ua, f"{name}Parameters"), *service)
                for name, service in decoded.items()
            },
            **dict.fromkeys(("AddNodes", "DeleteNodes"), _no_changes),
            **dict.fromkeys(("AddReferences", "DeleteReferences"), _no_changes),
        }
        self._answers = {wire.service(name): answer for name, answer in answers.items()}

    def answer(self, line: Line, request: Request, body: bytes) -> Awaitable[bytes | None]:
        """Raises `Refused`."""
        if request.service not in self._answers:
            raise Refused("BadServiceUnsupported", "this server does not have that service")
        return self._answers[request.service](line, request, body)

    def hang_up(self, line: Line) -> None:
        """A connection has gone. A session with subscriptions waits for its client to return."""
        for session in (each for each in self.sessions.all if each.line is line):
            session.line = None
            if self._monitoring.publisher(session).subscriptions:
                self._published.device.leave(session.caller)
            else:
                self.sessions.close(session)

    async def _decoded(
        self,
        kind: Any,
        answer: Callable[[Session, Any], Awaitable[bytes]],
        operations: str,
        line: Line,
        request: Request,
        body: bytes,
    ) -> bytes:
        self.sessions.find(line, request)
        asked = await decode(kind, body)
        if operations:
            require_count(len(getattr(asked, operations) or ()))
        return await answer(self.sessions.find(line, request), asked)

    async def _publish(self, line: Line, request: Request, body: bytes) -> None:
        self.sessions.find(line, request)
        given = (await decode(ua.PublishParameters, body)).SubscriptionAcknowledgements or []
        if len(given) > limits.NODES:
            raise Refused("BadTooManyOperations", "too many acknowledgements")
        self._monitoring.publisher(self.sessions.find(line, request)).publish(line, request, given)

    async def _get_endpoints(self, line: Line, request: Request, body: bytes) -> bytes:
        endpoints = await self._endpoints(line, await decode(ua.GetEndpointsParameters, body))
        return wire.array(list(map(struct_to_binary, endpoints)))

    async def _find_servers(self, line: Line, request: Request, body: bytes) -> bytes:
        found = self._inner.find_servers(await decode(ua.FindServersParameters, body), line.local)
        return wire.array(list(map(struct_to_binary, found)))

    async def _create_session(self, line: Line, request: Request, body: bytes) -> bytes:
        asked = await decode(ua.CreateSessionParameters, body)
        return self.sessions.create(line, asked, await self._endpoints(line, asked))

    async def _activate_session(self, line: Line, request: Request, body: bytes) -> bytes:
        asked = await decode(ua.ActivateSessionParameters, body)
        return await self.sessions.activate(line, request, asked)

    async def _close_session(self, line: Line, request: Request, body: bytes) -> bytes:
        self.sessions.close(self.sessions.find(line, request, active=False))
        return b""

    async def _endpoints(self, line: Line, asked: Any) -> list[ua.EndpointDescription]:
        """They bear the address that the client used, which may be a tunnel's."""
        return await self._inner.get_endpoints(asked, line.local)


async def _register(session: Session, asked: Any) -> bytes:
    return wire.array(list(map(nodeid_to_binary, asked.NodesToRegister)))


async def _unregister(session: Session, asked: Any) -> bytes:
    return b""


async def _no_changes(line: Line, request: Request, body: bytes) -> bytes:
    raise Refused("BadUserAccessDenied", "no client can change the address space")
