import json
import sys
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dermarket as dm
from dermarket.oracles import routes
from dermarket.policies import StochasticDP
from dermarket.scoring.evaluation import chosen_episodes
from dermarket.scoring.runs.references import _break_bid_ties
from dermarket.simulation import BidOnly, DispatchOnly, SubGames
from tests.scoring.markets import (
    FORECAST,
    HINDSIGHT,
    Exact,
    FailsOnThirdDay,
    Random,
    write_market,
)
from tests.support import ROOT, random_problem, seeds


def test_scores_match_the_hand_worked_market(card):
    assert card.oracles == pytest.approx({"hindsight": HINDSIGHT, "two_stage": HINDSIGHT}, rel=1e-3)
    assert card.policies["forecast"]["profit"] == pytest.approx(FORECAST)
    assert card.policies["forecast"]["score"] == 0
    exact = card.policies["Exact"]
    assert [exact[key] for key in ("score", "score_low", "score_high")] == pytest.approx([0.75] * 3)
    assert exact["share_of_two_stage"] == pytest.approx(1920 / card.oracles["two_stage"])
    assert exact["worst_days"] == pytest.approx(1920)


@pytest.mark.parametrize(("name", "regrets"), [("Exact", [160, 0]), ("Idle", [0, 320])])
def test_regret_falls_on_the_stage_that_caused_it(card, name, regrets):
    row = card.policies[name]
    assert [row["bidding_regret"], row["dispatch_regret"]] == pytest.approx(regrets, abs=1e-4)
    assert row["regret"] == pytest.approx(sum(regrets))


def test_only_real_differences_on_enough_days_are_significant(card, steady):
    gain = card.difference("Exact", "Idle")
    assert (gain["difference"], gain["significant"]) == (pytest.approx(160), True)
    assert not card.difference("nothing", "forecast")["significant"]
    few = dm.evaluate(Exact, task=steady, days=3)
    assert not few.difference("Exact", "forecast")["significant"]
    assert "fewer than 10 days" in str(few)


def test_profits_are_what_a_user_gets_from_the_environment():
    def policy(observation):
        return np.tanh(observation.sum(keepdims=True))

    scored = dm.evaluate(policy, days=2)
    env = gymnasium.make("dermarket/Pooled-v0", split="test")
    for date, expected in zip(scored.dates, scored.daily["policy"], strict=True):
        observation, _ = env.reset(options={"day": date})
        total, over = 0.0, False
        while not over:
            observation, reward, over, _, _ = env.step(policy(observation))
            total += reward
        assert total == pytest.approx(expected)
        assert scored.ledger("policy", date).profit == pytest.approx(expected)


@pytest.mark.parametrize("rule", ["individual", "pooled", "shared", "peer"])
def test_each_rule_is_scored_against_its_own_oracle(rule):
    task = dm.load_task("mixed-v0")
    scored = dm.evaluate("newsvendor", task=task, rule=rule, days=1)
    formulation = {"shared": "storage-settlement", "peer": "rt-compact"}.get(rule)
    formulation = formulation or f"storage-{'aggregate' if rule == 'pooled' else rule}"
    day = task.actual(chosen_episodes(task, "test", 1)[0][0])
    assert scored.oracles["hindsight"] == pytest.approx(dm.solve(day, formulation, gap=0).objective)


@pytest.mark.parametrize("rule", ["individual", "pooled", "shared", "peer"])
@settings(max_examples=8)
@given(seed=seeds)
def test_of_equal_hindsight_bids_the_delivered_energy_is_kept(rule, seed):
    terms = {"charging": "surplus", "min_commitment": 0, "max_commitment": 40}
    day = random_problem(seed, scenarios=1, own_battery_first=False, curtailment=True, **terms)
    surplus, penalty = dm.imbalance_prices(day.da_price, day.rt_price, "dual")
    day = day.replace(rt_price=surplus, penalty_price=penalty)
    solved = routes.hindsight(day, rule).ledger
    plain = _break_bid_ties(solved)
    unsold = day.generation[0].sum(axis=1) - (plain.plan.flow[0] + plain.plan.commitment).sum(
        axis=1
    )
    assert plain.profit == pytest.approx(solved.profit)
    assert unsold[day.da_price > 0] == pytest.approx(0, abs=1e-6)


@settings(max_examples=5)
@given(seeds)
def test_no_random_policy_has_a_negative_regret(seed):
    row = dm.evaluate(Random, task="spikes-v0", days=2, seed=seed).policies["Random"]
    assert row["bidding_regret"] >= 0
    assert row["dispatch_regret"] > 0
    assert row["score_low"] <= row["score"] <= row["score_high"] < 1


@given(st.data())
def test_days_are_distinct_and_spread_over_the_split(steady, data):
    known = steady.split("test")
    count = data.draw(st.integers(1, len(known)))
    chosen = np.array([day for day, _ in chosen_episodes(steady, "test", count)])
    assert len(set(chosen) & set(known)) == count
    assert np.diff([known[0], *chosen, known[-1]]).max() <= np.ceil(len(known) / count)


def test_seeds_reach_policies_and_are_averaged(steady):
    def global_draws(observation):
        return np.random.uniform(-1, 1, 1)

    def profits(**options):
        rows = dm.evaluate([Random, global_draws], task=steady, days=2, **options).policies
        return rows["Random"], rows["global_draws"]

    before = np.random.get_state()[1].copy()
    for first, second, both in zip(profits(), profits(seed=1), profits(seeds=2), strict=True):
        assert first["profit"] != second["profit"]
        assert both["seed_profits"] == [first["profit"], second["profit"]]
        assert both["profit"] == pytest.approx((first["profit"] + second["profit"]) / 2)
    assert (np.random.get_state()[1] == before).all()


def test_fit_sees_only_training_days(steady):
    class Learner(Exact):
        def fit(self, training, rule):
            self.seen = (training.dates[-1], rule)

    learner = Learner()
    dm.evaluate(learner, task=steady, days=1)
    assert learner.seen == (steady.dates[steady.split("train")[-1]], "pooled")


@pytest.mark.parametrize(
    "reset",
    [
        lambda self: self.calls.append("none"),
        lambda self, mask=None, **others: self.calls.append(mask or "none"),
        lambda self, number: self.calls.append(type(number)),
        lambda self, *, seed=None: self.calls.append(type(seed)),
    ],
)
def test_reset_is_called_once_a_day_in_the_form_that_it_takes(steady, reset):
    policy = type("Resets", (Exact,), {"reset": reset, "calls": []})
    dm.evaluate(policy, task=steady, days=2)
    assert policy.calls in (["none"] * 2, [int] * 2)


def test_policies_of_one_name_are_kept_apart(steady):
    def forecast(observation):
        return np.ones(1)

    scored = dm.evaluate([Exact(), Exact(), forecast], task=steady, days=1)
    assert list(scored.policies) == ["forecast", "Exact", "Exact-2", "forecast-2"]


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda: 1 / 0, "ZeroDivisionError.*test_evaluation.py, line"),
        (lambda: np.nan, "(?i:nan)"),
        (lambda: np.zeros(3), "shape"),
        (lambda: None, ""),
        (sys.exit, "SystemExit"),
    ],
)
def test_a_failing_policy_is_named_and_finished_results_are_kept(steady, fault, cause):
    dates = [str(steady.dates[day]) for day, _ in chosen_episodes(steady, "test", 4)]
    place = f"Policy 'bad' failed on day {dates[2]}, dispatch step 5: .*{cause}"
    with pytest.raises(dm.PolicyError, match=place) as caught:
        dm.evaluate({"bad": FailsOnThirdDay(fault), "good": Exact}, task=steady, days=4)
    kept = caught.value.scorecard.to_dict()
    assert (kept["days"], list(kept["policies"])) == (4, ["forecast", "good"])
    assert kept["failures"]["bad"]["finished"] == pytest.approx(dict.fromkeys(dates[:2], 1920))
    with pytest.raises(dm.InputError, match="'bad' failed, so it has no figures"):
        caught.value.scorecard.ledger("bad", 0)


def test_a_failing_fit_is_named(steady):
    class Unfit(Exact):
        def fit(self, training, rule):
            raise KeyError("weights")

    with pytest.raises(dm.PolicyError, match=r"'Unfit' failed in fit.*KeyError") as caught:
        dm.evaluate(Unfit, task=steady, days=1)
    assert caught.value.scorecard.oracles["hindsight"] == pytest.approx(HINDSIGHT)


def test_a_score_with_nothing_to_gain_is_undefined(tmp_path):
    folder = write_market(tmp_path, forecast=2.0, battery=0.0)
    scored = dm.evaluate("nothing", data=folder, days=2)
    row = json.loads(scored.to_json())["policies"]["nothing"]
    assert (row["profit"], row["score"], row["score_low"]) == (pytest.approx(1440), None, None)
    assert "Scores are undefined" in str(scored)


def with_bound(monkeypatch, change):
    solve = routes.hindsight

    def altered(*arguments):
        outcome = solve(*arguments)
        return replace(outcome, bound=outcome.bound + change)

    monkeypatch.setattr(routes, "hindsight", altered)


def test_an_open_gap_is_scored_against_the_bound_and_said(steady, monkeypatch):
    with_bound(monkeypatch, 320)
    scored = dm.evaluate(Exact, task=steady, days=2, cache=False)
    assert scored.policies["Exact"]["score"] == pytest.approx(480 / 960)
    assert scored.to_dict()["gaps"]["hindsight"] == pytest.approx(320 / HINDSIGHT)
    assert "gap on 2 days" in str(scored)


def test_a_policy_above_the_bound_is_flagged(card):
    assert "Do not use" not in str(card)
    broken = card.dataset.copy(deep=True)
    broken["bound"].loc[{"player": "hindsight"}] = 1900
    assert "Do not use these figures" in str(dm.Scorecard(broken))


def test_a_tiny_time_limit_still_gives_a_bound():
    options = {"task": "peer-v0", "days": 1, "cache": False}
    rushed = dm.evaluate("nothing", time_limit=1e-6, **options)
    found = dm.evaluate("nothing", **options).to_dict()["gaps"]["hindsight_found"]
    assert rushed.oracles["hindsight"] >= found - 1e-6 > 0
    assert rushed.to_dict()["gaps"]["hindsight_found"] > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"days": 500}, "days is 500, but the test split of 'steady' has"),
        ({"days": 0}, "days is 0"),
        ({"days": 2.5}, "days is 2.5"),
        ({"seed": -1}, "seed is -1"),
        ({"seeds": 10**9}, "seeds is"),
        ({"rule": "pear"}, "Did you mean 'peer'"),
        ({"split": "tests"}, "Did you mean 'test'"),
        ({"time_limit": float("nan")}, "time_limit is nan"),
        ({"workers": 0}, "workers is 0"),
        ({"cache": 3}, "cache is 3"),
        ({"cache": ""}, "cache is ''"),
        ({"policy": "newsvender"}, "Did you mean 'newsvendor'"),
        ({"policy": 7}, "cannot act"),
        ({"policy": []}, "policy is empty"),
        ({"policy": {"forecast": Exact()}}, "names one of the references"),
        ({"policy": FailsOnThirdDay}, "class was called with no arguments"),
    ],
)
def test_bad_arguments_are_named(steady, arguments, message):
    with pytest.raises(dm.InputError, match=message):
        dm.evaluate(task=steady, **arguments)


@pytest.mark.parametrize("suffix", [".nc", ".json"])
def test_a_scorecard_saves_and_loads(card, tmp_path, suffix):
    card.save(tmp_path / f"card{suffix}")
    loaded = dm.load(tmp_path / f"card{suffix}")
    assert loaded.to_dict() == card.to_dict()
    assert loaded.ledger("Idle", 3).profit == pytest.approx(1760)


@pytest.mark.parametrize("suffix", [".nc", ".json"])
def test_a_scorecard_of_format_1_still_opens(suffix):
    saved = dm.load(ROOT / "tests" / "scoring" / "format-1" / f"scorecard{suffix}")
    assert saved.oracles["hindsight"] == pytest.approx(HINDSIGHT)
    assert saved.policies["forecast"]["profit"] == pytest.approx(FORECAST)
    assert saved.ledger("Idle", 1).profit == pytest.approx(1760)


def test_a_scorecard_with_a_part_missing_is_refused(card, tmp_path):
    card.save(path := tmp_path / "card.json")
    content = json.loads(path.read_text())
    del content["variables"]["flow"]
    path.write_text(json.dumps(content))
    with pytest.raises(dm.InputError, match=r"card\.json.*lacks flow"):
        dm.load(path)


@pytest.mark.parametrize(
    "predict",
    [
        lambda self, observation: np.full(1, -0.5),
        lambda self, state: (np.full(1, -0.5 + 0 * state[0]), None),
        lambda self, observation, deterministic=False: [-0.5 * deterministic],
        lambda self, *arguments, **keywords: ([-0.5 * keywords["deterministic"]], None),
    ],
)
def test_predict_is_called_in_the_form_that_it_takes(steady, predict):
    policies = {"object": type("Agent", (), {"predict": predict}), "plain": lambda _: [-0.5]}
    daily = dm.evaluate(policies, task=steady, days=1).daily
    assert daily["object"].item() == daily["plain"].item()


def test_a_recurrent_agent_keeps_its_state_for_one_day(steady):
    calls = []

    class Recurrent:
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            calls.append((state, episode_start.item()))
            return np.zeros(1), (state or 0) + 1

    dm.evaluate(Recurrent, task=steady, days=2)
    assert calls == [(turn or None, turn == 0) for turn in range(48)] * 2


def test_a_policy_that_samples_with_torch_is_seeded(steady):
    torch = pytest.importorskip("torch")
    before = torch.get_rng_state()
    cards = [dm.evaluate(lambda _: torch.rand(1), task=steady, days=1, seed=s) for s in (0, 0, 1)]
    first, again, other = (card.daily["lambda"].item() for card in cards)
    assert first == again != other
    assert torch.equal(before, torch.get_rng_state())


def test_agents_of_the_sub_games_score_what_they_earn_there():
    def bidder(observation):
        return np.tanh(observation.reshape(24, -1).sum(axis=1) - 2)

    def dispatcher(observation):
        return np.sin(observation.sum(keepdims=True))

    policies = {
        "bids": SubGames(bidder),
        "dispatches": SubGames(dispatcher=dispatcher),
        "both": SubGames(bidder, dispatcher),
        "halves": SubGames(StochasticDP, StochasticDP),
        "whole": "stochastic-dp",
    }
    scored = dm.evaluate(policies, days=1)
    for name, env, agent in (
        ("bids", BidOnly(gymnasium.make("dermarket/Pooled-v0")), bidder),
        ("dispatches", DispatchOnly(gymnasium.make("dermarket/Pooled-v0")), dispatcher),
        ("both", BidOnly(gymnasium.make("dermarket/Pooled-v0"), dispatcher), bidder),
    ):
        observation, info = env.reset(options={"day": scored.dates[0]})
        while "profit" not in info:
            observation, *_, info = env.step(agent(observation))
        assert scored.policies[name]["profit"] == pytest.approx(info["profit"])
    assert scored.daily["halves"].item() == pytest.approx(scored.daily["whole"].item())


def test_scores_on_training_days_say_so(card, steady):
    assert "training day" not in str(card)
    notes = dm.evaluate("nothing", task=steady, split="train", days=2).to_dict()["notes"]
    assert any("include 2 training days" in note for note in notes)


def test_what_the_task_assumed_travels_with_the_scores_but_its_folder_does_not(tmp_path):
    folder = write_market(tmp_path / "private place" / "market")
    (folder / "portfolio.toml").write_text('currency = "EUR"')
    scored = dm.evaluate("nothing", data=folder, days=1)
    scored.report(page := tmp_path / "report.html")
    for text in (scored.to_json(), page.read_text(encoding="utf-8")):
        assert "10 MW" in text
        assert "private place" not in text
