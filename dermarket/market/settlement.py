"""Settlement: the money that one step earns. Costs are negative, so entries add up to profit."""

from collections.abc import Callable
from typing import Any

from dermarket.compiled import Floats, Records, inlined_kernel, kernel
from dermarket.market.battery import stored_after
from dermarket.market.records import INDIVIDUAL
from dermarket.market.rules import repair_dispatch
from dermarket.market.steps import add_up
from dermarket.market.terms import TERM_ENTRIES

NOTES_ENTRIES = ("day_ahead", "surplus", "penalty", "wear", "redispatch", "terminal")
ENTRIES = (*NOTES_ENTRIES, *TERM_ENTRIES)
DAY_AHEAD, TERMINAL = ENTRIES.index("day_ahead"), ENTRIES.index("terminal")

Amounts = Callable[..., tuple[float, ...]]


@kernel
def imbalance_money(position: float, surplus_price: float, penalty_price: float) -> float:
    """What the market pays for a position: output - spill - load - flow - commitment."""
    return position * (surplus_price if position > 0 else penalty_price)


@kernel
def commitment_money(da_price: float, commitment: float) -> float:
    """What the day-ahead market pays."""
    return da_price * commitment


@kernel
def wear_money(terms: Records, flow: float) -> float:
    """The cycle cost of one battery's flow."""
    return -terms.cycle_cost * max(-flow, 0.0)


@kernel
def redispatch_money(terms: Records, flow: float, scheduled: float) -> float:
    """The cost of one battery's departure from its schedule."""
    return -terms.redispatch_cost * abs(flow - scheduled)


@kernel
def terminal_money(terms: Records, asset: Records, stored: float) -> float:
    """The value of what one battery has gained by the end of the episode."""
    return terms.terminal_price * (stored - asset.initial_charge)


@inlined_kernel
def _battery_costs(terms: Records, asset: Records, step: Records) -> tuple[float, float]:
    return wear_money(terms, step.flow), redispatch_money(terms, step.flow, step.schedule)


@inlined_kernel
def _imbalance(terms: Records, step: Records) -> tuple[float, float]:
    money = imbalance_money(step.position, step.surplus_price, step.penalty_price)
    return (money, 0.0) if step.position > 0 else (0.0, money)


def _with_terms(payer: str, amounts: Amounts, *names: str) -> tuple[Amounts, tuple[int, ...]]:
    """A kernel for `amounts` and then the terms' entries of this payer, and their places."""

    def followed_by(earlier: Amounts, name: str, money: Callable[..., float]) -> Amounts:
        def both(*arguments: Any) -> tuple[float, ...]:
            return earlier(*arguments) + (money(*arguments),)  # noqa: RUF005 (for numba)

        both.__qualname__ = both.__name__ = f"amounts_up_to_{name}"  # symbols must be unique
        return inlined_kernel(both)

    for entry in TERM_ENTRIES.values():
        if entry.payer == payer:
            amounts, names = followed_by(amounts, entry.name, entry.money), (*names, entry.name)
    return amounts, tuple(map(ENTRIES.index, names))


member_amounts, MEMBER_ENTRIES = _with_terms("member", _battery_costs, "wear", "redispatch")
party_amounts, PARTY_ENTRIES = _with_terms("party", _imbalance, "surplus", "penalty")


@inlined_kernel
def total(amounts: tuple[float, ...]) -> float:
    """Their sum."""
    money = 0.0
    for amount in amounts:
        money += amount
    return money


@inlined_kernel
def dispatch_step(
    terms: Records, assets: Records, steps: Records, last: bool, money: Floats
) -> None:
    """Play a `portfolio_step` in place: repair it, advance `stored`, and add to `money`.

    `money` is over `ENTRIES`. Environments, ledgers and the pricing of every oracle's plan all go
    through this function.
    """
    repair_dispatch(terms, assets, steps[:-1])
    for i in range(len(assets)):
        asset, step = assets[i], steps[i]
        step.stored = stored_after(asset, step.stored, step.flow)
        step.position = step.output - step.spill - step.load - step.commitment - step.flow
        _book(money, MEMBER_ENTRIES, member_amounts(terms, asset, step))
        if last:
            money[TERMINAL] += terminal_money(terms, asset, step.stored)
        if terms.rule == INDIVIDUAL or len(assets) == 1:
            _book(money, PARTY_ENTRIES, party_amounts(terms, step))
    if terms.rule != INDIVIDUAL and len(assets) > 1:
        add_up(steps)
        _book(money, PARTY_ENTRIES, party_amounts(terms, steps[-1]))


@inlined_kernel
def _book(money: Floats, entries: tuple[int, ...], amounts: tuple[float, ...]) -> None:
    for k, amount in enumerate(amounts):
        money[entries[k]] += amount
