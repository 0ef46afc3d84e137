"""What must hold for every declared term. A new one fails here until `examples.py` has it."""

import json
from dataclasses import replace

import numpy as np
import pytest
import tomli_w

import dermarket as dm
from dermarket.data.markets.portfolio import Portfolio
from dermarket.data.markets.writing import write_market
from dermarket.market.arguments import DIMENSIONS
from dermarket.market.declarations import (
    BY_MEMBER,
    BY_STEP,
    SCALAR,
    Argument,
    common,
    output_weighted,
)
from dermarket.market.fields import ARGUMENTS, TERM_OF
from dermarket.market.ledger import settle
from dermarket.market.terms import TERM_SERIES, TERMS
from dermarket.market.trades import member_money
from dermarket.oracles.catalogue import ORACLE_FOR_RULE
from dermarket.oracles.general.solving import solve_general
from dermarket.oracles.outcome import Goal
from dermarket.oracles.request import Request
from dermarket.policies import Rolling, StochasticDP
from dermarket.scoring.runs.cache import digest
from dermarket.simulation import LiveMarketEnv
from tests.policies.play import play
from tests.simulation.live_markets import assert_no_leak, contents, random_market
from tests.terms import table
from tests.terms.examples import DAY, EXAMPLES

BATTERIES = {"storage_capacity": [4, 2], "max_charge": 3, "charge_efficiency": 0.9}
SITE = {"size_mw": 8, "battery_mwh": 6, "battery_mw": 2}
PLAIN = {"charging": "grid", "curtailment": False, "pricing": "dual", "da_price_known": False}
PLAIN |= {"bid_levels": 1, "price_impact": 0, "deviation_fee_per_mwh": 0}

every_term = pytest.mark.parametrize("name", TERMS)
every_argument = pytest.mark.parametrize("name", [name for name in TERMS if name in ARGUMENTS])
every_rule = pytest.mark.parametrize("rule", ORACLE_FOR_RULE)


def day_with(name, **changes):
    return dm.Problem(**DAY | changes | EXAMPLES[name].arguments)


def optimum(problem, rule):
    return dm.solve(problem, ORACLE_FOR_RULE[rule], gap=0)


def keys_with(name):
    example = EXAMPLES[name]
    return PLAIN | example.keys | {"members": {"east": SITE | example.member_keys, "west": SITE}}


def market_with(name):
    market = random_market(0, **keys_with(name))
    return replace(market, load=market.generation / 3 if name == "load" else None)


def test_every_term_has_an_example():
    assert set(EXAMPLES) == set(TERMS), "Add one to tests/terms/examples.py"


def test_the_manual_has_the_declared_terms():
    assert table.page_with_table() == table.PAGE.read_text("utf-8"), "python -m tests.terms.table"


@every_argument
def test_a_neutral_value_changes_nothing(name, tmp_path):
    def shown(problem):
        solution, env = optimum(problem, "shared"), LiveMarketEnv("shared", problem=problem)
        solution.save(tmp_path / "plan.json")
        solution.ledger.to_csv(tmp_path / "ledger.csv")
        files = [path.read_bytes() for path in sorted(tmp_path.iterdir())]
        seen = env.observation_names, env.action_space, env.reset(seed=0)[0].tolist()
        return (
            files,
            seen,
            solution.ledger.money.tolist(),
            digest(problem),
            repr(solution.ledger),
            problem._repr_html_(),
        )

    neutral = dm.Problem(**DAY | EXAMPLES[name].neutral)
    assert (neutral.market_terms, neutral.format_version) == (set(), 1)
    assert shown(neutral) == shown(dm.Problem(**DAY))
    assert name in day_with(name).market_terms


@pytest.mark.parametrize("name", [name for name in TERMS if TERMS[name].keys])
def test_a_key_at_its_default_changes_no_task_and_in_use_makes_it_live(name):
    def task(keys, member_keys):
        members = {"east": SITE | member_keys, "west": SITE}
        portfolio = Portfolio(charging="grid", curtailment=True, members=members, **keys)
        return dm.load_task(data=replace(market_with("da_price"), portfolio=portfolio))

    defaults = [{k.name: k.default for k in TERMS[name].keys if k.per_member == n} for n in (0, 1)]
    plain, stated, example = task({}, {}), task(*defaults), EXAMPLES[name]
    assert (stated.fingerprint, stated.timing) == (plain.fingerprint, "notes")
    using = task({k: v for k, v in example.keys.items() if k != "curtailment"}, example.member_keys)
    assert using.timing == "live"
    assert (using.fingerprint, using.bid_levels) != (plain.fingerprint, 1)


@every_argument
def test_pooling(name):
    day, example = day_with(name), EXAMPLES[name]
    assert optimum(day, "pooled").objective == pytest.approx(example.pooled_profit)
    one = day.select_members([0]).arguments() | {"labels": None}
    own = [n for n in one if n != "labels" and "member" in ARGUMENTS[n].dims]
    twins = dm.Problem(**one | {n: one[n].repeat(2, axis=-1) for n in own})
    twice = 2 * optimum(dm.Problem(**one), "individual").objective
    assert (optimum(twins, "pooled").objective == pytest.approx(twice)) == example.scales


@every_argument
@every_rule
def test_the_plan_replays_is_shared_out_and_is_the_general_models(name, rule):
    day = day_with(name, **BATTERIES)
    solution = optimum(day, rule)
    figures = (
        dm.replay(day, solution).profit,
        member_money(solution.ledger).sum(),
        dm.allocate(solution.ledger).sum(),
        solve_general(Request(day, rule), Goal(0)).bound,
    )
    assert figures == pytest.approx([solution.objective] * 4, rel=1e-5)


@every_argument
@pytest.mark.parametrize("suffix", ["json", "nc"])
def test_a_solution_survives_saving(name, suffix, tmp_path):
    solution, path = optimum(day_with(name), "pooled"), tmp_path / f"plan.{suffix}"
    solution.save(path)
    opened = dm.load(path)
    assert opened.problem == solution.problem
    assert opened.ledger.entries == pytest.approx(solution.ledger.entries)
    assert {entry.name for entry in TERMS[name].entries} <= opened.ledger.entries.keys()
    if suffix == "json":
        assert json.loads(path.read_text())["format_version"] == TERMS[name].format_version


@every_term
def test_a_folder_gives_the_term_and_its_scorecard_keeps_it(name, tmp_path):
    write_market(market_with(name), tmp_path)
    (tmp_path / "portfolio.toml").write_text(tomli_w.dumps(keys_with(name) | {"timing": "live"}))
    task = dm.load_task(data=tmp_path)
    assert name not in ARGUMENTS or name in task.outlook(9).market_terms
    dm.evaluate("forecast", task=task, days=2, cache=False).save(tmp_path / "card.json")
    version = json.loads((tmp_path / "card.json").read_text())["format_version"]
    assert version == TERMS[name].format_version
    card, (episode,) = dm.load(tmp_path / "card.json"), task.episodes("test", 2)
    first = str(task.dates[episode[0]])
    for player in ("forecast", "hindsight"):
        ledger = card.ledger(player, first)
        assert ledger.entries == settle(task.actual(*episode), task.rule, ledger.plan).entries
    assert card.ledger("forecast", first).profit / 2 == pytest.approx(
        card.to_dict()["policies"]["forecast"]["profit"]
    )


@every_term
@pytest.mark.parametrize("rule", ["pooled", "shared"])
def test_nothing_leaks(name, rule):
    for seed, turn in enumerate([0, 23, 30, 40]):
        assert_no_leak(seed, rule=rule, turn=turn, **keys_with(name))


@every_argument
@every_rule
@pytest.mark.parametrize("policy", [Rolling, StochasticDP])
def test_planners_nearly_reach_hindsight_on_a_certain_day_or_refuse(name, rule, policy):
    # This battery's flows are whole MWh, and so lie on the grid of the dynamic program.
    for day in (day_with(name), day_with(name, storage_capacity=[3, 0])):
        env = LiveMarketEnv(rule, problem=day)
        if name not in policy.known_terms:
            with pytest.raises(dm.InputError, match=f"does not know {name}"):
                play(policy(), env)
            continue
        best = optimum(day, rule).objective
        assert play(policy(), env)[0].profit >= best - 0.02 * abs(best)


@pytest.mark.parametrize(
    "name", [n for n in TERMS if n in ARGUMENTS and EXAMPLES[n].decides_the_plan]
)
def test_the_example_is_one_on_which_the_term_decides_the_plan(name):
    day, example = day_with(name), EXAMPLES[name]
    unaware = optimum(day.replace(**example.neutral), "pooled").ledger.plan
    earned = settle(day, "pooled", unaware).profit
    assert earned < 0.98 * example.pooled_profit, "A plan that ignores the term does as well."


@pytest.mark.parametrize("name", [name for name, a in TERM_SERIES.items() if "scenario" in a.dims])
@every_rule
def test_a_bidder_cannot_tell_a_problems_scenarios_apart(name, rule):
    day = day_with(TERM_OF[name])
    both = {n: getattr(day, n).repeat(2, axis=0) for n in ("generation", "rt_price")}
    values = np.concatenate([getattr(day, name), 2 * getattr(day, name)])
    problem = dm.Problem(**DAY | EXAMPLES[TERM_OF[name]].arguments | both | {name: values})
    env, seen = LiveMarketEnv(rule, problem=problem), []
    for scenario in range(2):
        seen.append(contents((env.reset(options={"scenario": scenario}), env.view())))
    assert seen[0] == seen[1]


@pytest.mark.parametrize("name", [name for name in TERMS if TERMS[name].entries])
def test_money_cannot_go_with_spill_that_no_step_shows(name):
    with pytest.raises(dm.InputError, match=f"{name}.* cannot go with curtailment=True"):
        day_with(name).replace(curtailment=True)


@pytest.mark.parametrize(
    ("forms", "more", "message"),
    [
        (BY_MEMBER, {"pooled": common}, "say how it is pooled"),
        (BY_STEP, {"pooled": common}, "say when it is revealed"),
        (BY_STEP, {"pooled": common, "revealed": "auction", "key": "fee"}, "SCALAR"),
        ((DIMENSIONS,), {"pooled": output_weighted, "revealed": "auction"}, "no earlier"),
        (SCALAR, {}, "pooled"),
    ],
)
def test_a_declaration_that_would_misprice_or_leak_is_refused(forms, more, message):
    with pytest.raises(TypeError, match=message):
        Argument("fee", forms, **more)
