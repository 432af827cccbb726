"""What a newcomer gets wrong in a first law, and what they are told."""

import json

import pytest

from exotherm.config import RigError
from exotherm.study import simulate
from support import TEXTBOOK, cli

STEP = "def step(self, sample): return {'Tc': 300.0}"


@pytest.fixture
def with_law(tmp_path):
    def write(*members):
        lines = ["from exotherm.controller import Estimate, Law", "class Mine(Law):"]
        (tmp_path / "mine.py").write_text("\n".join([*lines, *(f"    {m}" for m in members)]))
        rig = TEXTBOOK.read_text(encoding="utf-8").replace(
            'law = "pi"', 'law = "mine"\nfallback = "pi"'
        )
        table = '\n[controller.laws.mine]\nkind = "mine.py:Mine"\n'
        (tmp_path / "rig.toml").write_text(rig + table, encoding="utf-8")
        return tmp_path / "rig.toml"

    return write


@pytest.mark.parametrize(
    ("member", "told"),
    [
        ("retained = ('integral')", 'Write retained = ["integral"]'),
        ("publishes = Estimate('I', '%')", "publishes should be a list"),
        ("def __init__(self): self.i = 0", "Mine.__init__ would never be called"),
    ],
)
def test_a_wrong_declaration_is_refused_with_the_remedy(with_law, member, told):
    with pytest.raises(RigError) as refusal:
        simulate(with_law(member, STEP))
    assert told in str(refusal.value)


@pytest.mark.parametrize("returned", ["300.0", "{'Q': 300.0}", "None"])
def test_a_law_that_fails_at_once_keeps_its_name_and_fails_the_run(with_law, returned):
    rig = with_law(f"def step(self, sample): return {returned}")
    result = cli("simulate", rig, "--scenario", "step", "--json")
    summary = json.loads(result.stdout)
    assert (result.exit_code, summary["law"], summary["unmet"]) == (1, "mine", [])
    assert f'return {{"Tc": a number}}, not {returned}' in summary["alarms"]["LawFallback"]


@pytest.mark.parametrize("returned", ["[1.0]", "{'J': 1.0}"])
def test_wrong_estimates_are_told_of_once(with_law, caplog, returned):
    members = ("publishes = [Estimate('I')]", f"def estimates(self): return {returned}", STEP)
    simulate(with_law(*members), duration=0.1, estimates=True)
    assert caplog.text.count("should return a dict with the keys ['I']") == 1


def test_a_key_that_every_loop_overrides_is_refused():
    with pytest.raises(RigError, match=r"no effect.*Set controller\.laws\.pi\.loops\.0\.kp"):
        simulate(TEXTBOOK, overrides={"controller.laws.pi.kp": 2})


def test_check_warns_of_an_event_after_the_end():
    result = cli("check", TEXTBOOK, "--set", "scenarios.step.events.1.at=50", "--json")
    assert "step ends at 10, before its event at 50" in json.loads(result.stdout)["warnings"]
