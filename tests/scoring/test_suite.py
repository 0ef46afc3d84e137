import json
import sys

import numpy as np
import pytest
from gymnasium.spaces import Box

import dermarket as dm
from dermarket.cli import run
from dermarket.data.tasks import catalogue
from dermarket.scoring.runs.job_runner import JobRunner
from dermarket.scoring.statistics import RESAMPLES
from dermarket.scoring.suite import running
from dermarket.scoring.suite.aggregates import Sample
from tests.scoring.markets import Exact, FailsOnThirdDay, Idle, write_market

ODD = "<i>$x^$"


@pytest.fixture(scope="module")
def tasks(steady, tmp_path_factory):
    """Exact scores 0.75 and Idle 0.5 on the first. With no battery, Exact scores 1."""
    folder = write_market(tmp_path_factory.mktemp("suite") / "bare", battery=0.0)
    return [steady, dm.load_task(data=folder)]


@pytest.fixture(scope="module")
def result(tasks):
    methods = {
        "exact": Exact,
        "runs": [Exact, Idle],
        "each": {"steady": Idle, "bare": [Exact, Exact]},
        ODD: {"steady": Exact},
    }
    return dm.suite(methods, tasks=tasks, days=10)


class Half:
    def act(self, view):
        return view.forecast[view.step] / 2 if view.phase == "commit" else 0.0


def test_the_score_is_the_mean_over_tasks_of_the_mean_over_runs(result):
    idle = result.tasks["bare"].policies["runs (run 2)"]["score"]
    scores = {name: row["score"] for name, row in result.policies.items()}
    expected = {"forecast": 0, "exact": 0.875, "runs": (2.25 + idle) / 4, "each": 0.75, ODD: None}
    assert scores == pytest.approx(expected)
    assert result.scores.loc["steady", "runs"] == pytest.approx(0.625)
    assert result.to_dict()["tasks"]["bare"] == result.tasks["bare"].to_dict()


def test_only_runs_widen_an_interval_where_days_are_alike(result):
    exact, runs = result.policies["exact"], result.policies["runs"]
    assert (exact["score_low"], exact["score_high"]) == pytest.approx((0.875, 0.875))
    assert runs["score_low"] < runs["score"] - 0.1 < runs["score"] + 0.1 < runs["score_high"]


def test_the_chance_of_being_better_counts_ties_as_half(result):
    pairs = {(p["first"], p["second"]): p for p in result.to_dict()["differences"]}
    assert pairs["exact", "runs"]["chance_better"] == 0.75
    assert (pairs["exact", "runs"]["significant"], pairs["exact", "each"]["significant"]) == (
        False,
        True,
    )


def test_the_profile_is_the_share_of_runs_above_each_level(result):
    lines = {line.get_label(): line.get_data() for line in result.plot_profile().axes[0].lines}
    assert ODD not in lines
    assert np.interp([0.4, 0.6, 0.9], *lines["each"]).tolist() == [1, 0.5, 0.5]
    assert np.interp([0.6, 0.9], *lines["runs"]).tolist() == [0.75, 0.25]


def test_a_part_of_the_suite_cannot_pass_for_the_whole(result, steady, monkeypatch):
    assert not result.to_dict()["whole_suite"]
    assert str(result).startswith(f"Not the whole suite: 2 tasks (it has {len(catalogue())})")
    assert result.policies[ODD]["missing"] == {"bare": "No policy was given for it."}
    assert f"{ODD} has no score on bare" in str(result)
    monkeypatch.setattr(running, "catalogue", lambda: {"solar-v0": ""})
    monkeypatch.setattr(running, "load_task", lambda name: steady)
    assert not dm.suite("forecast", days=2).to_dict()["whole_suite"]
    assert dm.suite("forecast").to_dict()["whole_suite"]


def test_a_task_that_a_policy_does_not_fit_is_named():
    declared = type("Agent", (), {"action_space": Box(-1, 1, (1,)), "__call__": lambda s, o: [0.0]})
    methods = {"declared": declared, "undeclared": lambda observation: [0.0], "views": Half}
    result = dm.suite(methods, tasks="solar-v0,community-v1", days=1)
    for name in ("declared", "undeclared"):
        row = result.policies[name]
        assert (row["score"], list(row["missing"])) == (None, ["community-v1"])
        assert row["tasks"] == {"solar-v0": pytest.approx(0, abs=1e-6)}
    assert result.policies["views"]["score"] == pytest.approx(result.scores["views"].mean())
    assert result.to_dict()["tasks"]["community-v1"]["timing"] == "live"


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (FailsOnThirdDay(lambda: 1 / 0), "On steady: .*ZeroDivisionError"),
        (lambda observation: [0.0] * 9, "On steady: .*shape"),
        ({"solar-v0": Exact}, "given for none of these tasks"),
    ],
)
def test_a_broken_policy_is_an_error_that_keeps_the_rest(tasks, policy, message):
    with pytest.raises(dm.PolicyError, match=message) as caught:
        dm.suite({"bad": policy, "good": Exact}, tasks=tasks, days=3)
    assert caught.value.scorecard.policies["good"]["score"] == pytest.approx(0.875)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"tasks": "soler"}, "Did you mean 'solar-v0'"),
        ({"tasks": []}, "tasks is empty"),
        ({"tasks": "solar,solar-v0"}, "two are named"),
        ({"days": 999}, "days is 999"),
        ({"policy": {"mine": {"soler-v0": Exact}}}, "Did you mean 'solar-v0'"),
        ({"policy": {"mine": []}}, "empty list of runs"),
        ({"policy": {"mine": [Exact, 7]}}, "cannot act"),
        ({"policy": {"a": [Exact, Exact], "a (run 1)": Exact}}, "names a run of another"),
    ],
)
def test_bad_arguments_are_named_before_any_play(arguments, message, monkeypatch):
    monkeypatch.setattr(JobRunner, "run", lambda self, job: pytest.fail("it played"))
    with pytest.raises(dm.InputError, match=message):
        dm.suite(**{"tasks": "solar"} | arguments, cache=False)


def test_names_stay_text_in_the_report_and_in_notebooks(result, tmp_path):
    result.report(tmp_path / "suite.html")
    for html in ((tmp_path / "suite.html").read_text(encoding="utf-8"), result._repr_html_()):
        assert "&lt;i&gt;$x^$" in html
        assert "<i>" not in html
        assert "exact scores highest on 2 tasks as chosen, with 0.875" in html


class Drawn:
    """A task whose runs' scores are given, and whose days add no doubt."""

    blocks = 10

    def __init__(self, scores):
        self.scores = scores

    def of(self, runs):
        return self.scores, np.tile(self.scores, (RESAMPLES, 1))


@pytest.mark.parametrize("shared", [False, True])
def test_intervals_from_three_runs_cover_the_true_score(shared):
    rng, covered = np.random.default_rng(0), []
    for _ in range(200):
        scores = rng.normal(0.5, 0.1, (1 if shared else 4, 3)) * np.ones((4, 1))
        tasks = {str(k): Drawn(row) for k, row in enumerate(scores)}
        _, low, high = Sample("it", tasks, dict.fromkeys(tasks, "abc"), shared, 0).score
        covered.append(low <= 0.5 <= high)
    # Plain percentiles would cover about 85% of the independent ones, and 75% of the shared.
    assert 0.9 < np.mean(covered) < 0.99


def test_the_command_names_methods_runs_and_tasks(capfd, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    here = "tests.scoring.markets"
    entries = [f"m={here}:Exact", f"m={here}:Idle", "m@spikes=nothing", f"solar={here}:Exact"]
    common = ["suite", "--tasks", "solar,spikes", "--days=1", "--baselines=nothing", "--json"]
    assert run([*common, *(f"--policy={entry}" for entry in entries)]) == 0
    out, err = capfd.readouterr()
    rows = json.loads(out)["policies"]
    assert rows["m"]["runs"]["spikes-v0"] == rows["nothing"]["runs"]["spikes-v0"]
    assert rows["m"]["runs"]["solar-v0"][0] == rows["policy"]["tasks"]["solar-v0"]
    assert len(rows["m"]["runs"]["solar-v0"]) == 2
    assert "Task 2 of 2, spikes-v0" in err
    assert run([*common, "--policy=absent-*.zip"]) == 2
    assert "no file matches" in capfd.readouterr().err


def test_an_interrupted_suite_resumes(tmp_path, monkeypatch, capfd):
    ran, run_job = [], JobRunner.run

    def stops_once(runner, job):
        ran.append(runner.task.name)
        if len(ran) == 5:
            raise KeyboardInterrupt
        return run_job(runner, job)

    monkeypatch.setattr(JobRunner, "run", stops_once)
    monkeypatch.setenv("DERMARKET_CACHE", str(tmp_path))
    command = ["suite", "--tasks=solar,spikes", "--days=1", "--baselines=none"]
    assert run(command) == 130
    assert "Run it again" in capfd.readouterr().err
    assert run(command) == 0
    assert ran[5:] == ["spikes-v0"] * 2
