"""The figures as a Markdown table, and the machine that they were measured on."""

import os
import platform
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.figures import Figure

HEADINGS = ("Benchmark", "What", "Measured", "Beside", "Ratio", "Its range", "Target", "Verdict")
NUMBERS = range(2, 7)  # the columns that are aligned to the right
VERDICTS = {True: "met", False: "**missed**", None: ""}


def markdown(results: Mapping[str, Sequence[Figure]]) -> str:
    """Padded, so that it reads in a terminal too."""
    rows = [list(HEADINGS)]
    for name, figures in results.items():
        for number, figure in enumerate(figures):
            rows.append(["" if number else f"`{name}`", *figure.cells(), VERDICTS[figure.met]])
    columns = []
    for number, cells in enumerate(zip(*rows, strict=True)):
        width = max(map(len, cells))
        pad, rule = (str.rjust, ":") if number in NUMBERS else (str.ljust, "-")
        heading, *body = (pad(cell, width) for cell in cells)
        columns.append([heading, rule.rjust(width, "-"), *body])
    return "\n".join(f"| {' | '.join(row)} |" for row in zip(*columns, strict=True))


def machine() -> str:
    hardware = (
        f"{processor()}, {os.cpu_count()} cores, {psutil.virtual_memory().total / 1e9:.0f} GB"
    )
    system = f"{platform.system()} {platform.release().partition('-')[0]}"
    return f"{hardware}; {system}, Python {platform.python_version()}"


def processor() -> str:
    with suppress(OSError):
        if model := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return model[1]
    return platform.processor() or platform.machine()
