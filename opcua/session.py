"""A client's session. Reads, writes and calls go straight to the device, item by item."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession

from exotherm.opcua.tags import Caller, Device, Method, Reading, Refused, Tag, Value
from exotherm.opcua.values import GOOD, accept, data_value, moment, path_of, status, variant

VALUE = ua.AttributeIds.Value
Stamps = ua.TimestampsToReturn


@dataclass(frozen=True)
class Published:
    """A device, with its tags and methods by path."""

    device: Device
    tags: Mapping[str, Tag]
    methods: Mapping[str, Method]
    last_refusal: Tag
    """Each session reads its own value here, because a status code cannot say why."""


class Session(InternalSession):
    def __init__(self, server: InternalServer, published: Published, peer: object) -> None:
        super().__init__(
            server, server.aspace, server.subscription_service, str(peer), external=True
        )
        self._published = published
        self._device = published.device
        self._last_refusal = ""
        self.caller = Caller(id(self), str(peer))

    async def create_session(
        self, params: ua.CreateSessionParameters, sockname: tuple[str, int] | None = None
    ) -> ua.CreateSessionResult:
        given = params.ClientDescription.ApplicationName.Text or ""
        name = "".join(filter(str.isprintable, given)).strip()[:80]
        self.caller = Caller(int(str(self.session_id.Identifier)), name or self.name)
        return await super().create_session(params, sockname)

    async def close_session(self, delete_subs: bool = True) -> None:
        self._device.leave(self.caller)
        await super().close_session(delete_subs)

    async def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        tags = [self._tag(item) for item in params.NodesToRead]
        source = server = None
        if any(tags):
            taken_s, wanted = self._device.refresh(self.caller), params.TimestampsToReturn
            source = moment(taken_s) if wanted in (Stamps.Source, Stamps.Both) else None
            server = datetime.now(UTC) if wanted in (Stamps.Server, Stamps.Both) else None
        return [
            data_value(tag, self._reading(tag), source, server) if tag else self._attribute(item)
            for item, tag in zip(params.NodesToRead, tags, strict=True)
        ]

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        results: list[Refused | None] = []
        accepted: dict[int, tuple[str, Value]] = {}
        for number, item in enumerate(params.NodesToWrite):
            try:
                accepted[number] = self._accept(item)
                results.append(None)
            except Refused as refusal:
                results.append(refusal)
        if accepted:
            outcomes = await self._device.write(list(accepted.values()), self.caller)
            for number, outcome in zip(accepted, outcomes, strict=True):
                results[number] = outcome
        return [self._refuse(result) if result else GOOD for result in results]

    async def call(self, params: list[ua.CallMethodRequest]) -> list[ua.CallMethodResult]:
        results = []
        for request in params:
            method = self._published.methods.get(path_of(request.MethodId) or "")
            if method is None:
                results += await super().call([request])
                continue
            try:
                outputs = await self._call(method, request.InputArguments or [])
                results.append(ua.CallMethodResult(OutputArguments=outputs))
            except Refused as refusal:
                results.append(ua.CallMethodResult(StatusCode=self._refuse(refusal)))
        return results

    async def _call(self, method: Method, given: list[ua.Variant]) -> list[ua.Variant]:
        if len(given) != len(method.inputs):
            code = (
                "BadArgumentsMissing" if len(given) < len(method.inputs) else "BadTooManyArguments"
            )
            takes = ", ".join(argument.name for argument in method.inputs) or "no arguments"
            raise Refused(code, f"{method.path} takes {takes}")
        arguments = list(map(accept, method.inputs, given))
        outputs = await self._device.call(method.path, arguments, self.caller)
        return list(map(variant, method.outputs, outputs))

    def _tag(self, item: Any) -> Tag | None:
        if item.AttributeId != VALUE:
            return None
        return self._published.tags.get(path_of(item.NodeId) or "")

    def _attribute(self, item: Any) -> ua.DataValue:
        return self.aspace.read_attribute_value(item.NodeId, item.AttributeId)

    def _reading(self, tag: Tag) -> Reading:
        if tag is self._published.last_refusal:
            return Reading(self._last_refusal)
        return self._device.read(tag.path)

    def _accept(self, item: ua.WriteValue) -> tuple[str, Value]:
        tag = self._tag(item)
        if tag is None and item.NodeId not in self.aspace:
            raise Refused("BadNodeIdUnknown", f"there is no node {item.NodeId.to_string()}")
        if tag is None or tag.writer is None:
            raise Refused("BadNotWritable", f"{item.NodeId.Identifier!s} is read-only")
        if item.IndexRange or not (item.Value.StatusCode or GOOD).is_good():
            raise Refused("BadWriteNotSupported", "write a whole value, of good quality")
        return tag.path, accept(tag, item.Value.Value)

    def _refuse(self, refusal: Refused) -> ua.StatusCode:
        self._last_refusal = refusal.reason
        return status(refusal.status)
