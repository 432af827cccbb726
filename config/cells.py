"""How a value is written in any of our CSV files."""

import math
from collections.abc import Iterable


def cells(row: Iterable[object]) -> list[object]:
    """A row for a CSV file: a bad reading is an empty cell, and text is never a formula."""
    return list(map(_cell, row))


def _cell(value: object) -> object:
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return "" if isinstance(value, float) and math.isnan(value) else value
