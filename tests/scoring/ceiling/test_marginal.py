"""The worth of stored energy, against a search over every plan that the ledger allows."""

import numpy as np
import pytest

from dermarket import Problem
from dermarket.compiled import frozen
from dermarket.market.ledger import settle
from dermarket.market.plan import Plan
from dermarket.market.steps import PRICES, steps_of
from dermarket.scoring.ceiling.marginal import marginal_values, stored_next

CAPACITY, HALF = 12, 6
LEVELS = np.linspace(0, CAPACITY, 5)
FLOWS, SPILLS = (mwh.reshape(-1, 1, 1) for mwh in np.mgrid[-4:4, 0:8].astype(float))
LOSSES = {"charge_efficiency": 0.9, "discharge_efficiency": 0.8}
SPILL = {"curtailment": "dispatch"}


def step(output=0, load=0, surplus=0, penalty=0, count=1, **terms):
    battery = {"storage_capacity": CAPACITY, "initial_charge": HALF, "max_charge": 3}
    return Problem(
        generation=np.full((count, 1, 1), output),
        load=np.full((count, 1, 1), load),
        da_price=[0],
        rt_price=np.full((count, 1), surplus),
        penalty_price=[penalty],
        max_commitment=9,
        **battery | {"max_discharge": 4, "charging": "grid"} | terms,
    )


def kernels(problem, bid, later, stored):
    """The marginal value and the next stored energy, at each level of `stored`."""
    fields = {name: values.flat[0] for name, values in problem.term_series.items()}
    fields |= {name: getattr(problem.series, name).flat[0] for name in ("output", "load", *PRICES)}
    steps = steps_of(len(stored), commitment=bid, **fields)
    given = problem.terms("individual"), problem.assets[0], steps
    later = frozen([later] * len(stored))
    values = marginal_values(*given, later, frozen(np.transpose([stored, stored])))
    assert (values[:, 0] == values[:, 1]).all()
    return values[:, 0], stored_next(*given, later, frozen(stored))


def searched(problem, bid, later, stored, flows=FLOWS, spills=SPILLS):
    """The same, with the money linear between `flows`. It is so if all volumes are whole MWh."""
    ledger = settle(problem, "individual", Plan([[bid]], flows, spill=spills))
    tried = (ledger.stored.ravel() - HALF).round(9)
    changes = np.unique(tried[np.isclose(ledger.plan.flow, flows).ravel()])
    money = [ledger.scenario_profit[tried == change].max() for change in changes]
    fine = np.linspace(0, CAPACITY, 2401)
    slope = np.interp(fine, LEVELS, later)
    worth = np.append(0, np.cumsum((slope[1:] + slope[:-1]) / 2 * np.diff(fine)))

    def best(start):
        ends = np.append(fine, start + changes).clip(0, CAPACITY)
        ends = ends.clip(start + changes[0], start + changes[-1])
        total = np.interp(ends - start, changes, money) + np.interp(ends, fine, worth)
        return total.max(), ends[total.argmax()]

    values = [(best(start + 1e-4)[0] - best(start - 1e-4)[0]) / 2e-4 for start in stored]
    return values, [best(start)[1] for start in stored]


def assert_best(problem, bid, later, stored, *tried):
    values, after = kernels(problem, bid, later, stored)
    expected = searched(problem, bid, later, stored, *tried)
    assert values == pytest.approx(expected[0], abs=0.1)
    assert after == pytest.approx(expected[1], abs=0.01)


@pytest.mark.parametrize(
    ("terms", "lowest", "load"),
    [
        ({"charging": "surplus", "cycle_cost": 6} | LOSSES, 1, 0),
        ({"charging": "generation", "cycle_cost": 6} | LOSSES, 1, 2),
        ({"max_import": 1, "max_export": 2, "cycle_cost": 6} | SPILL | LOSSES, 1, 3),
        ({"max_export": 3} | SPILL, -60, 3),
        ({"charging": "generation"} | SPILL, -60, 2),
        (SPILL, -60, 2),
        ({}, -60, 2),
    ],
)
def test_values_and_flows_are_those_of_the_best_plan(terms, lowest, load):
    rng = np.random.default_rng(0)
    for _ in range(16):
        prices = np.sort(rng.uniform(lowest, 60, 2))
        output, used, bid = rng.integers([7, load + 1, 5])
        problem = step(output, used, *prices, len(FLOWS), **terms)
        later = np.sort(rng.uniform(lowest - 20, 80, len(LEVELS)))[::-1]
        stored = np.linspace(0, CAPACITY - 1, 7) + rng.random(7)
        assert_best(problem, bid, later, stored)


@pytest.mark.parametrize(
    ("load", "terms"), [(2, {"max_import": 2}), (0, {"charging": "surplus"})], ids=str
)
def test_a_negative_penalty_pays_for_no_more_spill_than_is_allowed(load, terms):
    problem = step(5, load, -30, -20, len(FLOWS), **SPILL | terms)
    bid = 2 if load else 0
    assert_best(problem, bid, np.linspace(25, -35, 5), np.arange(0.3, CAPACITY))


def test_an_empty_or_full_battery_is_valued_from_inside():
    problem = step(surplus=10, penalty=50)
    values, after = kernels(problem, 0, [40, 35, 30, 25, 20], [0, CAPACITY])
    assert values == pytest.approx([40, 20])
    assert after == pytest.approx([0, CAPACITY], abs=1e-4)


@pytest.mark.parametrize(
    ("later", "flow"), [(17, -4), (19, -2), (25, -2), (27, 0), (32, 0), (34, 1.5), (40, 3)]
)
def test_price_impact_is_followed_in_four_straight_pieces(later, flow):
    # A flow u earns -30u - 2u², so the pieces from -4 to -2, 0, 1.5 and 3 cost 18, 26, 33 and 39.
    problem = step(surplus=30, penalty=30, price_impact=2)
    assert kernels(problem, 0, [later] * 2, [HALF])[1] == pytest.approx([HALF + flow], abs=1e-4)


@pytest.mark.parametrize(
    ("prices", "impact"), [((10, 22), 3), ((-14, 8), 3), ((-22, -10), 3), ((0.5, 0.8), 0.15)]
)
def test_under_price_impact_each_piece_ends_at_the_best_spill(prices, impact):
    # Besides the ends and their halves: the export limit, and balance with and without spill.
    bends = [-3.5, -1.75, 0, 1.5, 3, -1, 2, -0.5]
    flows, spills = (mwh.reshape(-1, 1, 1) for mwh in np.meshgrid(bends, np.linspace(0, 2.5, 251)))
    terms = {"price_impact": impact, "max_export": 3.5} | SPILL
    problem = step(2.5, 0, *prices, len(flows), **terms)
    assert_best(problem, 0.5, np.linspace(40, -40, 5), np.arange(0.1, CAPACITY, 0.3), flows, spills)


def test_costs_that_fall_are_raised_to_ascend():
    # Discharge gives up 44 after wear. Charging gives up 50 for the 1 MWh of surplus, then 20.
    problem = step(1, surplus=50, penalty=20, cycle_cost=6)
    assert kernels(problem, 0, [60, 60], [CAPACITY - 2])[0] == pytest.approx([50])
