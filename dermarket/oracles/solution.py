"""The result of `solve`. A saved one holds the whole problem too, so it stands on its own."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from dermarket.errors import InputError, check_choice
from dermarket.formats.files import PathLike
from dermarket.formats.html import amount, html_card, html_table
from dermarket.market.display import money_table
from dermarket.market.fields import ARGUMENTS
from dermarket.market.ledger import Ledger, settle
from dermarket.market.plan import Plan
from dermarket.market.problem import Problem
from dermarket.market.risk import Risk
from dermarket.oracles.catalogue import READINGS, formulation_named
from dermarket.oracles.outcome import relative_gap
from dermarket.oracles.request import DEFAULT_SOLVER

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

FAILED = "The solver failed, so this is the best plan before it did."
_FACTS = ("formulation", "reading", "method", "objective", "bound", "status")
# These are saved only if they differ from their defaults.
_SETTINGS = ("risk_weight", "risk_level", "extended", "solver", "failure")


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A feasible plan, its objective, and a proven upper bound on the optimum.

    The objective is the expected profit, mixed with CVaR if `risk_weight` is above 0. If the model
    was `extended`, the optimum is the best among plans that satisfy the added rows.

    The second stage sees its whole scenario, so the optimum bounds what a real policy can earn on
    these scenarios; no policy need reach it.

    `status` is "optimal" within the asked gap, "time_limit" if time ran out first, "interrupted"
    after Ctrl-C, and "feasible" if the method has no way to close the gap or the solver failed,
    which `failure` then describes. `ledger` is None for printed models with trading, whose plans
    need not obey any market rule.
    """

    problem: Problem
    formulation: str
    reading: str
    method: str
    objective: float
    bound: float
    status: str
    ledger: Ledger | None
    printed_plan: "xr.Dataset | None" = None
    risk_weight: float = 0.0
    risk_level: float = 0.95
    extended: bool = False
    solver: str = DEFAULT_SOLVER
    failure: str = ""

    @property
    def gap(self) -> float:
        """(bound - objective) / max(|objective|, 1)."""
        return relative_gap(self.objective, self.bound)

    @property
    def dataset(self) -> "xr.Dataset":
        """The plan in MWh, over `scenario`, `time` and `member`."""
        if self.ledger is not None:
            return self.ledger.dataset
        assert self.printed_plan is not None
        return self.printed_plan

    def plot(self) -> "Figure":
        """Prices, bids and dispatch in each step, summed over members."""
        if self.ledger is None:
            raise InputError(
                f"The printed {self.formulation} has no ledger to plot. "
                'Plot the arrays of solution.dataset, or use reading="repaired".'
            )
        return self.ledger.plot()

    def save(self, path: PathLike) -> None:
        """Write netCDF (`.nc`) or JSON (`.json`), for `dermarket.load`."""
        from dermarket.formats.documents import write_document

        # In version 1 the objective is always the expected profit.
        version = max(self.problem.format_version, 2 if self.risk_weight else 1)
        write_document(path, "solution", self.to_dataset(), version)

    def to_dataset(self) -> "xr.Dataset":
        """The problem, the plan and the result as one dataset."""
        repeated = ["generation", "load"] + ["offer"] * (self.problem.bid_prices is None)
        plan = self.dataset.drop_vars(repeated, errors="ignore")
        facts = {name: getattr(self, name) for name in _FACTS}
        facts |= {
            n: getattr(self, n) for n in _SETTINGS if getattr(self, n) != getattr(Solution, n)
        }
        facts["rule"] = None if self.ledger is None else self.ledger.rule
        if facts["rule"] == "pooled":  # the problem's own members keep the dimension `member`
            plan = plan.isel(member=0, drop=True)
        arrays = {name: array.variable for name, array in plan.data_vars.items()}
        return self.problem.to_dataset().assign(arrays).assign_attrs(facts)

    @classmethod
    def from_dataset(cls, dataset: "xr.Dataset") -> "Solution":
        """Undo `to_dataset`. The plan is settled again, and must be worth the saved objective."""
        problem, attributes = Problem.from_dataset(dataset), dataset.attrs
        facts: dict[str, Any] = {name: attributes[name] for name in _FACTS}
        facts |= {name: attributes.get(name, getattr(cls, name)) for name in _SETTINGS}
        _check_kinds(facts)
        scoped = formulation_named(facts["formulation"]).scope(problem)
        check_choice("reading", facts["reading"], READINGS)
        risk = Risk(facts["risk_weight"], facts["risk_level"])
        if attributes["rule"] is None:
            plan = dataset.drop_vars(set(ARGUMENTS) - {"generation"}, errors="ignore")
            if "peer" in plan.dims:
                plan = plan.assign_coords(peer=problem.members.rename("peer"))
            return cls(problem, **facts, ledger=None, printed_plan=plan.drop_attrs())
        ledger = _settled(scoped, attributes["rule"], dataset)
        worth = risk.measure(problem.probability, ledger.scenario_profit)
        turnover = max(abs(ledger.money).sum(axis=(1, 2)).max(), 1.0)
        if not abs(worth - facts["objective"]) <= 1e-6 * turnover:
            raise InputError(
                f"its plan earns {worth:.2f}, not the saved objective {facts['objective']:.2f}, "
                "so the file has been changed. Solve the problem again."
            )
        return cls(problem, **facts, ledger=ledger)

    def remarks(self) -> list[str]:
        """Sentences on whatever changes the meaning of the objective and the bound."""
        said = {
            f"The objective is {1 - self.risk_weight:g} x expected profit + {self.risk_weight:g} x "
            f"the mean profit in the worst {100 * (1 - self.risk_level):g}% of scenarios.": (
                self.risk_weight
            ),
            "The bound is on plans that satisfy the rows that extend added.": self.extended,
            f"{FAILED} {self.failure}": self.failure,
        }
        return [sentence for sentence, applies in said.items() if applies]

    def __repr__(self) -> str:
        more = f", risk_weight={self.risk_weight:g}" if self.risk_weight else ""
        more += f", failure={self.failure!r}" if self.failure else ""
        return (
            f"Solution({self.formulation!r}, status={self.status!r}, "
            f"objective={self.objective:.2f}, bound={self.bound:.2f}, gap={self.gap:.1e}{more})"
        )

    def _repr_html_(self) -> str:
        proven = math.isfinite(self.bound)
        figures = [
            ["objective", amount(self.objective)],
            ["bound", amount(self.bound) if proven else "none"],
            ["gap", f"{self.gap:.3%}" if proven else "unknown"],
        ]
        tables = [html_table([], figures)]
        if self.ledger is not None:
            tables.append(money_table(self.ledger.entries, self.ledger.scenario_profit))
        title = f"{self.formulation} ({self.reading}, {self.method}): {self.status}"
        return html_card(title, *tables, notes=self.remarks())


def _check_kinds(facts: dict[str, Any]) -> None:
    numbers = ("objective", "bound", "risk_weight", "risk_level")
    for name, value in facts.items():
        kinds: tuple[Any, ...] = (
            (int, float) if name in numbers else (bool,) if name == "extended" else (str,)
        )
        if not isinstance(value, kinds) or (name in numbers and math.isnan(value)):
            raise ValueError(f"its {name} is {value!r:.40}")


def _settled(problem: Problem, rule: str, dataset: "xr.Dataset") -> Ledger:
    def saved(name: str) -> Any:
        values = dataset[name].values
        return values[..., None] if rule == "pooled" else values

    decided = {
        "commitment": saved("commitment" if problem.bid_prices is None else "offer"),
        "flow": saved("charge") - saved("discharge"),
    }
    others = (d.name for d in problem.decisions("schedule" in dataset) if d.name not in decided)
    return settle(problem, rule, Plan(**decided, **{name: saved(name) for name in others}))
