import pytest

import dermarket as dm
from tests.support import cases


def named(*files, marks=()):
    return [pytest.param(c, id=c["name"], marks=marks) for name in files for c in cases(name)]


@pytest.mark.parametrize(
    "case", named("small", marks=pytest.mark.slow) + named("outside", "terms", "stack")
)
def test_auto_finds_the_optimum_and_quick_brackets_it(case):
    problem, options = dm.Problem(**case["problem"]), case.get("solve", {})
    for formulation, optimum in case["objective"].items():
        solution = dm.solve(problem, formulation, gap=0, **options)
        assert solution.status == "optimal", formulation
        slack = max(1e-6 * abs(optimum), 6e-5)  # the optima are given to four decimals
        assert (solution.objective, solution.bound) == pytest.approx((optimum, optimum), abs=slack)
        quick = dm.solve(problem, formulation, method="quick", **options)
        assert quick.objective - slack <= optimum <= quick.bound + slack, formulation


@pytest.mark.parametrize("case", named("days"))
def test_whole_days_reach_a_proven_gap(case):
    solution = dm.solve(dm.Problem(**case["problem"]), case["formulation"])
    assert solution.status == "optimal"
    assert solution.gap <= 1e-3
    assert solution.objective <= case["upper_bound"]
    assert solution.bound >= case["feasible"]
