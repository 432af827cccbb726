"""HistoryRead (Part 11, 6.5.3): raw values, and the values in force at given times.

A continuation point is the place to go on from, so it costs the server nothing and never expires.
"""

import time
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import islice
from typing import Any

from asyncua import ua

from exotherm.opcua import capabilities
from exotherm.opcua.binary import wire
from exotherm.opcua.binary.identifiers import path_of, status
from exotherm.opcua.server.published import Published, Source
from exotherm.tags.errors import Refused
from exotherm.tags.history.database import HistoryFile, Sample
from exotherm.tags.history.recording import Historian

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
UNSPECIFIED = datetime(1601, 1, 2, tzinfo=UTC)
NEVER_MS = 2**60
INTERPOLATED = 0x402  # the bits of a status code that mark a value not stored at that very time

Page = tuple[list[Sample], int | None]
"""Samples, and where to go on from."""


async def history_read(published: Published, historian: Historian | None, asked: Any) -> bytes:
    details, wanted = asked.HistoryReadDetails, asked.TimestampsToReturn
    if len(asked.NodesToRead) > capabilities.HISTORY_NODES:
        raise Refused("BadTooManyOperations", f"at most {capabilities.HISTORY_NODES} nodes")
    if wanted >= ua.TimestampsToReturn.Neither:
        raise Refused("BadTimestampsToReturnInvalid", "history has timestamps")
    most = capabilities.HISTORY_VALUES // len(asked.NodesToRead)

    def answer(source: Source, resume: int | None, file: HistoryFile, tag: int) -> bytes:
        read = _at_times if isinstance(details, ua.ReadAtTimeDetails) else _raw
        samples, rest = read(file, tag, details, resume, most)
        values = [
            source.packed(value, code, *wire.stamps(wanted, wall_ms / 1000, wall_ms / 1000))
            for wall_ms, value, code in samples
        ]
        code = wire.U32.pack(status("Good" if values else "GoodNoData"))
        point = wire.NOTHING if rest is None else wire.sized(wire.I64.pack(rest))
        return code + point + wire.extension("HistoryData", wire.array(values))

    results = []
    for item in asked.NodesToRead:
        path, point = path_of(item.NodeId) or "", item.ContinuationPoint
        source = published.sources.get(path)
        try:
            if item.NodeId not in published.nodes:
                raise Refused("BadNodeIdUnknown", "there is no such node")
            if not (historian and source and source.recorded and _supported(details)):
                raise Refused("BadHistoryOperationUnsupported", "it has no such history")
            if point and len(point) != wire.I64.size:
                raise Refused("BadContinuationPointInvalid", "it is not one of ours")
            if asked.ReleaseContinuationPoints:
                raise Refused("Good", "there is nothing to release")
            resume = wire.I64.unpack(point)[0] if point else None
            results.append(await historian.query(path, partial(answer, source, resume)))
        except Refused as refusal:
            results.append(wire.U32.pack(status(refusal.status)) + wire.NOTHING + b"\0\0\0")
    return wire.results(results)


def _supported(details: Any) -> bool:
    raw = isinstance(details, ua.ReadRawModifiedDetails) and not details.IsReadModified
    return raw or isinstance(details, ua.ReadAtTimeDetails)


def _ms(moment: datetime) -> int:
    return (moment - EPOCH) // timedelta(milliseconds=1)


def _span(details: Any) -> tuple[int, int]:
    """The first time to read, and the first time not to. With no start, it reads backwards."""
    start, end = (_ms(t) if t > UNSPECIFIED else None for t in (details.StartTime, details.EndTime))
    if start is not None and end is not None:
        return start, end + (start == end)
    if start is not None:
        return start, NEVER_MS
    return int(1000 * time.time()) if end is None else end, -NEVER_MS


def _raw(file: HistoryFile, tag: int, details: Any, resume: int | None, most: int) -> Page:
    start, end = _span(details)
    most, way = min(most, details.NumValuesPerNode or most), 1 if end > start else -1
    samples = list(file.samples(tag, start if resume is None else resume, end, most + 1))
    if resume is not None and (end - resume) * way <= 0:
        samples = []  # only the closing bound is left

    def bound(wall_ms: int, direction: int) -> Sample:
        missing = Sample(wall_ms, None, status("BadBoundNotFound"))
        return next(file.samples(tag, wall_ms, direction * NEVER_MS, 1), missing)

    if details.ReturnBounds:
        if resume is None and not (samples and samples[0].wall_ms == start):
            samples.insert(0, bound(start, -way))
        if abs(end) != NEVER_MS:
            samples.append(bound(end, way))
    return samples[:most], samples[most].wall_ms if len(samples) > most else None


def _at_times(file: HistoryFile, tag: int, details: Any, resume: int | None, most: int) -> Page:
    first = min(max(resume or 0, 0), len(details.ReqTimes))
    times = list(map(_ms, islice(details.ReqTimes, first, first + most)))
    samples = [
        Sample(at_ms, found.value, found.status | (0 if found.wall_ms == at_ms else INTERPOLATED))
        if found
        else Sample(at_ms, None, status("BadNoData"))
        for at_ms, found in zip(times, file.in_force(tag, times), strict=True)
    ]
    return samples, first + most if first + most < len(details.ReqTimes) else None
