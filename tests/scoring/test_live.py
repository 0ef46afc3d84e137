"""Scores under the live timing, with a schedule, and beside the ceiling."""

import json

import gymnasium
import numpy as np
import pytest

import dermarket as dm
from dermarket.cli import run
from dermarket.scoring.runs.job_runner import JobRunner
from tests.scoring.markets import FORECAST, HINDSIGHT, Exact, Idle, write_market
from tests.support import ROOT

MEMBER = {"size_mw": 4.0, "battery_mwh": 4.0}


@pytest.fixture(scope="module")
def falling(tmp_path_factory):
    """Prices are 20 until noon and 10 after it, so storage pays only across midnight."""
    folder = write_market(tmp_path_factory.mktemp("live") / "falling", late_price=10.0)
    return dm.load_task(data=folder, timing="live", episode_days=3)


@pytest.fixture(scope="module")
def live(falling):
    return dm.evaluate(Exact, task=falling, days=8)


def test_hindsight_carries_energy_across_each_midnight_within_an_episode(live):
    # Eight days are episodes of 3, 3 and 2: five midnights, each worth 4 MWh times 20 - 10.
    summary = live.to_dict()
    assert (summary["days"], summary["episodes"], summary["timing"]) == (8, 3, "live")
    assert live.oracles == {"hindsight": pytest.approx(720 + 5 * 40 / 8), "two_stage": None}
    exact = live.policies["Exact"]
    assert (exact["bidding_regret"], exact["dispatch_regret"]) == pytest.approx((25, 0), abs=1e-6)
    assert (exact["share_of_two_stage"], summary["references"]["two_stage"]) == (None, None)
    assert "Do not use" not in str(live)


def test_money_is_booked_to_its_delivery_day(live):
    assert live.daily["Exact"].tolist() == pytest.approx([720] * 8)
    assert live.daily["hindsight"][:3].tolist() == pytest.approx([680, 760, 800])
    assert live.ledger("hindsight", 1).profit == pytest.approx(2240)
    with pytest.raises(dm.InputError, match="episode_days=1"):
        live.ledger("two_stage", 0)


def test_two_stage_is_solved_for_one_day_episodes(falling):
    card = dm.evaluate("nothing", task=falling, episode_days=1, bid_levels=3, days=2)
    assert card.oracles == pytest.approx({"hindsight": 720, "two_stage": 720}, rel=1e-3)


@pytest.mark.parametrize("task", ["hybrid-v1", "community-v1", "impact-v1", "offers-v1"])
def test_a_live_task_is_scored_as_it_is_played_and_saves_whole(task, tmp_path):
    def policy(observation):
        return np.sin(observation.sum() + np.arange(env.action_space.shape[0]))

    task = dm.load_task(task, episode_days=2)
    env = gymnasium.make(f"dermarket/{task.rule.title()}-v1", task=task, split="test")
    card = dm.evaluate(policy, task=task, days=2)
    observation, total, over = env.reset(options={"day": card.dates[0]})[0], 0.0, False
    while not over:
        observation, reward, over, _, _ = env.step(policy(observation))
        total += reward
    row, ledger = card.policies["policy"], env.unwrapped.ledger()
    assert row["profit"] == pytest.approx(total / 2)
    assert min(row["bidding_regret"], row["dispatch_regret"]) > 0
    energy = ledger.problem.generation.sum() + ledger.problem.load.sum()
    assert row["imbalance_share"] == pytest.approx(np.abs(ledger.position.sum(2)).sum() / energy)
    card.save(tmp_path / "card.nc")
    loaded = dm.load(tmp_path / "card.nc")
    assert loaded.to_dict() == card.to_dict()
    assert loaded.ledger("policy", 1).profit == pytest.approx(total)
    assert loaded.earnings("policy")["earnings"].sum() == pytest.approx(total / 2)


def test_alone_is_the_forecast_baseline_under_rule_individual():
    options = {"task": "community-v1", "days": 2}
    alone = dm.evaluate("forecast", **options).earnings()["alone"].sum()
    apart = dm.evaluate("forecast", rule="individual", **options).policies["forecast"]
    assert alone == pytest.approx(apart["profit"])


def test_imbalance_is_the_missed_energy_over_output(card):
    shares = {name: row["imbalance_share"] for name, row in card.policies.items()}
    assert shares == pytest.approx({"forecast": 0.5, "nothing": 1, "Exact": 0, "Idle": 8 / 48})


def test_members_that_settle_alone_do_not_net_their_imbalance():
    shares = [
        dm.evaluate("forecast", rule=rule, days=1).policies["forecast"]["imbalance_share"]
        for rule in ("individual", "pooled", "peer")
    ]
    assert shares[0] > shares[1] == pytest.approx(shares[2])


def test_intervals_resample_whole_episodes(falling):
    card = dm.evaluate(Exact, task=falling, days=15)
    hindsight = card.to_dict()["references"]["hindsight"]
    # Days differ within an episode, but every episode is the same.
    assert hindsight["profit_low"] == pytest.approx(hindsight["profit_high"])
    assert not card.difference("Exact", "forecast")["significant"]
    assert "fewer than 6 episodes" in " ".join(card.to_dict()["notes"])
    assert dm.evaluate(Exact, task=falling).difference("Exact", "forecast")["significant"]


def test_a_failure_names_the_day_within_its_episode(falling, live):
    class Fails(Exact):
        def act(self, view):
            return np.nan if (view.day, view.phase, view.step) == (1, "dispatch", 3) else 0.0

    with pytest.raises(dm.PolicyError, match=f"on day {live.dates[1]}, dispatch step 3"):
        dm.evaluate(Fails, task=falling, days=8)


def test_each_game_has_its_own_cache_entries(falling, tmp_path, monkeypatch):
    ran, run_job = [], JobRunner.run
    monkeypatch.setattr(JobRunner, "run", lambda self, job: ran.append(job) or run_job(self, job))
    games = [{}, {}, {"da_price_known": True}, {"imbalance_price_known": True}, {"schedule": True}]
    played = []
    for game in games:
        ran.clear()
        dm.evaluate("forecast", task=falling, days=3, cache=tmp_path, **game)
        played.append([job.player for job in ran])
    both = ["hindsight", "forecast"]
    assert played == [both, [], ["forecast"], ["forecast"], both]


def test_a_scorecard_states_its_game_and_its_data(card, live, steady_folder):
    again = dm.evaluate("nothing", data=steady_folder, days=1, timing="live", pricing="dual")
    prints = [one.to_dict()["fingerprint"] for one in (card, again, live)]
    assert prints[0] == prints[1] != prints[2]
    assert "pricing dual, timing live" in str(again)
    assert prints[0] in str(card)
    assert "no real trader can" in " ".join(card.to_dict()["notes"])


def test_only_scorecards_that_the_first_release_would_misread_have_version_2(card, live, tmp_path):
    for scorecard, version in ((card, 1), (live, 2)):
        scorecard.save(tmp_path / "card.json")
        assert json.loads((tmp_path / "card.json").read_text())["format_version"] == version


def test_a_scorecard_of_format_1_gains_what_can_be_derived(tmp_path):
    saved = dm.load(ROOT / "tests" / "scoring" / "format-1" / "scorecard.nc")
    assert (saved.to_dict()["timing"], saved.to_dict()["fingerprint"]) == ("notes", None)
    assert saved.policies["forecast"]["imbalance_share"] == pytest.approx(0.5)
    saved.report(tmp_path / "report.html")
    assert "fingerprint not recorded" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("suffix", [".nc", ".json"])
def test_a_scorecard_of_format_2_still_opens(suffix):
    saved = dm.load(ROOT / "tests" / "scoring" / "format-2" / f"scorecard{suffix}")
    assert saved.oracles == {"hindsight": pytest.approx(740), "two_stage": None}
    assert saved.ledger("Exact", 1).profit == pytest.approx(1440)


def test_episodes_out_of_order_are_refused(live):
    with pytest.raises(dm.InputError, match="episodes are not numbered in order"):
        dm.Scorecard.from_dataset(live.dataset.assign(episode=live.dataset["episode"] * 2))


@pytest.mark.parametrize("rule", ["pooled", "peer"])
def test_a_schedule_is_paid_for_and_hindsight_keeps_to_its_own(steady_folder, rule):
    flows = {0: 2.0, 1: 2.0, 12: -4.0}

    class Unscheduled(Idle):
        def act(self, view):
            return super().act(view) if view.phase == "commit" else flows.get(view.step, 0.0)

    class Scheduled(Unscheduled):
        def act(self, view):
            own = super().act(view)
            return [own, flows.get(view.step, 0.0)] if view.phase == "commit" else own

    portfolio = {"redispatch_cost_per_mwh": 3.0, "members": {"site": MEMBER}}
    options = {"data": steady_folder, "portfolio": portfolio, "rule": rule, "days": 1}
    card = dm.evaluate([Scheduled, Unscheduled], schedule=True, **options)
    profits = card.daily.iloc[0].to_dict()
    assert profits.pop("two-stage") == pytest.approx(HINDSIGHT, rel=1e-3)
    expected = {"forecast": FORECAST, "Scheduled": HINDSIGHT, "Unscheduled": HINDSIGHT - 8 * 3}
    assert profits == pytest.approx(expected | {"hindsight": HINDSIGHT})
    assert card.policies["Unscheduled"]["bidding_regret"] == pytest.approx(24)
    assert card.ledger("Unscheduled", 0).redispatch == pytest.approx(-24)
    assert dm.evaluate(Unscheduled, **options).policies["Unscheduled"]["score"] == pytest.approx(1)


def test_the_command_takes_the_live_keys(steady_folder, capfd):
    flags = "--timing live --episode-days 2 --da-price-known --imbalance-price-hidden --schedule"
    common = ["compare", "--data", str(steady_folder), "--days=3", "--baselines=none", "--json"]
    assert run([*common, *flags.split()]) == 0
    result = json.loads(capfd.readouterr().out)
    keys = ("episodes", "da_price_known", "imbalance_price_known", "schedule")
    assert [result[key] for key in keys] == [2, True, False, True]


def low(observation):
    return [-0.2, 0.0]


@pytest.fixture(scope="module")
def bounded():
    return dm.evaluate(["nothing", low], task="solar-v0", timing="live", days=1, ceiling=True)


@pytest.mark.slow
def test_the_ceiling_lies_between_the_policies_and_hindsight(bounded):
    ceiling = bounded.ceiling
    rows = ceiling["policies"]
    assert list(rows) == ["forecast", "nothing", "low"]
    assert max(row["profit"] for row in rows.values()) < ceiling["low"] <= ceiling["profit"]
    assert ceiling["profit"] <= ceiling["high"] < ceiling["hindsight"]
    gain, room = (one["profit"] - rows["forecast"]["profit"] for one in (rows["low"], ceiling))
    assert rows["low"]["share"] == pytest.approx(gain / room)
    assert bounded.to_dict()["episode_days"] == 1
    assert "one-day episodes only" in " ".join(str(bounded).split())


@pytest.mark.slow
def test_the_ceiling_is_cached_saved_and_reported(bounded, tmp_path, monkeypatch):
    monkeypatch.setattr(JobRunner, "run", lambda self, job: pytest.fail(f"{job} ran again"))
    again = dm.evaluate("nothing", task="solar-v0", timing="live", days=1, ceiling=True).ceiling
    assert again["policies"]["nothing"] == bounded.ceiling["policies"]["nothing"]
    bounded.save(tmp_path / "card.json")
    dm.load(tmp_path / "card.json").report(tmp_path / "report.html")
    assert dm.load(tmp_path / "card.json").ceiling == bounded.ceiling
    assert "What is left to win" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_ceiling_that_would_be_no_bound_is_refused(steady):
    with pytest.raises(dm.InputError, match="law"):
        dm.evaluate(task=steady, ceiling=True)
    with pytest.raises(dm.InputError, match="one-day episodes only"):
        dm.evaluate(task="hybrid-v1", episode_days=7, ceiling=True)
    with pytest.raises(dm.InputError, match="not worked out for a battery schedule"):
        dm.evaluate(schedule=True, ceiling=True)


def test_a_live_scorecard_that_lost_its_timing_does_not_pass_for_an_old_one(live, tmp_path):
    live.save(path := tmp_path / "card.json")
    content = json.loads(path.read_text())
    del content["attributes"]["timing"]
    path.write_text(json.dumps(content))
    with pytest.raises(dm.InputError, match="lacks 'timing'"):
        dm.load(path)


def test_one_episode_is_shown_with_no_interval(falling, live):
    one = str(dm.evaluate(Exact, task=falling, days=3))
    assert "One episode gives no interval" in one
    rows = [line for line in one.splitlines() if line.startswith("Exact ") and "  " in line]
    assert rows and not any(" to " in row for row in rows)
    assert "The 95% interval of that difference is" in str(live)
