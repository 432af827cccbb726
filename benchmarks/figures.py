"""What a benchmark reports: a figure from several rounds, and whether it meets its target."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import Literal, NamedTuple

RELATIONS = {"≤": operator.le, "<": operator.lt, "≥": operator.ge}


class Target(NamedTuple):
    relation: Literal["≤", "<", "≥"]
    bound: float

    def __str__(self) -> str:
        return f"{self.relation} {self.bound:.3g}"


@dataclass(frozen=True)
class Figure:
    """With ``beside``, the target is for the ratio, which is taken within each round."""

    what: str
    unit: str
    measured: Sequence[float]
    """A value from each round."""
    beside: Sequence[float] = ()
    target: Target | None = None

    @property
    def ratios(self) -> list[float]:
        pairs = zip(self.measured, self.beside, strict=True) if self.beside else ()
        return [ours / theirs if theirs > 0 else math.inf for ours, theirs in pairs]

    @property
    def judged(self) -> float:
        return median(self.ratios or self.measured)

    @property
    def met(self) -> bool | None:
        return self.target and RELATIONS[self.target.relation](self.judged, self.target.bound)

    def cells(self) -> list[str]:
        """What it is, the medians, the ratio and its range, and the target."""
        ratios = self.ratios
        return [
            self.what,
            self._amount(self.measured),
            self._amount(self.beside) if ratios else "",
            f"{_number(self.judged)}×" if ratios else "",
            f"{_number(min(ratios))}–{_number(max(ratios))}" if len(ratios) > 1 else "",
            f"{self.target}{'×' if ratios else f' {self.unit}'}".strip() if self.target else "",
        ]

    def as_json(self) -> dict[str, object]:
        return {
            "what": self.what,
            "unit": self.unit,
            "measured": list(self.measured),
            "beside": list(self.beside),
            "ratio": self.judged if self.beside and math.isfinite(self.judged) else None,
            "target": self.target and str(self.target),
            "met": self.met,
        }

    def _amount(self, values: Sequence[float]) -> str:
        return f"{_number(median(values))} {self.unit}".strip()


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
