"""What the general model's blocks are written on: a request's data, and the either-or."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dermarket.compiled import Floats
from dermarket.market.ledger import Ledger
from dermarket.market.terms import ENERGY_TERMS
from dermarket.oracles.general.algebra import Blueprint, Linear, Variables
from dermarket.oracles.request import Request

CELLS = ("scenario", "time", "member")
TINY = 1e-9
# Under these terms, the blocks know where an either-or holds by itself and which bids are useless.
REASONED_ON = ENERGY_TERMS | {"premium"}

Limits = tuple[Floats, Floats]
Reader = Callable[[Ledger], Any]  # the values that a binary takes under a legal plan
Side = Sequence[tuple[Linear, Any]]  # sums of variables that are at least 0, each with its most


@dataclass
class EitherOr:
    """Two sides, of which only one may be above 0."""

    name: str
    first: Side
    second: Side
    reader: Reader  # whether a legal plan is on the first side
    unenforced: Any  # where it matters, but no binary holds it yet
    rounds: int = 0


class Frame(Blueprint):
    """A model of `request` in which each member's bid lies in `own`, and their total in `total`.

    A party is whoever settles with the market: each member, or under `shared` and `peer` their sum.
    """

    def __init__(
        self, request: Request, total: Limits | None, own: Limits | None, planned: Floats | None
    ) -> None:
        problem = request.acting
        super().__init__(problem.labels | {"level": pd.RangeIndex(problem.levels, name="level")})
        self.request, self.problem, self.assets = request, problem, problem.assets
        self.joint = request.rule in ("shared", "peer")
        self.peer = request.rule == "peer"
        self.from_surplus = problem.charging == "surplus"
        # A user's rows or another term can reward anything, so prices then rule out no plan.
        self.cautious = request.extend is not None or not problem.market_terms <= REASONED_ON
        self.parties = CELLS[:2] if self.joint else CELLS
        self.bid_name = "commitment" if problem.bid_prices is None else "offer"
        self.bid_dims = CELLS[1:] if problem.bid_prices is None else ("level", *CELLS[1:])
        self.level = problem.cleared_level[..., None]
        self.output, self.load = problem.generation, problem.load
        self.most_spill = self.output * problem.may_spill
        self.earned, self.paid = problem.surplus_price[..., None], problem.penalty_price[..., None]
        lowest = problem.premium.min(axis=2, keepdims=True) if self.joint else problem.premium
        self.shortfall_beats_output = problem.may_spill & (self.paid + lowest < 0)
        self.lossy = problem.charge_efficiency * problem.discharge_efficiency < 1
        self.redispatch_cost = problem.redispatch_cost if request.schedule else 0.0
        self.own_limits, self.party_limits = self._limits(total, own)
        self.planned = planned  # the battery schedule, if it is already decided
        self.money: list[Linear] = []  # parts of each scenario's profit
        self.tangent_sizes: list[Floats] = []  # where price impact has tangents; 0 for none
        self.readers: dict[str, Reader] = {}
        self.either_ors: list[EitherOr] = []

    def _limits(self, total: Limits | None, own: Limits | None) -> tuple[Limits, Limits]:
        problem = self.problem
        shape = (problem.levels, *problem.shape[1:])
        given = own or (problem.min_commitment, problem.max_commitment)
        low, high = (np.broadcast_to(limit, shape) for limit in given)
        least, most = self.party(low), self.party(high)
        if total is not None:
            least, most = (
                np.maximum(least, total[0][..., None]),
                np.minimum(most, total[1][..., None]),
            )
        if not self.joint:
            low, high = least, most
        high = np.minimum(high, self.bid_upper_bound(low, least))
        return (low, high), (least, np.minimum(most, self.party(high)))

    def bid_upper_bound(self, low: Floats, least: Floats) -> Floats:
        """A bid that leaves the party short whatever happens, in steps where that never pays.

        Cutting bids there keeps every big M small, even if `max_commitment` is huge.
        """
        most_sent = self.party(self.output + self.assets["max_discharge"]).max(axis=0)
        short = np.maximum(most_sent, least.max(axis=0)) - self.party(low.min(axis=0).clip(max=0))
        may_pay = (self.problem.scenario_da_price[..., None] > self.paid).any(axis=0)
        return np.where(may_pay | self.cautious, np.inf, np.maximum(short, low.max(axis=0)))

    def party(self, values: Any) -> Any:
        """Members' amounts as those of the parties that settle."""
        if not self.joint:
            return values
        if isinstance(values, Linear):
            return values.sum("member")
        return values.sum(axis=-1, keepdims=True)

    def cleared(self, offer: Any) -> Any:
        """Amounts by level, as each scenario clears them."""
        if isinstance(offer, Linear):
            return offer.take(self.level, "scenario")
        return np.take_along_axis(offer, self.level, axis=0)

    @property
    def bid(self) -> Linear:
        """Each member's cleared commitment."""
        return self.cleared(self[self.bid_name])

    @property
    def party_bid(self) -> Linear:
        """Each party's cleared commitment."""
        return self.cleared(self.variables.get("total", self[self.bid_name]))

    def amount(self, name: str, dims: Sequence[str], most: Any) -> Variables:
        """Variables from 0 to `most`. Those that must be 0 exist only for others' rows to name."""
        return self.variable(name, dims, most, where=self.cautious or most > 0)

    def binary(self, name: str, dims: Sequence[str], where: Any, reader: Reader) -> Variables:
        """A binary wherever `where` holds, and 0 elsewhere."""
        self.readers[name] = reader
        return self.variable(name, dims, 1.0, integer=True, where=where)

    def either(
        self,
        name: str,
        first: Side,
        second: Side,
        reader: Reader,
        *,
        tempting: Any = False,
        matters: Any = True,
    ) -> None:
        """Allow only one of two sides above 0.

        It gets a binary at once where prices are `tempting`. Where else it `matters`, it gets one
        only if a solution breaks it. Until then the model is a relaxation, so its bound holds.
        """
        first_can, second_can = (sum(most for _, most in side) > 0 for side in (first, second))
        matters = np.broadcast_to((matters | tempting) & first_can & second_can, first[0][0].shape)
        self.either_ors.append(EitherOr(name, first, second, reader, matters))
        self.enforce(self.either_ors[-1], matters & tempting)

    def enforce(self, choice: EitherOr, where: Any) -> None:
        """Add binaries b, with first <= most b and second <= most (1 - b)."""
        if not where.any():
            return
        name = f"{choice.name}_{choice.rounds}" if choice.rounds else choice.name
        pick = self.binary(name, choice.first[0][0].dims, where, choice.reader)
        parts: list[tuple[Linear, Any, Linear]] = [(*part, pick) for part in choice.first]
        parts += [(*part, 1 - pick) for part in choice.second]
        for number, (amount, most, allowed) in enumerate(parts, 1):
            self.add(f"{name}_{number}", amount, "<=", most * allowed, where)
        choice.unenforced, choice.rounds = choice.unenforced & ~where, choice.rounds + 1
