import math
import shutil

import pytest

from exotherm.study import RigError, simulate
from exotherm.tags.errors import Refused
from support import ROOT, TEXTBOOK

EXAMPLE = ROOT / "docs" / "examples" / "law"
SOURCE = (EXAMPLE / "pid.py").read_text()


def test_the_example_law_meets_the_rigs_expectation():
    run = simulate(EXAMPLE / "rig.toml", scenario="step")
    assert (set(run["law"]), run.unmet, run.unchecked) == ({"pid"}, [], 0)


def test_a_law_is_tuned_reloaded_and_rescued_while_it_runs(exotherm, tmp_path):
    shutil.copytree(EXAMPLE, tmp_path / "mine")
    source = tmp_path / "mine" / "pid.py"
    bench = exotherm.start(tmp_path / "mine" / "rig.toml")
    bench.set("T", 326)
    bench.set("pid.kp", 6)
    bench.advance(0.1)

    for edited, says in [
        (SOURCE + "oops(", r"never closed \(pid\.py, line 22\)"),
        (SOURCE + "raise SystemExit", "SystemExit"),
        (SOURCE.replace("    td: float", "    extra: float = 1.0\n    td: float"), "Restart"),
    ]:
        source.write_text(edited)
        with pytest.raises(Refused, match=says):
            bench.set("Reload", "pid")
    for tag in ("Reload", "Law"):
        with pytest.raises(Refused, match="there is no"):
            bench.set(tag, "pid.py:PID")
    bench.advance(0.1)
    before = bench.read("Tc")

    source.write_text(SOURCE.replace("self.kp * move", "self.kp + 0 / (sample.time < 0.25)"))
    bench.set("Reload", "pid")
    bench.advance(0.1)
    run = bench.run()
    assert run["Tc"][20:26].tolist() == pytest.approx(
        [before, before, *run["Tc"][22:25], run["Tc"][24]]
    )
    # The edited law climbs by kp a scan, less the offset, which has faded for two scans of twenty.
    assert run["Tc"][23] - run["Tc"][22] == pytest.approx(6 * (1 - math.exp(-2 / 20)))
    assert run["law"].tolist() == ["pid"] * 25 + ["pi"] * 6
    cause = bench.read("Controller.Alarms.LawFallback.Cause")
    assert "ZeroDivisionError" in cause
    assert "(pid.py, line 21)" in cause


def test_an_installed_package_can_offer_a_law(tmp_path, monkeypatch):
    (tmp_path / "acme_laws.py").write_text(SOURCE)
    (info := tmp_path / "acme-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: acme\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[exotherm.laws]\nacme-pid = acme_laws:PID\n")
    monkeypatch.syspath_prepend(tmp_path)
    run = simulate(TEXTBOOK, scenario="step", overrides={"controller.laws.pi.kind": "acme-pid"})
    assert run["T"][-1] == pytest.approx(330, abs=0.01)
    with pytest.raises(RigError, match="Did you mean 'acme-pid'"):
        simulate(TEXTBOOK, overrides={"controller.laws.pi.kind": "acme-pi"})


@pytest.mark.parametrize(
    ("kind", "says"),
    [
        ("gone.py:PID", "No such file"),
        ("pid.py", "file.py:Class"),
        ("pid.py:Sample", "should derive"),
    ],
)
def test_a_law_that_cannot_be_loaded_is_explained(kind, says):
    with pytest.raises(RigError, match=f"controller.laws.pid.kind: .*{says}"):
        simulate(EXAMPLE / "rig.toml", overrides={"controller.laws.pid.kind": kind})
