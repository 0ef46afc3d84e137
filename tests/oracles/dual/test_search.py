"""The search on its own, with no solver to close what it leaves."""

import pytest

import dermarket as dm
from benchmarks.bounds import faults, random_request
from benchmarks.workloads import portfolio, with_terms
from dermarket.market.risk import Risk
from dermarket.oracles import routes
from dermarket.oracles.catalogue import CATALOGUE
from dermarket.oracles.dual import joint_members
from dermarket.oracles.dual.fixed_binaries import FixedBinariesLP
from dermarket.oracles.general import highs
from dermarket.oracles.general.solving import solve_general
from dermarket.oracles.outcome import Goal
from dermarket.oracles.request import Request
from tests.support import cases, random_problem


@pytest.mark.parametrize("case", cases("terms"), ids=lambda case: case["name"])
def test_the_reference_optima_lie_between_plan_and_bound(case):
    problem, risk = dm.Problem(**case["problem"]), Risk(*case["solve"].values())
    for formulation, optimum in case["objective"].items():
        spec = CATALOGUE[formulation]
        request = Request(spec.scope(problem), spec.rule, spec.schedule, risk)
        found = routes.answer(request, Goal(1e-3), routes.QUICK, exact=False)
        slack = 1e-5 * abs(optimum) + 1e-4
        assert found.objective - slack <= optimum <= found.bound + slack


@pytest.mark.parametrize("seed", range(30))
def test_random_requests_agree_with_the_general_model(seed):
    assert list(faults(random_request(seed))) == []


def test_an_exact_solve_does_not_chase_the_solvers_own_rounding(monkeypatch):
    """Asked for a gap of 0 on these offers with price impact, HiGHS never leaves 1e-10."""
    collect, ends = highs._Run._collect, []
    monkeypatch.setattr(highs._Run, "_collect", lambda run: ends.append(collect(run)) or ends[-1])
    monkeypatch.setitem(highs.OPTIONS, "mip_max_nodes", 2000)
    outcome = solve_general(random_request(4719, premium=None), Goal(0))
    assert "kSolutionLimit" not in [end.name for end in ends]
    assert (outcome.objective, outcome.bound) == pytest.approx((3207.6381, 3207.6381), abs=1e-3)


@pytest.mark.parametrize(
    "request_",
    [
        Request(with_terms(3, 30), "pooled"),
        Request(with_terms(3, 30, "offers"), "pooled"),
        Request(with_terms(3, 30, "impact"), "pooled"),
        Request(with_terms(3, 30), "pooled", risk=Risk(0.5, 0.9)),
        Request(portfolio(3, 30), "individual", risk=Risk(0.5, 0.9)),
        Request(portfolio(3, 30), "pooled", schedule=True),
    ],
    ids=["terms", "offers", "impact", "risk", "members' risk", "schedule"],
)
def test_a_whole_day_is_proven_without_a_solver(request_):
    assert routes.answer(request_, Goal(2e-3), exact=False).gap <= 2e-3


@pytest.mark.parametrize("charging", ["grid", "generation"])
def test_peers_behind_their_own_connections_need_no_solver_for_a_known_week(charging):
    task = dm.load_task("community-v1")
    week = task.actual(int(task.split("test")[0]), 7).replace(charging=charging)
    assert routes.optimise(week, "peer", Goal(0), exact=False).gap < 1e-7


@pytest.mark.parametrize(
    ("name", "day"), [("solar-v0", 761), ("solar-v0", 770), ("lossless-v0", 977)]
)
def test_the_two_stage_bid_is_proven_to_a_hundredth_on_hard_days(name, day):
    """Two have little output and a price spike. On the last, surplus can beat the penalty."""
    task = dm.load_task(name)
    assert routes.two_stage(task.outlook(day), task.rule).gap <= 0.01


def test_linear_programs_improve_on_the_peers_own_plan():
    request, quick = Request(portfolio(3, 10), "peer"), routes.QUICK
    searched = routes.answer(request, Goal(1e-4), quick, exact=False)
    polished = FixedBinariesLP(request, Goal(1e-4))(searched)
    assert searched.profit < polished.profit <= polished.bound == searched.bound


@pytest.mark.parametrize("seed", range(4))
def test_descending_further_and_rounding_again_keep_the_optimum_bracketed(seed, monkeypatch):
    monkeypatch.setattr(joint_members, "SMALL_CELLS", 0)
    request = Request(random_problem(seed, 4, 4, 3, charging="surplus"), "peer")
    optimum = solve_general(request, Goal(0)).objective
    searched = routes.answer(request, Goal(0), routes.THOROUGH, exact=False)
    polished = routes.answer(request, Goal(0), routes.PERSISTENT, exact=False)
    assert searched.profit <= polished.profit <= optimum + 1e-4
    assert optimum - 1e-4 <= polished.bound <= searched.bound


def test_peers_of_ordinary_size_are_solved_to_the_gap():
    problem = portfolio(3, 10)
    solution = dm.solve(problem, "rt-compact")
    assert solution.status == "optimal"
    assert dm.replay(problem, solution).profit == pytest.approx(solution.objective)
