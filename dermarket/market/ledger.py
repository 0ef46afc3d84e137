"""Settle a plan, and present its money and energy."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from dermarket.compiled import Floats, Ints, Records, frozen, kernel
from dermarket.errors import InputError
from dermarket.formats.files import PathLike
from dermarket.formats.html import html_card
from dermarket.market.battery import stored_after
from dermarket.market.declarations import Decision
from dermarket.market.display import money_table, plan_figure
from dermarket.market.fields import COMMITMENT, DECISIONS, FLOW
from dermarket.market.offers import repair_offer
from dermarket.market.plan import Plan, PlanArrays, SettledPlan, read_plan
from dermarket.market.problem import Problem
from dermarket.market.rules import repair_schedule
from dermarket.market.settlement import (
    DAY_AHEAD,
    ENTRIES,
    NOTES_ENTRIES,
    commitment_money,
    dispatch_step,
)
from dermarket.market.steps import Series, portfolio_step, read_step
from dermarket.market.terms import TERM_ENTRIES, TERMS

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

RELEASED_ENTRIES = ENTRIES.index("price_impact") + 1


def _expected(entry: str, meaning: str) -> property:
    return property(lambda ledger: ledger.entries.get(entry, 0.0), doc=f"{meaning} Expected value.")


@dataclass(frozen=True, eq=False, repr=False)
class Ledger(SettledPlan):
    """A legal plan and its money. Costs are negative, so the entries add up to `profit`.

    Each entry that a term adds, such as `price_impact`, is an attribute too: 0 without the term.
    """

    day_ahead = _expected("day_ahead", "Day-ahead revenue.")
    surplus = _expected("surplus", "Sales of surplus.")
    penalty = _expected("penalty", "Payments for shortfall.")
    wear = _expected("wear", "Cycle cost.")
    redispatch = _expected("redispatch", "Cost of leaving the day-ahead battery schedule.")
    terminal = _expected("terminal", "Value of the change in stored energy.")

    def __post_init__(self) -> None:
        # Columns beyond the last entry in use would change the shape of released ledgers.
        width = max(RELEASED_ENTRIES, *(ENTRIES.index(name) + 1 for name in self._in_use))
        object.__setattr__(self, "money", frozen(self.money[..., :width]))

    def __repr__(self) -> str:
        parts = ", ".join(f"{name}={value:.2f}" for name, value in self.entries.items())
        return f"Ledger(rule={self.rule!r}, profit={self.profit:.2f}, {parts})"

    def _repr_html_(self) -> str:
        return html_card(
            f"Ledger, rule {self.rule}", money_table(self.entries, self.scenario_profit)
        )

    @cached_property
    def entries(self) -> dict[str, float]:
        """The expected value of each entry, less those of market terms that the problem lacks."""
        expected = (self.problem.probability @ self.money.sum(axis=1)).tolist()
        return {name: expected[ENTRIES.index(name)] for name in self._in_use}

    @cached_property
    def _in_use(self) -> list[str]:
        used = (term for name, term in TERMS.items() if name in self.problem.market_terms)
        return [*NOTES_ENTRIES, *(entry.name for term in used for entry in term.entries)]

    @property
    def profit(self) -> float:
        """Expected profit."""
        return sum(self.entries.values())

    @property
    def scenario_profit(self) -> Floats:
        """Profit in each scenario."""
        return self.money.sum(axis=(1, 2))

    @cached_property
    def dataset(self) -> "xr.Dataset":
        """The plan's energy and trades, on the problem's own labels."""
        from dermarket.market.tables import plan_dataset

        return plan_dataset(self)

    def plot(self) -> "Figure":
        """Prices, bids and dispatch in each step, summed over members."""
        problem, plan = self.problem, self.plan
        first = np.broadcast_to(problem.under(self.rule).initial_charge, self.stored[:, :1].shape)
        energies = {
            "output": problem.generation,
            "load": problem.load if problem.load.any() else None,
            "commitment": self.cleared,
            "stored": np.hstack([first, self.stored]),
            "charge (+) or discharge": plan.flow,
            "spill": plan.spill,
        }
        series = {name: mwh.sum(axis=2) for name, mwh in energies.items() if mwh is not None}
        series |= {"day-ahead": problem.scenario_da_price, "surplus": problem.rt_price}
        series["penalty"] = problem.penalty_price
        title = f"Rule {self.rule}: expected profit {self.profit:z,.2f}"
        return plan_figure(title, problem.probability, series)

    def to_csv(self, path: PathLike) -> None:
        """Write one row for each scenario, step and member."""
        from dermarket.market.tables import write_ledger

        write_ledger(self, path)


for _entry in TERM_ENTRIES.values():
    setattr(Ledger, _entry.name, _expected(_entry.name, _entry.meaning))


def settle(problem: Problem, rule: str, plan: Plan) -> Ledger:
    """Repair `plan` as an environment would, and account for it in every scenario."""
    acting, scheduled = problem.under(rule), plan.schedule is not None
    decided = {decision.name: _copied(decision, plan, acting) for decision in DECISIONS}
    offer = decided["commitment"].reshape(-1, *acting.shape[1:])
    stored, money = np.empty(acting.shape), np.zeros((*acting.shape[:2], len(ENTRIES)))
    _repair_day_ahead(acting.assets, offer, decided["schedule"])
    _play_scenarios(
        acting.terms(rule, scheduled),
        acting.assets,
        acting.series,
        acting.cleared_level,
        PlanArrays(**decided | {"commitment": offer}),
        portfolio_step(acting.shape[2]),
        stored,
        money,
    )
    legal = Plan(**{d.name: frozen(decided[d.name]) for d in acting.decisions(scheduled)})
    return Ledger(problem, rule, legal, frozen(stored), money)


def _copied(decision: Decision, plan: Plan, acting: Problem) -> Floats:
    name, shape = decision.name, acting.shape[-len(decision.dims) :]
    if decision == COMMITMENT and acting.bid_prices is not None:
        shape = (acting.levels, *shape)
    if (values := getattr(plan, name)) is None and decision not in (COMMITMENT, FLOW):
        return np.zeros(shape)
    copy = np.array(values, dtype=np.float64, order="C")
    if copy.shape != shape:
        raise InputError(
            f"The plan's {name} has shape {copy.shape}, but this problem and rule need {shape}. "
            "Use the problem that the plan was made for."
        )
    if not np.isfinite(copy.sum()):
        raise InputError(f"The plan's {name} holds NaN or infinity. Give finite MWh.")
    return copy


@kernel
def _repair_day_ahead(assets: Records, offer: Floats, schedule: Floats) -> None:
    for i in range(len(assets)):
        stored = assets[i].initial_charge
        for t in range(len(schedule)):
            below = -np.inf
            for level in range(len(offer)):
                offer[level, t, i] = below = repair_offer(assets[i], below, offer[level, t, i])
            schedule[t, i] = repair_schedule(assets[i], stored, schedule[t, i])
            stored = stored_after(assets[i], stored, schedule[t, i])


@kernel
def _play_scenarios(
    terms: Records,
    assets: Records,
    series: Series,
    cleared_level: Ints,
    plan: Any,
    steps: Records,
    stored: Floats,
    money: Floats,
) -> None:
    """Repair `plan` in place, and write its `stored` energy and `money`."""
    scenarios, times, members = stored.shape
    for s in range(scenarios):
        for i in range(members):
            steps[i].stored = assets[i].initial_charge
        for t in range(times):
            read_step(series, s, t, steps)
            read_plan(plan, cleared_level[s, t], s, t, steps)
            dispatch_step(terms, assets, steps, t == times - 1, money[s, t])
            for i in range(members):
                step = steps[i]
                money[s, t, DAY_AHEAD] += commitment_money(step.da_price, step.commitment)
                plan.flow[s, t, i], plan.spill[s, t, i] = step.flow, step.spill
                stored[s, t, i] = step.stored
