"""Play an oracle's plan through the environment, which shows that the two agree."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dermarket.compiled import Floats, frozen
from dermarket.errors import InputError
from dermarket.market.ledger import Ledger
from dermarket.market.plan import Plan, by_scenario
from dermarket.market.problem import Problem
from dermarket.market.settlement import ENTRIES
from dermarket.oracles.catalogue import formulation_named
from dermarket.oracles.solution import Solution
from dermarket.simulation.env import env_for, episodes_of

if TYPE_CHECKING:
    import xarray as xr


def replay(problem: Problem, solution: Solution) -> Ledger:
    """Play the plan of `solution` through `env.step` in each scenario of `problem`.

    On the problem that was solved, `ledger.profit` equals the objective of any repaired
    formulation. A printed model's plan may break the market's rules; it is then repaired like
    any other action, and earns something else. So may a plan that is tried on other prices or
    batteries. The scenarios, steps and members must be those of the solved problem. A problem
    with real-market terms is played in the live market's environment.
    """
    _check_match(problem, solution)
    formulation = formulation_named(solution.formulation)
    if solution.ledger is None:
        rule, plan = formulation.rule, _printed_plan(solution.dataset, problem.probability)
    else:
        rule, plan = solution.ledger.rule, solution.ledger.plan
    return replay_plan(formulation.scope(problem), rule, plan)


def replay_plan(problem: Problem, rule: str, plan: Plan) -> Ledger:
    """The ledger of `plan`, from one episode for each scenario."""
    if len(plan.offer) not in (1, problem.levels):
        raise InputError(
            f"The plan offers {len(plan.offer)} levels, but the problem's bid_prices make "
            f"{problem.levels}. Replay it on a problem with as many edges as solution.problem."
        )
    env: Any = env_for(None, rule, problem=problem, schedule=plan.schedule is not None)
    days, money = [], np.empty((*problem.shape[:2], len(ENTRIES)))
    for scenario, flows in enumerate(plan.flow):
        env.reset(options={"scenario": scenario})
        for t in range(len(flows)):
            scheduled = None if plan.schedule is None else plan.schedule[t]
            env.step(env.action_for(plan.commitment[..., t, :], scheduled, dtype=np.float64))
        for t, flow in enumerate(flows):
            spill = (
                plan.spill[scenario, t] if problem.may_spill and plan.spill is not None else None
            )
            env.step(env.action_for(flow, spill, dtype=np.float64))
        days.append(env.ledger())
        money[scenario] = episodes_of(env).state.money[0]

    played = by_scenario([day.plan for day in days])
    stored = np.concatenate([day.stored for day in days])
    legal = Plan(**{name: frozen(values) for name, values in played.decided().items()})
    return Ledger(problem, rule, legal, frozen(stored), money)


def _check_match(problem: Problem, solution: Solution) -> None:
    if not (isinstance(problem, Problem) and isinstance(solution, Solution)):
        raise InputError(
            f"replay was given a {type(problem).__name__} and a {type(solution).__name__}. "
            "Give a Problem, then the Solution that dermarket.solve returned for it."
        )
    fix = "Replay it on the problem that was solved, which is solution.problem."
    if problem.shape != solution.problem.shape:
        raise InputError(f"problem is {problem}, but the solution is for {solution.problem}. {fix}")
    for dim, labels in problem.labels.items():
        if not labels.equals(solution.problem.labels[dim]):
            raise InputError(f"problem and solution have different {dim} labels. {fix}")


def _printed_plan(dataset: "xr.Dataset", probability: Floats) -> Plan:
    dataset = dataset.transpose("scenario", "time", "member", ...)
    commitment = dataset["commitment"].to_numpy()
    if commitment.ndim == 3:
        # The printed `settlement` divides one total among members anew in each scenario.
        commitment = np.tensordot(probability, commitment, 1)
    return Plan(commitment, (dataset["charge"] - dataset["discharge"]).to_numpy())
