"""The answers to a Read that is made at every scan differ only in their numbers."""

from functools import partial
from struct import Struct
from typing import Any

from exotherm.opcua.binary import wire
from exotherm.opcua.client.requests import Result, read_results

NUMBERS = {
    bytes([wire.HAS_VALUE, kind]): code
    for kind, code in ((wire.DOUBLE, "d"), (wire.BOOLEAN, "?"), (wire.UINT32, "I"))
}
"""How a good number with no timestamps begins, and its format for `Struct`."""

_result = partial(tuple.__new__, Result)  # `Result._make`, without its Python


class RepeatedRead:
    """Does what `read_results` does, in one step while all the other bytes stay as they were."""

    def __init__(self) -> None:
        self._layout = Struct("")
        """Fixed bytes and a number by turns, with fixed bytes at each end."""
        self._fixed: tuple[bytes, ...] | None = None
        self._places: list[int] = []
        self._values: list[Any] = []
        self._statuses: list[str] = []

    def __call__(self, data: bytes, at: int) -> list[Result]:
        if len(data) - at == self._layout.size:
            fields, values = self._layout.unpack_from(data, at), self._values
            if fields[::2] == self._fixed:
                for place, number in zip(self._places, fields[1::2], strict=True):
                    values[place] = number
                return list(map(_result, zip(values, self._statuses, strict=True)))
        results = read_results(data, at)
        self._learn(data, at, results)
        return results

    def _learn(self, data: bytes, start: int, results: list[Result]) -> None:
        layout, self._places, fixed_from, at = "<", [], start, start + 4
        for place in range(len(results)):
            end = wire.take_data_value(data, at)[3]
            if code := NUMBERS.get(data[at : at + 2]):
                layout += f"{at + 2 - fixed_from}s{code}"
                self._places.append(place)
                fixed_from = end
            at = end
        self._layout = Struct(f"{layout}{len(data) - fixed_from}s")
        self._fixed = self._layout.unpack_from(data, start)[::2]
        self._values = [result.value for result in results]
        self._statuses = [result.status for result in results]
