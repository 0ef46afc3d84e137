"""Settlement: the money that one step earns. Costs are negative, so entries add up to profit."""

from dermarket.compiled import Floats, Records, kernel
from dermarket.market.battery import stored_after
from dermarket.market.records import INDIVIDUAL
from dermarket.market.rules import repair_flows

ENTRIES = ("day_ahead", "surplus", "penalty", "wear", "redispatch", "terminal")
DAY_AHEAD, SURPLUS, PENALTY, WEAR, REDISPATCH, TERMINAL = range(len(ENTRIES))


@kernel
def imbalance_money(position: float, surplus_price: float, penalty_price: float) -> float:
    """What the market pays for a position: output - commitment - flow."""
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
    """The value of what one battery has gained by the end of the day."""
    return terms.terminal_price * (stored - asset.initial_charge)


@kernel
def dispatch_step(
    terms: Records,
    assets: Records,
    output: Floats,
    commitment: Floats,
    schedule: Floats,
    surplus_price: float,
    penalty_price: float,
    last: bool,
    flow: Floats,
    stored: Floats,
    money: Floats,
) -> None:
    """Play one real-time step: repair `flow`, advance `stored`, and add to `money`, all in place.

    Arrays are over members, but `money` is over `ENTRIES`. Environments, ledgers and the pricing
    of every oracle's plan all go through this function.
    """
    repair_flows(terms, assets, output, commitment, stored, flow)
    position = 0.0
    for i in range(len(flow)):
        stored[i] = stored_after(assets[i], stored[i], flow[i])
        money[WEAR] += wear_money(terms, flow[i])
        money[REDISPATCH] += redispatch_money(terms, flow[i], schedule[i])
        if last:
            money[TERMINAL] += terminal_money(terms, assets[i], stored[i])
        position += output[i] - commitment[i] - flow[i]
        if terms.rule == INDIVIDUAL or i == len(flow) - 1:
            entry = SURPLUS if position > 0 else PENALTY
            money[entry] += imbalance_money(position, surplus_price, penalty_price)
            position = 0.0
