"""What an oracle is asked to optimise."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from dermarket.compiled import Floats
from dermarket.market.ledger import Ledger, settle
from dermarket.market.plan import Plan
from dermarket.market.problem import Problem
from dermarket.market.risk import Risk

DEFAULT_SOLVER = "highs"


@dataclass(frozen=True, eq=False)
class Request:
    """A problem, the rule that it is played under, and the measure to maximise."""

    problem: Problem
    rule: str
    schedule: bool = False  # whether batteries are scheduled a day ahead
    risk: Risk = field(default_factory=Risk)
    # (scenario, time, acting member): money charged for each MWh that is stored after the step.
    storage_price: Floats | None = None
    extend: Callable[[Any], Any] | None = None  # is given the linopy model before it is solved
    solver: str = DEFAULT_SOLVER
    solver_options: Mapping[str, Any] | None = None

    @property
    def acting(self) -> Problem:
        """The problem whose members decide: the pooled one under `pooled`."""
        return self.problem.under(self.rule)

    @property
    def averse(self) -> bool:
        """Whether the measure differs from the mean."""
        return self.risk.weight > 0 and self.risk.level > 0 and self.problem.shape[0] > 1

    @property
    def certain(self) -> bool:
        """Whether every scenario is the same, as it is when forecasts have never been wrong."""
        held = () if self.storage_price is None else (self.storage_price,)
        *series, of_terms = self.acting.series
        return all((values == values[0]).all() for values in (*series, *of_terms, *held))

    @cached_property
    def needs(self) -> frozenset[str]:
        """The market terms and options in use. A route must take them all."""
        options = {
            "schedule": self.schedule,
            "risk": self.averse,
            "storage_price": self.storage_price is not None,
            "extend": self.extend is not None,
            "solver": self.solver != DEFAULT_SOLVER,
            "solver_options": bool(self.solver_options),
        }
        return self.problem.market_terms | {name for name, used in options.items() if used}

    @property
    def names_solver(self) -> bool:
        """Whether the user chose the solver or its options."""
        return bool(self.needs & {"solver", "solver_options"})

    def settle(self, plan: Plan) -> Ledger:
        """The plan made legal, with its money."""
        return settle(self.problem, self.rule, plan)

    def scenario_values(self, ledger: Ledger) -> Floats:
        """Each scenario's profit, less what `storage_price` charges."""
        if self.storage_price is None:
            return ledger.scenario_profit
        return ledger.scenario_profit - (self.storage_price * ledger.stored).sum(axis=(1, 2))

    def value(self, ledger: Ledger) -> float:
        """The objective of a plan, in this request's measure."""
        if not self.averse and self.storage_price is None:
            return ledger.profit
        return self.risk.measure(self.problem.probability, self.scenario_values(ledger))

    def scenario(self, index: int) -> "Request":
        """The request in which one scenario is certain."""
        price = None if self.storage_price is None else self.storage_price[[index]]
        return replace(self, problem=self.problem.scenario(index), storage_price=price)

    def member(self, index: int) -> "Request":
        """The request of one acting member that settles alone."""
        price = None if self.storage_price is None else self.storage_price[..., [index]]
        alone = self.acting.select_members([index])
        return replace(self, problem=alone, rule="individual", storage_price=price)
