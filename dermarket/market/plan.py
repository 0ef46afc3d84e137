"""A plan, and what the market's rules make of it."""

from collections import namedtuple
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dermarket.compiled import Floats, Records, frozen, inlined_kernel
from dermarket.market.fields import DECISIONS
from dermarket.market.problem import Problem

# A plan for the kernels: `commitment` has levels, and a decision that it lacks is all zeros.
PlanArrays: Any = namedtuple("PlanArrays", [decision.name for decision in DECISIONS])  # type: ignore[misc]


@dataclass(frozen=True, eq=False)
class Plan:
    """Every one of `DECISIONS`, in MWh, for the members of `problem.under(rule)`."""

    commitment: Floats  # (time, member), or (level, time, member) if the problem has edges
    flow: Floats  # (scenario, time, member); positive charges
    schedule: Floats | None = None  # (time, member); the day-ahead battery schedule, if any
    spill: Floats | None = None  # (scenario, time, member); None asks for none

    @property
    def offer(self) -> Floats:
        """The commitments over (level, time, member). Without edges there is one level."""
        return self.commitment if self.commitment.ndim == 3 else self.commitment[None]

    def decided(self, turn: str | None = None) -> dict[str, Floats]:
        """The decisions that it has, by name: all of them, or those of one kind of turn."""
        named = ((d.name, getattr(self, d.name)) for d in DECISIONS if turn in (None, d.turn))
        return {name: values for name, values in named if values is not None}

    def arrays(self) -> Any:
        """As read-only `PlanArrays`."""
        zeros = {d.name: np.zeros(self.flow.shape[-len(d.dims) :]) for d in DECISIONS}
        arrays = zeros | self.decided() | {"commitment": self.offer}
        return PlanArrays(*map(frozen, arrays.values()))

    def scenario(self, index: int) -> "Plan":
        """The plan of one scenario."""
        return replace(self, **{n: own[[index]] for n, own in self.decided("dispatch").items()})


def by_member(plans: Sequence[Plan]) -> Plan:
    """One plan from those of its members."""
    return _joined(plans, None, -1)


def by_scenario(plans: Sequence[Plan]) -> Plan:
    """One plan from those of its scenarios, which agree on what is decided a day ahead."""
    return _joined(plans, "dispatch", 0)


def _joined(plans: Sequence[Plan], turn: str | None, axis: int) -> Plan:
    parts = {name: [getattr(plan, name) for plan in plans] for name in plans[0].decided(turn)}
    return replace(plans[0], **{name: np.concatenate(own, axis) for name, own in parts.items()})


@inlined_kernel
def read_plan(plan: Any, level: int, scenario: int, t: int, steps: Records) -> None:
    """Fill in a `portfolio_step`'s decisions from `PlanArrays`, whose offer clears at `level`."""
    for i in range(len(steps) - 1):
        step = steps[i]
        step.commitment, step.schedule = plan.commitment[level, t, i], plan.schedule[t, i]
        step.flow, step.spill = plan.flow[scenario, t, i], plan.spill[scenario, t, i]


@dataclass(frozen=True, eq=False, repr=False)
class SettledPlan:
    """A legal plan with its stored energy and money. `Ledger` presents it to users."""

    problem: Problem  # with its own members, even under rule `pooled`
    rule: str
    plan: Plan
    stored: Floats  # (scenario, time, member), after each step
    money: Floats  # (scenario, time, entry), in the order of ENTRIES; unused last ones may be cut

    @cached_property
    def cleared(self) -> Floats:
        """The commitment that stands, over (scenario, time, acting member)."""
        return frozen(self.problem.cleared(self.plan.offer))

    @cached_property
    def position(self) -> Floats:
        """Output - spill - load - flow - commitment, over (scenario, time, acting member)."""
        acting, spill = self.problem.under(self.rule), self.plan.spill
        position = acting.generation - acting.load
        for taken in (0.0 if spill is None else spill, self.cleared, self.plan.flow):
            position -= taken
        return frozen(position)
