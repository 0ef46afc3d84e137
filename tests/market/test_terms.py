"""Real-market terms as arguments of a problem."""

import json
import pickle

import numpy as np
import pytest
import xarray as xr
from hypothesis import given

import dermarket as dm
from dermarket.market.ledger import settle
from dermarket.market.offers import with_uncleared_filled
from dermarket.market.plan import Plan
from dermarket.market.records import RULES
from dermarket.market.risk import Risk
from dermarket.market.trades import member_money
from tests.support import random_problem, random_terms_problem, seeds

DAY = {
    "generation": [[[6, 1], [0, 2]], [[3, 2], [0, 4]]],
    "da_price": [30, 80],
    "rt_price": [[20, 70], [35, 90]],
    "penalty_price": [45, 120],
    "storage_capacity": [4, 0],
    "charge_efficiency": 0.8,
}
GRID, SPILL = {"charging": "grid"}, {"curtailment": "dispatch"}


@pytest.mark.parametrize(
    ("wrong", "message", "fix"),
    [
        (
            {"bid_prices": [50, 20]},
            "bid_prices is 20 at time 0, edge 1.*ascending",
            {"bid_prices": [20, 50]},
        ),
        ({"bid_prices": 50}, r"such as \[50\]", {"bid_prices": [50]}),
        ({"bid_prices": [[1], [2], [3]]}, "bid_prices has shape", {"bid_prices": [[1], [2]]}),
        ({"max_export": -1} | SPILL, "max_export is -1.*0 MWh or more", {"max_export": 0}),
        ({"max_import": [1, -2]} | GRID, "max_import is -2 at member 1", {"max_import": [1, None]}),
        ({"load": -1} | GRID, "load is -1.*positive", {"load": 1}),
        ({"price_impact": -1}, "price_impact is -1", {"price_impact": 0}),
        ({"curtailment": "always"}, '"dispatch"', SPILL),
        ({"max_export": 3}, 'max_export.*Give curtailment="dispatch"', SPILL),
        ({"load": 1}, 'load.*Give charging="generation" or "grid"', {"charging": "generation"}),
        ({"max_import": 1}, 'max_import.*or "grid"', GRID),
        ({"curtailment": True, "load": 1} | GRID, 'load.*Give curtailment="dispatch"', SPILL),
        ({"curtailment": True, "price_impact": 1}, 'price_impact.*curtailment="dispatch"', SPILL),
        ({"curtailment": True, "max_export": 1}, 'max_export.*curtailment="dispatch"', SPILL),
        (
            {"own_battery_first": True} | SPILL,
            "own_battery_first=False",
            {"own_battery_first": False},
        ),
        (
            {"own_battery_first": True, "load": 1} | GRID,
            "own_battery_first=False",
            {"own_battery_first": False},
        ),
    ],
)
def test_bad_terms_are_refused_with_a_fix_that_works(wrong, message, fix):
    with pytest.raises(dm.InputError, match=message):
        dm.Problem(**DAY | wrong)
    assert dm.Problem(**DAY | wrong | fix).shape == (2, 2, 2)


def test_load_lets_members_buy_unless_a_floor_is_given():
    loaded = DAY | GRID | {"load": [[1, 3], [2, 0]]}
    assert dm.Problem(**loaded).min_commitment.tolist() == [-(2 + 4 / 0.8), -3]
    assert dm.Problem(**loaded, min_commitment=0.0).min_commitment.tolist() == [0, 0]
    assert dm.Problem(**DAY | GRID).min_commitment.tolist() == [0, 0]


def test_a_price_on_an_edge_clears_the_level_above_it():
    edges = xr.DataArray([[30, 50], [40, 81]], dims=("step", "time"))
    problem = dm.Problem(**DAY | {"da_price": [[30, 80], [29, 81]]}, bid_prices=edges)
    assert problem.cleared_level.tolist() == [[1, 1], [0, 2]]
    assert problem.market_terms == {"da_price", "bid_prices"}
    assert problem.scenario(1).da_price.tolist() == [29, 81]


def test_an_uncleared_level_copies_the_nearest_below_or_else_above():
    offer = np.arange(5.0)[:, None, None]
    filled = with_uncleared_filled(offer, np.array([[3], [1]]))
    assert filled.ravel().tolist() == [1, 1, 1, 3, 3]


def test_pooling_sums_load_and_connections():
    terms = {"load": [[1, 3], [2, 0]], "max_export": [2, 3], "max_import": [1, None]}
    pooled = dm.Problem(**DAY | GRID | SPILL | terms).pooled()
    assert pooled.load[0].ravel().tolist() == [4, 2]
    assert (pooled.max_export.item(), pooled.max_import.item()) == (5, np.inf)


def test_a_fee_widens_the_spread():
    assert np.ravel(dm.imbalance_prices([50], [40], "dual", fee=3)).tolist() == [37, 53]
    assert np.ravel(dm.imbalance_prices([50], [40], "single", fee=3)).tolist() == [37, 43]
    with pytest.raises(dm.InputError, match="fee is -1"):
        dm.imbalance_prices([50], [40], fee=-1)


def test_cvar_is_the_mean_of_the_worst_share():
    odds, profit = np.array([0.5, 0.2, 0.3]), np.array([100.0, -10.0, 40.0])
    assert Risk(1, 0.75).measure(odds, profit) == pytest.approx((0.2 * -10 + 0.05 * 40) / 0.25)
    assert Risk(0.5, 0.9).measure(odds, profit) == pytest.approx((60 - 10) / 2)
    for wrong, name in (((1.1, 0.9), "risk_weight"), ((0.5, 1), "risk_level")):
        with pytest.raises(dm.InputError, match=name):
            Risk(*wrong)


@given(seeds)
def test_problems_come_back_whole(tmp_path_factory, seed):
    problem, path = random_terms_problem(seed), tmp_path_factory.mktemp("terms") / "problem.json"
    problem.save(path)
    version = 3 if problem.premium.any() else 1 + bool(problem.market_terms)
    assert json.loads(path.read_text())["format_version"] == version
    assert dm.load(path) == problem == pickle.loads(pickle.dumps(problem)) == problem.replace()


def test_a_pickle_from_before_the_terms_opens():
    problem, older = random_problem(0), object.__new__(dm.Problem)
    older.__setstate__(
        {
            k: v
            for k, v in problem.__getstate__().items()
            if k not in ("load", "bid_prices", "max_export", "premium")
        }
    )
    assert older == problem


@pytest.mark.parametrize("rule", RULES)
@given(seeds)
def test_members_money_and_energy_add_up(rule, seed):
    problem, rng = random_terms_problem(seed, 2, 3, 3), np.random.default_rng(seed)
    acting = problem.under(rule)
    offer = rng.uniform(-2, 7, (acting.levels, *acting.shape[1:]))
    flow, spill = rng.normal(0, 2, (2, *acting.shape))
    ledger = settle(problem, rule, Plan(offer if len(offer) > 1 else offer[0], flow, spill=spill))
    np.testing.assert_allclose(member_money(ledger).sum(2), ledger.money.sum(2), atol=1e-7)
    plan = ledger.dataset
    sources = ("generation", "discharge", "received", "shortfall")
    uses = ("commitment", "charge", "sent", "surplus", "load", "spill")
    assert abs(sum(plan[n] for n in sources) - sum(plan.get(n, 0) for n in uses)).max() < 1e-9
