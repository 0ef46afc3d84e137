import json
import runpy
import sys
import tomllib

import pytest

import dermarket as dm
from tests.scoring.markets import Exact, Idle
from tests.support import ROOT

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def reference():
    return runpy.run_path(str(ROOT / "baselines" / "reference.py"))


def test_the_comparison_script_scores_its_policy(steady_folder, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["compare.py", "--data", str(steady_folder), "--days", "1"])
    runpy.run_path(str(ROOT / "baselines" / "compare.py"), run_name="__main__")
    # It bids 2.4 MW of 2, with an empty battery: 24 * (2.4 * 40 - 0.4 * 60) - 1440.
    assert "Cautious over forecast: +288 a day" in capsys.readouterr().out


def test_the_reference_script_writes_scores_and_keeps_other_cases(reference, tmp_path):
    for case, ceiling in (("spikes-v0", "0"), ("solar-v0", "1")):
        options = ["--days", "1", "--ceiling-days", ceiling, "--root", str(tmp_path)]
        reference["main"](["--only", case, *options])
    cases = json.loads((tmp_path / "baselines" / "reference.json").read_text())["cases"]
    page = (tmp_path / "docs" / "reference.md").read_text(encoding="utf-8")
    assert list(cases) == ["solar-v0", "spikes-v0"]
    assert cases["solar-v0"]["policies"] == dm.evaluate(task="solar-v0", days=1).policies
    assert f"| hindsight\\* | {cases['solar-v0']['oracles']['hindsight']:,.0f}" in page
    assert all(text in page for text in ("## spikes-v0", "SMARD.de", "see the future"))
    assert f"| {cases['solar-v0']['ceiling']['profit']:,.0f} |" in page
    assert (tmp_path / "docs" / "images" / "headroom.png").is_file()


def test_a_missing_market_is_refused_before_any_work(reference, tmp_path):
    with pytest.raises(dm.InputError, match="germany"):
        reference["main"](["--markets", str(tmp_path), "--root", str(tmp_path)])
    assert list(tmp_path.iterdir()) == []


def test_a_case_is_separated_only_if_every_gain_is_clear(reference, card, steady):
    verdict = reference["separation"](card)
    assert (verdict["best_causal"], verdict["separated"]) == ("Exact", True)
    assert [gain["difference"] for gain in verdict["gains"]] == pytest.approx([480, 480, 160])

    class Perfect(Idle):
        def act(self, view):
            return super().act(view) if view.phase == "commit" else 2.0 - view.commitment[view.step]

    solved = dm.evaluate(["nothing", Exact, Perfect], task=steady, days=10)
    assert solved.policies["Perfect"]["score"] == pytest.approx(1)
    assert not reference["separation"](solved)["separated"]


def test_the_citation_has_the_packages_version_and_licence():
    lines = (ROOT / "CITATION.cff").read_text(encoding="utf-8").splitlines()
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert {f"version: {dm.__version__}", f"license: {project['license']}"} <= set(lines)
