"""What a step earns for a battery flow and the spill that suits it, by the settlement kernels.

Everything that plans without a solver prices its steps here. A `step` is that of a party with one
battery, with its commitment filled in; these kernels write its flow, spill and position. Money is
linear in the prices, so where they are hidden their expected values stand in exactly.
"""

import numpy as np

from dermarket.compiled import Floats, Records, inlined_kernel, inner_kernel, kernel
from dermarket.market.battery import flow_for, flow_range, stored_change
from dermarket.market.records import FROM_SURPLUS, INDIVIDUAL, POOLED, SHARED
from dermarket.market.rules import UNLIMITED, charging_range, connection_range
from dermarket.market.settlement import member_amounts, party_amounts, total
from dermarket.market.steps import add_up
from dermarket.market.terms import ENERGY_TERMS

# Any declared money is counted here, but the best spill and the kinks are found for these alone.
KNOWN_TERMS = ENERGY_TERMS | {"premium"}

CHANGE, MONEY = range(2)  # the columns of `list_moves`
KINKS = 10  # the moves that it may add to those on the grid
# Price impact makes money curved, so a flow is sought between the levels of stored energy too.
FINER = 8


@inlined_kernel
def spill_range(terms: Records, asset: Records, step: Records) -> tuple[float, float]:
    """The least and the most spill that go with the step's flow, which is legal."""
    if not terms.may_spill:
        return 0.0, 0.0
    least, most = connection_range(asset, step.output, step.load)
    low, high = max(least - step.flow, 0.0), min(step.output, most - step.flow)
    if step.flow > 0:
        spare = charging_range(terms.charging, step.output, step.commitment)[1]
        high = min(high, spare - step.flow)
    return low, max(high, low)


@inlined_kernel
def money_with_spill(terms: Records, asset: Records, step: Records, spill: float) -> float:
    """What the step earns with this legal `spill`, apart from day-ahead revenue."""
    step.spill, step.position = spill, step.output - step.load - step.commitment - step.flow - spill
    money = total(party_amounts(terms, step)) + total(member_amounts(terms, asset, step))
    return money - step.cheap_saving * max(step.cheap_share * step.output - spill, 0.0)


@inlined_kernel
def best_spill(terms: Records, asset: Records, step: Records, low: float, high: float) -> float:
    """Set the spill in [low, high] that earns most, and return that money."""
    spill, best = low, money_with_spill(terms, asset, step, low)
    unspilled, slope = step.position + low, 2 * terms.price_impact
    cheap = min(max(step.cheap_share * step.output, low), high)
    tranches = (low, cheap, step.premium - step.cheap_saving), (cheap, high, step.premium)
    for start, stop, premium in tranches:
        surplus, penalty = step.surplus_price + premium, step.penalty_price + premium
        if stop > start and min(surplus, penalty) < slope * max(unspilled - start, 0.0):
            # The best surplus and the best shortfall: where one more MWh would earn nothing.
            for price in (max(surplus, 0.0), min(penalty, 0.0)):
                aim = price / slope if slope else np.sign(price) * UNLIMITED
                tried = min(max(unspilled - aim, start), stop)
                money = money_with_spill(terms, asset, step, tried)
                if money > best:
                    spill, best = tried, money
    step.spill, step.position = spill, unspilled - spill
    return best


@kernel
def step_money(terms: Records, asset: Records, step: Records, flow: float) -> float:
    """Set a legal `flow` and its best spill, and return their money."""
    step.flow = flow
    low, high = spill_range(terms, asset, step)
    return best_spill(terms, asset, step, low, high)


@inlined_kernel
def flow_limits(terms: Records, asset: Records, step: Records) -> tuple[float, float]:
    """The flows that the charging rule and the connection allow, whatever the battery can do."""
    least, most = connection_range(asset, step.output, step.load)
    low, high = charging_range(terms.charging, step.output, step.commitment)
    if terms.charging == FROM_SURPLUS and step.commitment > asset.max_export:
        high = 0.0
    return max(low, least - step.output), min(high, most)


@inlined_kernel
def kinks(terms: Records, asset: Records, step: Records) -> tuple[float, ...]:
    """The flows, besides 0, at which money can bend. Only spill makes the later ones count."""
    least, most = connection_range(asset, step.output, step.load)
    balance = step.output - step.load - step.commitment
    if not terms.may_spill:
        return balance, 0.0, 0.0, 0.0, 0.0, 0.0
    cheap = step.cheap_share * step.output
    split = (balance - cheap, least - cheap) if cheap else (0.0, 0.0)
    return balance, least, balance - step.output, most - step.output, split[0], split[1]


@inner_kernel
def list_moves(
    moves: Floats,
    terms: Records,
    asset: Records,
    step: Records,
    limits: tuple[float, float],
    grid: tuple[float, float],
) -> int:
    """Fill `moves` (move; CHANGE in stored energy or MONEY), idling first, and count them.

    Flows lie within `limits`, and none spills output to make room for discharge. Changes are those
    on a `grid` (one of them, their spacing) and those at which money has a kink. Without price
    impact, the best for a value that is linear between the grid's points is always among them.
    """
    low, high = flow_limits(terms, asset, step)
    low = max(low, limits[0], min(connection_range(asset, step.output, step.load)[0], 0.0))
    high, count = min(high, limits[1]), 0
    for k, flow in enumerate((0.0, low, high, *kinks(terms, asset, step))):
        if k == 0 or (flow != 0 and (k < 3 or low < flow < high)):
            moves[count, CHANGE] = stored_change(asset, flow)
            moves[count, MONEY] = step_money(terms, asset, step, flow)
            count += 1
    anchor, spacing = grid
    first = int(np.floor((stored_change(asset, low) - anchor) / spacing)) + 1
    for k in range(first, int(np.ceil((stored_change(asset, high) - anchor) / spacing))):
        change = anchor + k * spacing
        if change != 0:
            moves[count, CHANGE] = change
            moves[count, MONEY] = step_money(terms, asset, step, flow_for(asset, change))
            count += 1
    return count


@kernel
def best_move(terms: Records, asset: Records, step: Records, value: Floats) -> None:
    """Set the step's best flow and spill, given what it finds `stored`.

    `value` is the money to come after the step, at even levels from empty to full.
    """
    spacing = asset.storage_capacity / (len(value) - 1) or 1.0
    finer = FINER if terms.price_impact else 1
    moves = np.empty((finer * len(value) + KINKS, 2))
    limits, grid = flow_range(asset, step.stored), (-step.stored, spacing / finer)
    best, chosen = -np.inf, 0.0
    for k in range(list_moves(moves, terms, asset, step, limits, grid)):
        place = (step.stored + moves[k, CHANGE]) / spacing
        below = max(min(int(place), len(value) - 2), 0)
        money = moves[k, MONEY] + value[below] + (place - below) * (value[below + 1] - value[below])
        if money > best:
            best, chosen = money, moves[k, CHANGE]
    step_money(terms, asset, step, flow_for(asset, chosen))


@kernel
def best_spills(terms: Records, assets: Records, steps: Records) -> float:
    """Set the members' best spill in a `portfolio_step` whose flows are legal.

    Members that settle together spill in merit order: the lowest premium first, and equals pro
    rata. Return the premium of those at the margin.
    """
    members, party, room = steps[:-1], steps[-1], np.zeros(len(assets))
    charging = unequal = False
    for step in members:
        charging, unequal = charging or step.flow > 0, unequal or step.premium != steps[0].premium
    for i, step in enumerate(members):
        step.spill, high = spill_range(terms, assets[i], step)
        if terms.rule == INDIVIDUAL:
            best_spill(terms, assets[i], step, step.spill, high)
        elif terms.rule == SHARED and unequal:  # its battery may charge from dearer output
            most = connection_range(assets[i], step.output, step.load)[1]
            room[i] = max(min(step.output, most - step.flow) - step.spill, 0.0)
        else:
            room[i] = high - step.spill
    add_up(steps)
    start, most = party.spill, party.spill + room.sum()
    if charging and terms.rule != POOLED:  # charge needs output that is not spilled
        spare = charging_range(terms.charging, party.output, party.commitment)[1]
        most = max(min(most, spare - party.flow), start)
    best, marginal, share, lost = -np.inf, 0.0, 0.0, 0.0
    party.premium, size = _next_tranche(members, room, -np.inf)
    while size > 0 and start <= most:
        money = best_spill(terms, assets[0], party, start, min(start + size, most))
        money -= party.premium * (party.output - start) + lost
        if money > best + 1e-12 * abs(money):
            best, marginal, share = money, party.premium, (party.spill - start) / size
        start, lost = start + size, lost + party.premium * size
        party.premium, size = _next_tranche(members, room, party.premium)
    for i, step in enumerate(members):
        step.spill += room[i] * (share if step.premium == marginal else step.premium < marginal)
    return marginal


@inner_kernel
def _next_tranche(members: Records, room: Floats, above: float) -> tuple[float, float]:
    """The lowest premium `above` a given one at which there is `room` to spill, and that room."""
    premium, size = np.inf, 0.0
    for i, step in enumerate(members):
        if room[i] > 0 and above < step.premium <= premium:
            premium, size = step.premium, room[i] + (size if step.premium == premium else 0.0)
    return premium, size
