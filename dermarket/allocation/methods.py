"""Who gets paid: a ledger's profit, divided among its members."""

import math
import numbers
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from dermarket.allocation.coalitions import Game, expected_money, size_shares
from dermarket.allocation.shapley import exact_shapley, sampled_shapley
from dermarket.compiled import Floats
from dermarket.errors import InputError, check_choice, check_count
from dermarket.market.ledger import Ledger
from dermarket.market.terms import PRICED_TERMS, refuse_unknown

if TYPE_CHECKING:
    import xarray as xr

METHODS = ("internal-price", "standing-alone", "shapley")
EXACT_MEMBERS = 8
DEFAULT_SAMPLES = 16
MAX_SOLVES = 20_000


class Allocation(pd.Series):
    """Expected money by member: a pandas Series that adds up to the ledger's profit.

    `method` is the method used. `standard_error` is the sampling error of each Shapley value, and
    0 where nothing was sampled. `solver_error` is the most money by which any group's worth in a
    Shapley value may be below its optimum. Arithmetic and slices give plain Series.
    """

    _metadata: ClassVar[list[str]] = [
        "_name",
        "method",
        "standard_error",
        "solver_error",
        "_reference",
    ]

    @property
    def alone(self) -> pd.Series:
        """What each member would earn on its own. Solved on first use."""
        return pd.Series(self._reference.money, self.index, name="alone")

    @property
    def worse_off(self) -> pd.Series:
        """The members that would have done better alone, and by how much."""
        alone = self.alone
        loss = (alone - self.to_numpy()).rename("loss")
        return loss[loss > 1e-6 * max(alone.abs().max(), 1.0)]

    def trades(self, *, by_step: bool = False) -> "xr.DataArray":
        """Expected MWh over the day by (sender, receiver), or by scenario and time too."""
        from dermarket.market.tables import pairwise_trades

        return pairwise_trades(self._reference.game.ledger, by_step=by_step)


class _Reference:
    """Members' money alone: from a ledger if the user gave one, otherwise from their optima."""

    def __init__(self, game: Game, played: Ledger | None) -> None:
        self.game, self.played = game, played

    @cached_property
    def money(self) -> Floats:
        return self.game.alone() if self.played is None else expected_money(self.played)


def allocate(
    ledger: Ledger,
    method: str | None = None,
    *,
    seller_share: float = 0.5,
    alone: Ledger | None = None,
    samples: int | None = None,
    seed: int = 0,
    gap: float | None = None,
    time_limit: float | None = 60.0,
) -> Allocation:
    """Divide a ledger's expected profit among its members.

    A ledger holds money, not what its plan was chosen for. So members alone and in groups maximise
    their expected profit, free of any risk weight or extension that the plan had, and what those
    cost the portfolio is shared by size.

    Parameters
    ----------
    ledger : from `replay`, `solution.ledger` or an environment
    method : "internal-price" pays each member for its own plan and trades; "standing-alone" pays
        its profit alone and a share of the gain, by size; "shapley" pays its mean contribution to
        other groups. The default is the first, or the second for a pooled ledger.
    seller_share : trades clear this far from the surplus price (0) to the penalty price (1)
    alone : a ledger of rule `individual` to compare with, in place of each member's optimum
    samples, seed : random orders for the Shapley value, which by default is exact up to 8 members
    gap, time_limit : for each solve. By default small problems are exact, and others within 1e-3.
    """
    _check_ledgers(ledger, alone)
    refuse_unknown("allocate", PRICED_TERMS, ledger.problem.market_terms)
    method = _checked_method(ledger, method)
    _check_number("seller_share", seller_share, 1)
    for name, value in (("gap", gap), ("time_limit", time_limit)):
        _check_number(name, 0 if value is None else value, math.inf)
    reference = _Reference(Game(ledger, gap, time_limit), alone)
    members = ledger.problem.members
    error, slack = np.zeros(len(members)), 0.0
    if method == "internal-price":
        money = expected_money(ledger, seller_share)
    else:
        if method == "shapley":
            money, error, slack = _shapley(reference.game, samples, check_count("seed", seed, 0))
        else:
            money = reference.money
        money = money + size_shares(ledger.problem) * (ledger.profit - money.sum())
    allocation = Allocation(money, members, name="money")
    allocation.method, allocation.solver_error, allocation._reference = method, slack, reference
    allocation.standard_error = pd.Series(error, members, name="standard_error")
    return allocation


def _shapley(game: Game, samples: int | None, seed: int) -> tuple[Floats, Floats, float]:
    count, slacks = len(game.ledger.problem.members), [0.0]
    if samples is not None:
        check_count("samples", samples, 2)
    if game.ledger.rule == "individual":  # nobody adds anything to anyone else
        return expected_money(game.ledger), np.zeros(count), 0.0

    def worth(group: frozenset[int]) -> float:
        outcome = game.value(group)
        slacks.append(outcome.bound - outcome.profit)
        return outcome.profit

    if samples is None and count <= EXACT_MEMBERS:
        return exact_shapley(worth, count), np.zeros(count), max(slacks)
    samples = samples or DEFAULT_SAMPLES
    if (solves := 2 * samples * count) > MAX_SOLVES:
        raise InputError(
            f"The Shapley value of {count:,} members from {samples:,} samples takes up to "
            f"{solves:,} solves; the limit is {MAX_SOLVES:,}. "
            'Give fewer samples, or use method="standing-alone".'
        )
    return *sampled_shapley(worth, count, samples, seed), max(slacks)


def _checked_method(ledger: Ledger, method: str | None) -> str:
    pooled = ledger.rule == "pooled"
    if method is None:
        return "standing-alone" if pooled else "internal-price"
    if check_choice("method", method, METHODS) == "internal-price" and pooled:
        raise InputError(
            "method: a pooled plan has one battery and no trades to price. "
            'Use "standing-alone" or "shapley".'
        )
    return method


def _check_ledgers(ledger: Any, alone: Any) -> None:
    if not isinstance(ledger, Ledger):
        raise InputError(
            f"ledger is a {type(ledger).__name__}. Give a Ledger, such as solution.ledger or "
            "dermarket.replay(problem, solution)."
        )
    if alone is None:
        return
    if not isinstance(alone, Ledger) or alone.rule != "individual":
        raise InputError('alone is not a Ledger of rule "individual". Give one, or None.')
    theirs, ours = alone.problem, ledger.problem
    same = (np.array_equal(getattr(theirs, n), getattr(ours, n)) for n in ("generation", "load"))
    if not (theirs.members.equals(ours.members) and all(same)):
        raise InputError(
            "alone has other members, output or load than ledger. Give the same day's."
        )


def _check_number(name: str, value: Any, most: float) -> None:
    number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (number and 0 <= value <= most):
        span = "of at least 0" if math.isinf(most) else f"from 0 to {most:g}"
        raise InputError(f"{name} is {value!r}. Give a number {span}.")
