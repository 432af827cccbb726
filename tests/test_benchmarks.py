"""The harness, never the speed: that it starts, and judges and prints a figure rightly."""

import importlib
import math
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


@pytest.fixture
def module(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    return lambda name: importlib.import_module(f"benchmarks.{name}")


def test_an_unknown_benchmark_is_refused_with_the_choices():
    command = [sys.executable, "-m", "benchmarks", "ofline"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 2
    assert "no benchmark 'ofline'" in done.stderr
    assert "offline" in done.stderr


def test_a_ratio_is_taken_within_each_round(module):
    figures = module("figures")
    # The ratio of the medians would be 2, and meet the target.
    figure = figures.Figure("", "s", [3, 8, 40], [1, 4, 10], figures.Target("≤", 2.5))
    assert (figure.judged, figure.met) == (3, False)


def test_a_cost_beside_nothing_meets_no_upper_bound(module):
    figures = module("figures")
    figure = figures.Figure("", "MB", [5], [-0.1], figures.Target("≤", 10))
    assert (figure.judged, figure.met) == (math.inf, False)


def test_the_table_is_markdown_with_a_verdict_for_each_target(module):
    figures = module("figures")
    rows = [
        figures.Figure("Scans", "/s", [6000, 8000], [1000, 1000], figures.Target("≥", 5)),
        figures.Figure("Overruns", "%", [0.1], target=figures.Target("<", 0.1)),
    ]
    assert module("report").markdown({"demo": rows}).splitlines() == [
        "| Benchmark | What     | Measured |   Beside | Ratio | Its range |  Target | Verdict    |",
        "| --------- | -------- | -------: | -------: | ----: | --------: | ------: | ---------- |",
        "| `demo`    | Scans    | 7,000 /s | 1,000 /s |    7× |       6–8 |    ≥ 5× | met        |",
        "|           | Overruns |    0.1 % |          |       |           | < 0.1 % | **missed** |",
    ]


def test_a_late_stretch_shows_in_the_windows_that_cover_it(module):
    late_s = [0.001] * 2000
    late_s[1600:1611] = [0.009] * 11
    assert module("punctuality").window_p99s_ms(late_s) == [1, 1, 9]
