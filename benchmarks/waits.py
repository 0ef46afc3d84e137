"""The targets for the slowest work: trading among peers, real-market terms and the first run."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import dermarket as dm
from benchmarks.targets import AGGREGATE, peak_bytes, timed
from benchmarks.workloads import portfolio, with_terms
from benchmarks.yardsticks import raw_highs, with_pypsa
from dermarket.data.tasks import Task
from dermarket.data.tasks.loading import catalogue_timings
from dermarket.market.risk import Risk
from dermarket.oracles import routes

AVERSE: dict[str, Any] = {"risk_weight": 0.5, "risk_level": 0.9}
HIGHS_LIMIT = 20


def _peer_days(ercot: Path | None) -> Iterator[tuple[str, dm.Problem]]:
    for pricing in ("markup", "dual"):
        task = dm.load_task("peer-v0", pricing=pricing)
        yield f"synthetic, 5 members, {pricing}", task.outlook(task.split("test")[20])
        ten = portfolio(10, 30)
        surplus, penalty = dm.imbalance_prices(ten.da_price, ten.rt_price, pricing)
        ten = ten.replace(rt_price=surplus, penalty_price=penalty)
        yield f"synthetic, 10 members, {pricing}", ten
        if ercot:
            task = dm.load_task(data=ercot, pricing=pricing, timezone="America/Chicago")
            for place, members in ((5, range(0, 10, 2)), (40, range(1, 11))):
                day = task.outlook(task.split("test")[place]).select_members(members)
                yield f"ERCOT, {len(members)} members, {pricing}", day


def _within(problem: dm.Problem, formulation: str, gap: float, seconds: int) -> str:
    dm.solve(portfolio(3, 10), formulation, time_limit=1)  # loads kernels and the solver
    took, solution = timed(partial(dm.solve, problem, formulation, gap=gap, time_limit=seconds), 1)
    return f"{solution.gap:.3%} in {took:.1f} s (target {gap:.2%} in {seconds} s)"


def few_peers(ercot: Path | None) -> Iterator[str]:
    for name, problem in _peer_days(ercot):
        yield f"{name}: {_within(problem, 'rt-compact', 1e-3, 10)}"


def redispatch(ercot: Path | None) -> Iterator[str]:
    yield _within(portfolio(3, 300), "da-rt-aggregate", 1e-3, 10)


def thousand_peers(ercot: Path | None) -> Iterator[str]:
    yield _within(portfolio(1000, 30), "rt-compact", 2.5e-3, 60)


def _compare(*options: str, **settings: str) -> float:
    """The wall time of the command, imports included, with no results to reuse."""
    command = [sys.executable, "-m", "dermarket", "compare", "--no-cache", *options]
    run = partial(subprocess.run, command, env=os.environ | settings, capture_output=True)
    return timed(partial(run, check=True), rounds=1)[0]


def hundred_peers_compared(ercot: Path | None) -> Iterator[str]:
    _compare("--task", "peer", "--days", "1")  # compiles
    yield f"{_compare('--task', 'hundred', '--rule', 'peer'):.0f} s (target 60)"


def first_compare(ercot: Path | None) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as kernels:
        first, later = (_compare(NUMBA_CACHE_DIR=kernels) for _ in range(2))
    yield f"{first:.1f} s, then {later:.1f} s: {first / later:.1f} times (target 3)"


def two_stage_gaps(ercot: Path | None) -> Iterator[str]:
    """Every test day, or under live timing every seventh."""
    for name, timing in catalogue_timings().items():
        task = dm.load_task(name)
        days = [task.outlook(day) for day in task.split("test")[:: 7 if timing == "live" else 1]]
        seconds, gaps = timed(partial(_gaps, days, task.rule), rounds=1)
        yield (
            f"{name}: worst {max(gaps):.2%} (target 1%), median {np.median(gaps):.2%}, "
            f"{seconds / len(days):.2f} s a day over {len(days)} days"
        )


def _gaps(days: list[dm.Problem], rule: str) -> list[float]:
    return [routes.two_stage(day, rule).gap for day in days]


def against_highs(ercot: Path | None) -> Iterator[str]:
    for name, extra, options, target in (
        ("load, limits, spill, unknown prices", "", {}, 10),
        ("and offer curves", "offers", {}, 3),
        ("and CVaR", "", AVERSE, 3),
        ("and price impact", "impact", {}, 3),
    ):
        problem, risk = with_terms(3, 100, extra), Risk(*options.values())
        fast, solution = timed(partial(dm.solve, problem, AGGREGATE, **options), rounds=7)
        runs = [raw_highs(problem, risk, HIGHS_LIMIT) for _ in range(1 if extra == "impact" else 3)]
        slow, optimum = min(runs, key=lambda run: run[0])
        if optimum is not None:
            _check(solution, optimum)
        yield (
            f"{name}: {fast:.3f} s (gap {solution.gap:.3%}), HiGHS {slow:.2f} s"
            f"{' without finishing' * (optimum is None)}: {slow / fast:.1f} times (target {target})"
        )


def against_pypsa(ercot: Path | None) -> Iterator[str]:
    if find_spec("pypsa") is None:
        yield "skipped: install the extra `yardstick`"
        return
    problem = with_terms(3, 100)
    cap = float(problem.storage_capacity.sum())

    def row(model: Any) -> None:
        model.add_constraints(model.variables["discharge"].sum("time") <= cap)

    for name, extend, limit, target in (("plain", None, None, 100), ("a user's row", row, cap, 3)):
        fast, solution = timed(partial(dm.solve, problem, AGGREGATE, extend=extend), rounds=4)
        slow, optimum = timed(partial(with_pypsa, problem, limit), rounds=2)
        _check(solution, optimum)
        yield f"{name}: {fast:.3f} s, PyPSA {slow:.2f} s: {slow / fast:.1f} times (target {target})"


def _check(solution: dm.Solution, optimum: float) -> None:
    slack = 1e-5 * abs(optimum)
    if not solution.objective - slack <= optimum <= solution.bound + slack:
        raise SystemExit(f"The yardstick's optimum {optimum} contradicts {solution}.")


def _hindsight(task: Task, days: int, length: int) -> Callable[[], Any]:
    episodes = [task.actual(day, length) for day in range(0, days, length)]
    return lambda: [routes.hindsight(episode, "pooled") for episode in episodes]


def year_of_weeks(ercot: Path | None) -> Iterator[str]:
    days, _ = timed(_hindsight(dm.load_task(), 364, 1))
    for name in ("mixed-v0", "hybrid-v1", "impact-v1"):
        weeks, _ = timed(_hindsight(dm.load_task(name, timing="live"), 364, 7))
        yield f"{name}: {weeks:.2f} s against {days:.2f} s: {weeks / days:.2f} times (target 2)"


def premium(ercot: Path | None) -> Iterator[str]:
    for name in ("mixed-v0", "hybrid-v1"):
        task = dm.load_task(name)
        days = [task.outlook(day, 100) for day in task.split("test")[::15]]
        days = [day.replace(curtailment="dispatch") for day in days]
        rates = {"none": None, "equal": 20, "unequal": np.linspace(0, 40, len(task.members))}
        for formulation in (AGGREGATE, "storage-individual", "storage-settlement"):
            took = {
                kind: np.array(
                    [_solve_time(day.replace(premium=rate), formulation) for day in days]
                )
                for kind, rate in rates.items()
            }
            for kind in ("equal", "unequal"):
                ratios = took[kind] / took["none"]
                yield (
                    f"{name}, {formulation}, {kind} premiums, {len(days)} days: median "
                    f"{np.median(ratios):.2f} times the time with none, worst {ratios.max():.1f} "
                    "(target 2)"
                )


def _solve_time(problem: dm.Problem, formulation: str) -> float:
    return timed(partial(dm.solve, problem, formulation, time_limit=5), rounds=3)[0]


def tenfold_with_terms(ercot: Path | None) -> Iterator[str]:
    def solving(problems: list[dm.Problem], formulation: str, **options: Any) -> list[Any]:
        return [partial(dm.solve, one, formulation, method="quick", **options) for one in problems]

    def scenarios(extra: str = "") -> list[dm.Problem]:
        return [with_terms(3, count, extra) for count in (100, 1000)]

    members, live = [with_terms(count, 30) for count in (10, 100)], dm.load_task("hybrid-v1")
    for name, works in {
        "100 to 1,000 scenarios": solving(scenarios(), AGGREGATE),
        "with offer curves": solving(scenarios("offers"), AGGREGATE),
        "with CVaR": solving(scenarios(), AGGREGATE, **AVERSE),
        "with price impact": solving(scenarios("impact"), AGGREGATE),
        "with a schedule": solving(scenarios(), "da-rt-aggregate"),
        "10 to 100 members, individual": solving(members, "storage-individual"),
        "10 to 100 members, shared": solving(members, "storage-settlement"),
        "10 to 100 members, peer": solving(members, "rt-compact"),
        "hindsight, 7 to 70 days": [_hindsight(live, days, days) for days in (7, 70)],
    }.items():
        short, long = (timed(work, rounds=2)[0] for work in works)
        memory = peak_bytes(works[1]) / peak_bytes(works[0])
        yield (
            f"{name}: {short:.3f} s to {long:.3f} s, {long / short:.1f} times the time and "
            f"{memory:.1f} times the memory (target 12)"
        )


WAITS = {
    target.__name__: target
    for target in (
        against_highs,
        against_pypsa,
        year_of_weeks,
        redispatch,
        premium,
        tenfold_with_terms,
        few_peers,
        two_stage_gaps,
        thousand_peers,
        hundred_peers_compared,
        first_compare,
    )
}
