import pytest
from hypothesis import given, settings

import dermarket as dm
from dermarket.oracles.catalogue import ORACLE_FOR_RULE
from tests.support import cases, random_problem, seeds

pytestmark = pytest.mark.slow

SLACK = 1e-4


def optimum(problem, formulation, method="auto"):
    return dm.solve(problem, formulation, method=method, gap=0).objective


# `auto` relies on these two relations, so they are checked against the big-M models.
@settings(max_examples=3)
@given(seeds)
def test_settlement_equals_aggregation_without_storage(seed):
    problem = random_problem(seed)
    settled = optimum(problem, "settlement", "big-m")
    assert settled == pytest.approx(optimum(problem, "aggregate"), abs=SLACK)


@settings(max_examples=3)
@given(seeds)
def test_settlement_equals_aggregation_for_ideal_batteries(seed):
    ideal = {"charge_efficiency": 1, "discharge_efficiency": 1}
    problem = random_problem(seed, max_charge=None, max_discharge=None, **ideal)
    settled = optimum(problem, "storage-settlement", "big-m")
    assert settled == pytest.approx(optimum(problem, "storage-aggregate"), abs=SLACK)


@pytest.mark.parametrize(
    ("stored", "bare"),
    [
        ("storage-individual", "individual"),
        ("storage-aggregate", "aggregate"),
        ("storage-settlement", "settlement"),
        ("rt-compact", "settlement"),
        ("da-rt-aggregate", "aggregate"),
    ],
)
@given(seeds)
def test_storage_never_lowers_profit(stored, bare, seed):
    problem = random_problem(seed, own_battery_first=False)
    assert optimum(problem, stored) >= optimum(problem, bare) - SLACK


@pytest.mark.parametrize("formulation", [*ORACLE_FOR_RULE.values(), "da-rt-individual"])
@given(seeds)
def test_foresight_never_lowers_profit(formulation, seed):
    problem = random_problem(seed)
    known = [optimum(problem.scenario(k), formulation) for k in range(2)]
    assert problem.probability @ known >= optimum(problem, formulation) - SLACK


def test_aggregation_can_lose_when_real_time_beats_the_penalty():
    case = next(case for case in cases("small") if case["name"] == "spikes-11")
    problem = dm.Problem(**case["problem"])
    assert optimum(problem, "storage-aggregate") < optimum(problem, "storage-individual") - 1


@pytest.mark.parametrize("limit", [10, 1e7])
def test_a_generous_commitment_limit_does_not_waive_own_battery_first(limit):
    # Both steps are 1 MWh short. The battery must cover the first, so the second pays 1000.
    problem = dm.Problem(
        generation=[[[0], [0]]],
        da_price=[10, 0],
        rt_price=[[0, 0]],
        penalty_price=[20, 1000],
        min_commitment=1,
        max_commitment=limit,
        storage_capacity=1,
        initial_charge=1,
        own_battery_first=True,
    )
    assert dm.solve(problem, "rt-compact", gap=0).objective == pytest.approx(-990)
