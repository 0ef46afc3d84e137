"""The premium, from a problem to a bid. `test_every_term.py` has what all terms share."""

from dataclasses import replace

import gymnasium
import numpy as np
import pandas as pd
import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

import dermarket as dm
from dermarket.data.tasks.continuations import SyntheticDay
from dermarket.market.ledger import settle
from dermarket.market.plan import Plan
from dermarket.market.priced_step import best_spills, step_money
from dermarket.oracles import routes
from dermarket.oracles.catalogue import ORACLE_FOR_RULE
from dermarket.oracles.general.solving import solve_general
from dermarket.oracles.outcome import Goal
from dermarket.oracles.request import Request
from dermarket.policies import BASELINES, Newsvendor, Rolling, StochasticDP
from dermarket.policies.parties import party_premium
from dermarket.scoring.ceiling.distribution import draw_continuations
from dermarket.simulation import BidOnly, LiveMarketEnv, ShapedReward
from dermarket.simulation.parallel import parallel_env
from tests.advice import markets
from tests.market.test_priced_step import first_step, settled
from tests.policies.play import play
from tests.support import cases, random_terms_problem, seeds

# Only the second member's output is worth selling at -20.
PAIR = dm.Problem(
    generation=[[[6, 2]]],
    da_price=[-20],
    rt_price=[[-30]],
    penalty_price=[5],
    curtailment="dispatch",
    premium=[0, 40],
    labels={"member": ["old", "new"]},
)
STOPPING = {"premium_per_mwh": 30, "premium_stops_below_zero": True}


def uncertain_pair(**arrays):
    prices = {"da_price": [-20], "rt_price": [[-30]] * 2, "penalty_price": [5]}
    return dm.Problem(**prices, **arrays, curtailment="dispatch")


def market(member=STOPPING, cheaper=50, **terms):
    """A synthetic market whose prices are often negative, with a premium for `solar` alone."""
    whole = markets.market(curtailment=True, charging="grid", pricing="dual", **terms)
    members = dict(whole.portfolio.members)
    members["solar"] = members["solar"].model_copy(update=member)
    return replace(markets.with_terms(whole, members=members), prices=whole.prices - cheaper)


@pytest.fixture(scope="module")
def task():
    return dm.load_task(data=market(), episode_days=2)


@pytest.mark.parametrize("case", cases("stack"), ids=lambda case: case["name"])
def test_the_reference_plans_replay(case):
    problem = dm.Problem(**case["problem"])
    for formulation, optimum in case["objective"].items():
        ledger = dm.replay(problem, dm.solve(problem, formulation, gap=0))
        assert ledger.profit == pytest.approx(optimum, rel=1e-5), formulation


@pytest.mark.parametrize(
    ("formulation", "profit", "premium"),
    [("individual", 40, 80), ("settlement", 40, 80), ("rt-compact", 40, 80), ("aggregate", 0, 0)],
)
@pytest.mark.parametrize("method", ["auto", "quick"])
def test_by_hand(formulation, profit, premium, method):
    ledger = dm.solve(PAIR, formulation, method=method).ledger
    assert (ledger.profit, ledger.premium) == pytest.approx((profit, premium), abs=1e-6)


def test_output_that_would_be_spilled_as_surplus_is_sold_a_day_ahead():
    solution = dm.solve(PAIR.replace(rt_price=[[-60]]), "individual", method="quick")
    assert (solution.objective, solution.bound) == pytest.approx((40, 40))


def test_the_bound_counts_a_negative_one_that_discharge_avoids_behind_a_connection():
    # 5 MWh are exported at 30. The 3 that come from the battery avoid a premium of -10.
    problem = uncertain_pair(generation=[[[5, 0]], [[6, 0]]], premium=[-10, 0]).replace(
        da_price=[30],
        penalty_price=[90],
        storage_capacity=[3, 0],
        initial_charge=[3, 0],
        max_export=5,
    )
    solution = dm.solve(problem, "storage-settlement", method="quick")
    assert (solution.objective, solution.bound) == pytest.approx((130, 130), rel=1e-2)
    assert solution.bound >= 130 - 1e-9


def test_newsvendor_stores_a_surplus_that_it_would_not_spill():
    prices = {"da_price": [-30, 20], "rt_price": [[-30, 20]], "penalty_price": [90, 90]}
    terms = {"curtailment": "dispatch", "charging": "grid", "max_commitment": 0, "premium": 40}
    day = dm.Problem(generation=[[[4], [0]]], storage_capacity=4, **prices, **terms)
    ledger, _ = play(Newsvendor(), LiveMarketEnv("individual", problem=day))
    assert ledger.profit == pytest.approx(4 * (40 + 20))


def test_it_goes_to_the_member_that_earns_it():
    plan = Plan(np.array([[0.0, 2.0]]), np.zeros((1, 1, 2)), spill=np.array([[[6.0, 0.0]]]))
    assert dm.allocate(settle(PAIR, "shared", plan)).to_dict() == {"old": 0, "new": 2 * (40 - 20)}


def test_the_pooled_premium_is_the_output_weighted_mean_and_0_with_no_output():
    days = {"da_price": [1, 1], "rt_price": [[1, 1]] * 2, "penalty_price": [1, 1]}
    problem = dm.Problem(generation=[[[6, 2], [0, 0]], [[0, 1], [3, 3]]], premium=[20, 40], **days)
    assert problem.pooled().premium[..., 0].tolist() == [[25, 0], [40, 30]]


def test_a_ledger_without_one_has_no_entry_for_it():
    ledger = dm.solve(PAIR.replace(premium=0), "individual").ledger
    assert (ledger.premium, "premium" in repr(ledger), ledger.money.shape[2]) == (0, False, 7)


def test_a_scenario_without_one_replays_beside_others():
    problem = uncertain_pair(generation=[[[6, 2]]] * 2, premium=[[[0, 0]], [[0, 80]]])
    solution = dm.solve(problem, "settlement", gap=0)
    assert dm.replay(problem, solution).entries == pytest.approx(solution.ledger.entries)
    assert solution.ledger.premium == pytest.approx(80)


@pytest.mark.parametrize("rule", ["pooled", "shared"])
@pytest.mark.parametrize("policy", [Newsvendor, Rolling, StochasticDP])
def test_a_premium_that_moves_with_output_is_expected_on_that_output(rule, policy):
    # Whichever member has output earns 30, though each one's mean premium is 15.
    problem = uncertain_pair(generation=[[[10, 0]], [[0, 10]]], premium=[[[30, 0]], [[0, 30]]])
    env = LiveMarketEnv(rule, problem=problem)
    assert play(policy(), env, scenario=1)[0].profit == pytest.approx(100, rel=0.02)
    if rule == "pooled":
        assert env.reset(seed=0)[0][-1] == pytest.approx(2 - 20 / 30)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"curtailment": True}, 'premium cannot go with curtailment=True.*curtailment="dispatch"'),
        ({"premium": [1, 2, 3]}, r"premium has shape \(3,\)"),
        ({"premium": pd.Series([1, 2]).rename_axis("time")}, "Series over time.*DataFrame"),
        ({"premium": [1, np.nan]}, "premium is nan at member new"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(dm.InputError, match=message):
        PAIR.replace(**changes)


def test_a_table_over_time_and_members_is_read_by_its_labels():
    table = pd.DataFrame({"old": [0], "new": [40]}).rename_axis("time")
    assert PAIR.replace(premium=table) == PAIR


@pytest.mark.parametrize("options", [{"reading": "printed"}, {"method": "big-m"}])
def test_the_notes_models_refuse_it(options):
    problem = PAIR.replace(curtailment=False)
    with pytest.raises(dm.InputError, match=r"premium: .*no rows"):
        dm.solve(problem, "individual", **options)
    assert dm.solve(problem, "individual").objective == 8 * -20 + 80


@pytest.mark.parametrize("rule", ORACLE_FOR_RULE)
def test_a_fast_route_takes_it(rule):
    assert routes.route_for(Request(PAIR, rule)) is not None


def test_an_extensions_own_solve_counts_the_whole_premium():
    objectives = []

    def solve_inside(model):
        model.solve("highs", output_flag=False)
        objectives.append(model.objective.value)

    assert [dm.solve(PAIR, "settlement", extend=solve_inside).objective] == objectives == [40]


@given(seeds, st.sampled_from(["shared", "peer"]), st.sampled_from([2, 3, 11]))
def test_the_bound_holds_when_members_spill_in_merit_order(seed, rule, members):
    rng, terms = np.random.default_rng(seed), {"curtailment": "dispatch", "price_impact": 0}
    terms |= {"storage_capacity": 3 * (np.arange(members) == 0), "initial_charge": 0}
    terms |= {"premium": rng.integers(-30, 70, members)}
    problem = random_terms_problem(seed, 2, 2, members, **terms)
    prices = {n: getattr(problem, n) - 50 for n in ("da_price", "rt_price", "penalty_price")}
    request = Request(problem.replace(**prices), rule)
    feasible = solve_general(request, Goal(1e-2)).objective
    assert routes.answer(request, Goal(1e-4), exact=False).bound >= feasible - 1e-4


@given(seeds)
def test_no_spill_on_a_grid_beats_the_merit_order_and_two_tranches_price_it(seed):
    rng, terms = np.random.default_rng(seed), {"curtailment": "dispatch", "max_export": None}
    terms |= {"premium": rng.choice([-20, 0, 15, 45], 2, replace=False), "max_import": None}
    problem = random_terms_problem(seed, 1, 1, 2, **terms).without_storage()
    surplus, penalty = rng.uniform(-60, 30, 2)
    problem = problem.replace(rt_price=[[surplus]], penalty_price=[penalty])
    output, bid = problem.generation[0, 0], rng.uniform(problem.min_commitment, 1)
    steps = first_step(problem, commitment=bid)
    best_spills(problem.terms("shared"), problem.assets, steps)
    grid = np.stack(np.meshgrid(*np.linspace(0, output, 13).T), axis=-1).reshape(-1, 2)
    spills = np.vstack([steps["spill"][:2], grid])
    profit = settled(problem, "shared", bid, 0 * spills, spills).scenario_profit
    assert profit[0] >= profit.max() - 1e-9
    pool, fields = problem.pooled(), party_premium("shared", problem.premium[0, 0], output, 0.0)
    party = first_step(pool, commitment=bid.sum(), **fields)[0]
    assert step_money(pool.terms("pooled"), pool.assets[0], party, 0.0) == pytest.approx(profit[0])


@pytest.mark.parametrize("rule", ORACLE_FOR_RULE)
@pytest.mark.parametrize("policy", [Newsvendor, Rolling, StochasticDP])
def test_planners_sell_just_the_output_that_its_premium_pays_for(rule, policy):
    ledger, _ = play(policy(), LiveMarketEnv(rule, problem=PAIR))
    assert ledger.profit == pytest.approx(0 if rule == "pooled" else 40, abs=1e-4)


@pytest.mark.parametrize("rule", ORACLE_FOR_RULE)
@pytest.mark.parametrize("seed", [1, 2, 3, 17])
def test_the_dynamic_program_stores_and_spills_for_unequal_premiums(rule, seed):
    rng = np.random.default_rng(seed)
    da = rng.integers(-60, 70, 12)
    day = dm.Problem(
        generation=rng.integers(0, 9, (1, 12, 2)),
        da_price=da,
        rt_price=[da - 25],
        penalty_price=da + 25,
        curtailment="dispatch",
        charging=["grid", "generation", "surplus"][seed % 3],
        storage_capacity=[6, 0],
        max_charge=3,
        max_discharge=3,
        premium=[-10, 40],
    )
    best = dm.solve(day, ORACLE_FOR_RULE[rule], gap=1e-4).objective
    assert play(StochasticDP(), LiveMarketEnv(rule, problem=day))[0].profit >= 0.98 * best


def test_one_that_stops_is_derived_afresh_in_each_scenario(task):
    day = int(task.split("test")[0])
    for problem in (task.outlook(day), task.outlook(day, cleared=True), task.actual(day, 2)):
        paid = problem.scenario_da_price >= 0
        assert 0 < paid.mean() < 1
        np.testing.assert_array_equal(problem.premium, paid[..., None] * [30, 0])
    chance = (task.outlook(day).da_price >= 0).mean(axis=0)
    assert ((chance > 0) & (chance < 1)).any()
    np.testing.assert_allclose(task.term_forecasts["premium"][day, :, 0], 30 * chance)


def test_the_switch_alone_changes_no_task():
    plain, switched = (
        dm.load_task(data=market(keys)) for keys in ({}, {"premium_stops_below_zero": True})
    )
    assert (switched.timing, switched.fingerprint) == ("notes", plain.fingerprint)


def test_a_v0_environment_refuses_it_and_names_v1(task):
    for source in ({"task": task}, {"problem": PAIR}):
        with pytest.raises(dm.InputError, match="Pooled-v1"):
            gymnasium.make("dermarket/Pooled-v0", **source)
        gymnasium.make("dermarket/Pooled-v1", **source).reset(seed=0)


def test_observations_gain_the_expected_and_then_the_real_premium(task):
    day, plain = int(task.split("test")[0]), dm.load_task(data=market({}), timing="live")
    envs = [LiveMarketEnv("shared", task=one, episode_days=1) for one in (task, plain)]
    names = [*envs[1].observation_names, "premium[solar]", "premium[wind]"]
    assert envs[0].observation_names == names
    seen = [[env.reset(options={"day": day})[0]] for env in envs]
    for env, own in zip(envs, seen, strict=True):
        own += [env.step(np.zeros(4))[0] for _ in range(48)]
    ours, theirs = map(np.array, seen)
    np.testing.assert_array_equal(ours[:, :-2], theirs)
    stages = (task.term_forecasts, task.da_forecast), (task.term_series, task.da_price)
    shares = np.vstack([s["premium"][day] / np.abs(price[day]).mean() for s, price in stages])
    expected = np.where(shares > 1, 2 - 1 / np.maximum(shares, 1), shares)
    np.testing.assert_allclose(ours[:, -2:], [*expected, [0, 0]], rtol=1e-6)


def test_every_shell_plays_it(task):
    day, rng = {"day": int(task.split("test")[0])}, np.random.default_rng(0)
    single, members = (
        LiveMarketEnv("peer", task=task),
        parallel_env("peer", task=task, timing="live"),
    )
    shaped = ShapedReward(gymnasium.make_vec("dermarket/Peer-v1", 1, task=task))
    for env in (single, members, shaped):
        env.reset(options=day)
    paid, gained = np.zeros(2), 0.0
    for action in rng.uniform(-1, 1, (96, 2, 2)):
        observation = single.step(action.ravel())[0]
        seen, rewards, *_ = members.step(dict(zip(members.agents, action.T, strict=True)))
        assert seen["solar"][-2] == observation[-2]
        assert members.observation_space("solar").contains(seen["solar"])
        paid += list(rewards.values())
        gained += shaped.step(action.reshape(1, -1))[1].item()
    ledger = single.ledger()
    assert ledger.premium > 0
    assert paid == pytest.approx(dm.allocate(ledger).to_numpy())
    forecast = play(BASELINES["forecast"](), single, **day)[0].profit
    unit = shaped.reward_unit[day["day"] + np.arange(2)].mean()
    assert gained * unit == pytest.approx(ledger.profit - forecast)
    bidder = BidOnly(single)
    assert bidder.observation_space.contains(bidder.reset(options=day)[0])


@pytest.mark.parametrize("policy", ["newsvendor", "rolling", "stochastic-dp"])
def test_a_bid_sells_at_negative_prices_only_for_a_premium(policy):
    def sold(premium):
        site = {"premium_per_mwh": premium, "battery_mwh": 0}
        whole = market(site, cheaper=250, kinds=["solar"], timing="live")
        bids = dm.bid(whole, "2021-02-05", policy=policy)
        return bids.table["mw"].sum() / whole.forecast.loc["2021-02-05", "solar"].sum()

    assert sold(0) < 0.01
    assert sold(500) > 0.7


def test_value_pays_each_member_its_own_premium():
    def earnings(premium):
        whole = markets.with_terms(market({"premium_per_mwh": premium}), timing="live")
        worth = dm.value(whole, policy="forecast", rules=["shared", "pooled"], days=2, cache=False)
        return worth.members["earnings"], worth.summary["dates"]

    (without, dates), (paid, _) = earnings(0), earnings(10)
    output = market().generation["solar"].loc[dates[0] : dates[-1]].sum() / 2
    assert (paid - without).tolist() == pytest.approx([10 * output, 0] * 3, abs=1e-6)


def synthetic_task(folder, member, **terms):
    site = {"kind": "solar", "size_mw": 10, "battery_mwh": 4, "battery_mw": 2} | member
    terms |= {"climate": "sunny", "timing": "live", "pricing": "dual", "days": 200}
    settings = {"synthetic": terms | {"members": {"solar": site}}}
    (folder / "task.toml").write_text(tomli_w.dumps(settings))
    return dm.load_task(folder / "task.toml")


def test_the_ceilings_continuations_each_have_their_own(tmp_path):
    task = synthetic_task(tmp_path, STOPPING, curtailment=True)
    distribution = SyntheticDay(task, int(task.da_price.min(axis=1).argmin()))
    drawn = draw_continuations(distribution, np.random.default_rng(0), 40)
    problem = drawn.problem(distribution, drawn.prices)
    assert np.ptp(problem.premium, axis=0).any()
    np.testing.assert_array_equal(problem.premium[..., 0], 30 * (problem.da_price >= 0))


@pytest.mark.slow
def test_the_ceiling_lies_above_the_policies_and_rises_by_the_premium_on_all_output(tmp_path):
    def figures(member, **terms):
        task, options = synthetic_task(tmp_path, member, **terms), {"time_limit": 600, "days": 1}
        found = dm.evaluate("newsvendor", task=task, ceiling=True, cache=False, **options).ceiling
        policies = [found["policies"][name]["profit"] for name in ("forecast", "newsvendor")]
        return np.array([*policies, found["profit"], found["hindsight"]])

    assert (np.diff(figures(STOPPING, curtailment=True)) > 0).all()
    added = figures({"premium_per_mwh": 30}) - figures({})  # with no spill, it changes no plan
    assert added[0] > 500
    assert added == pytest.approx([added[0]] * 4, rel=0.01)
