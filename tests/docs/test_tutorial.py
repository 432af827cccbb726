"""docs/tutorial.md is followed from its first command to its last, as a reader would follow it."""

import re
import shlex
import shutil
import subprocess
import sys

import pytest

from support import ROOT, cli, running

PAGE = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
EXAMPLE = ROOT / "docs" / "examples" / "tutorial"
NUMBER = r"\d+\.?\d*(?:e-\d+)?"


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)


def assert_shown(listing, output):
    """The output has the listing's words, and its numbers to within another machine's rounding."""
    parts = [r"\s+".join(map(re.escape, part.split())) for part in re.split(NUMBER, listing)]
    found = re.search(rf"\s*({NUMBER})\s*".join(parts), output)
    assert found, output
    stated = [float(number) for number in re.findall(NUMBER, listing)]
    assert [float(number) for number in found.groups()] == pytest.approx(stated, rel=0.05)


def test_a_recording_becomes_a_tuned_cascade_that_runs_live_and_passes_its_test(
    tmp_path, monkeypatch
):
    shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    lines = "".join(blocks("sh")).replace("\\\n", "").splitlines()
    check, fit, analyze, tune, simulate, run, *clients, test = (shlex.split(x)[1:] for x in lines)
    (guess, controller, tuned), (recording, fitted, margins) = blocks("toml"), blocks("text")
    assert guess == (EXAMPLE / "guess.toml").read_text(encoding="utf-8")
    assert blocks("python") == [(EXAMPLE / "test_vessel.py").read_text(encoding="utf-8")]
    assert (EXAMPLE / "step.csv").read_text(encoding="utf-8").startswith(recording)

    def output(*command):
        result = cli(*command)
        assert result.exit_code == 0, (command, result.output, result.exception)
        return result.output

    output(*check)
    assert_shown(fitted, output(*fit))
    rig = tmp_path / "vessel.toml"
    text = f"{rig.read_text(encoding='utf-8')}\n{controller}"
    rig.write_text(text, encoding="utf-8")
    assert_shown(margins, output(*analyze))
    assert cli(*simulate).exit_code == 1, "the guessed gains should miss the expectation"
    table = re.search(r"\[controller\.laws\.cascade\].*?\n\]\n", output(*tune), re.DOTALL)[0]
    assert_shown(tuned, table)
    rig.write_text(text.partition("[controller.laws.cascade]")[0] + table, encoding="utf-8")
    output(*simulate)

    with running(*run[1:], "--data", tmp_path / "data") as (_, urls, _):
        for command in clients:
            status = output(*command, "--plant", urls["plant"], "--controller", urls["controller"])
        assert "cascade" in status
    subprocess.run([sys.executable, "-m", "pytest", *test], check=True, timeout=300)
