"""Recover internal trades from a net plan, and give each member its money.

Under `shared` and `peer` the market settles only the sum of members' positions, so long members
in effect send energy to short ones. Each member's surplus serves its own battery first; what is
left is matched pro rata. Under `peer` with surplus charging, discharge beyond a member's own
commitment may only be sent, so it goes first.
"""

from typing import Any, NamedTuple

import numpy as np

from dermarket.compiled import Floats, Ints, Records, frozen, kernel
from dermarket.market.plan import SettledPlan, read_plan
from dermarket.market.records import FROM_SURPLUS, INDIVIDUAL, PEER
from dermarket.market.settlement import (
    commitment_money,
    member_amounts,
    party_amounts,
    terminal_money,
    total,
)
from dermarket.market.steps import Series, add_up, portfolio_step, read_step

IMBALANCE_ENTRIES = 2  # a party's first amounts, which the trades divide


class Energy(NamedTuple):
    """MWh over (scenario, time, acting member). Surplus and shortfall are what meets the market."""

    charge: Floats
    discharge: Floats
    surplus: Floats
    shortfall: Floats
    sent: Floats
    received: Floats


CHARGE, DISCHARGE, SURPLUS, SHORTFALL, SENT, RECEIVED = range(len(Energy._fields))


def member_energy(ledger: SettledPlan) -> Energy:
    """Where each acting member's energy comes from and goes to."""
    acting = ledger.problem.under(ledger.rule)
    energy = np.empty((len(Energy._fields), *acting.shape))
    terms = acting.terms(ledger.rule)
    _match(terms, ledger.position, ledger.cleared, frozen(ledger.plan.flow), energy)
    return Energy(*frozen(energy))


def member_money(ledger: SettledPlan, seller_share: float = 0.5) -> Floats:
    """Money over (scenario, time, acting member), which sums over members to the ledger's.

    Trades clear `seller_share` of the way from the surplus price to the penalty price. Members
    bear a party's other entries in proportion to what they bring to the market.
    """
    acting, plan, energy = ledger.problem.under(ledger.rule), ledger.plan, member_energy(ledger)
    surplus_price, penalty_price = acting.surplus_price[..., None], acting.penalty_price[..., None]
    money = energy.sent - energy.received
    money *= surplus_price + seller_share * (penalty_price - surplus_price)
    money += energy.surplus * surplus_price
    money -= energy.shortfall * penalty_price
    _add_own_money(
        acting.terms(ledger.rule, plan.schedule is not None),
        acting.assets,
        acting.series,
        acting.cleared_level,
        plan.arrays(),
        (frozen(ledger.stored), ledger.position, frozen(energy.surplus + energy.shortfall)),
        portfolio_step(acting.shape[2]),
        money,
    )
    return money


def receiving_shares(energy: Energy) -> Floats:
    """Each member's share of all that is traded in a step: its share of every sender's energy."""
    traded = energy.received.sum(axis=2, keepdims=True)
    return np.divide(energy.received, traded, out=np.zeros_like(energy.received), where=traded > 0)


@kernel
def _sent_first(terms: Records, commitment: float, flow: float) -> float:
    restricted = terms.rule == PEER and terms.charging == FROM_SURPLUS
    return max(-flow - commitment, 0.0) if restricted else 0.0


@kernel
def _match(
    terms: Records, position: Floats, commitment: Floats, flow: Floats, energy: Floats
) -> None:
    scenarios, steps, members = position.shape
    for s in range(scenarios):
        for t in range(steps):
            long = short = first = 0.0
            for i in range(members):
                long += max(position[s, t, i], 0.0)
                short += max(-position[s, t, i], 0.0)
                first += _sent_first(terms, commitment[s, t, i], flow[s, t, i])
            traded = 0.0 if terms.rule == INDIVIDUAL else min(long, short)
            covered = traded / short if traded else 0.0
            of_first = traded / first if first > traded else 1.0
            of_rest = max(traded - first, 0.0) / (long - first) if long > first else 0.0
            for i in range(members):
                over, under = max(0.0, position[s, t, i]), max(0.0, -position[s, t, i])
                forced = min(_sent_first(terms, commitment[s, t, i], flow[s, t, i]), over)
                sent = over if traded == long else of_first * forced + of_rest * (over - forced)
                energy[CHARGE, s, t, i] = max(0.0, flow[s, t, i])
                energy[DISCHARGE, s, t, i] = max(0.0, -flow[s, t, i])
                energy[SENT, s, t, i] = sent
                energy[SURPLUS, s, t, i] = max(0.0, over - sent)
                energy[RECEIVED, s, t, i] = covered * under
                energy[SHORTFALL, s, t, i] = under - covered * under


@kernel
def _add_own_money(
    terms: Records,
    assets: Records,
    series: Series,
    cleared_level: Ints,
    plan: Any,
    settled: tuple[Floats, Floats, Floats],
    steps: Records,
    money: Floats,
) -> None:
    """Add all but the money for trades and imbalance."""
    stored, position, imbalance = settled
    scenarios, times, members = money.shape
    for s in range(scenarios):
        for t in range(times):
            read_step(series, s, t, steps)
            read_plan(plan, cleared_level[s, t], s, t, steps)
            whole = 0.0
            for i in range(members):
                steps[i].stored, steps[i].position = stored[s, t, i], position[s, t, i]
                whole += imbalance[s, t, i]
            add_up(steps)
            for i in range(members):
                step, party, share = steps[i], steps[i], 1.0
                if terms.rule != INDIVIDUAL:
                    party, share = steps[-1], imbalance[s, t, i] / whole if whole else 1 / members
                money[s, t, i] += commitment_money(step.da_price, step.commitment)
                money[s, t, i] += total(member_amounts(terms, assets[i], step))
                money[s, t, i] += share * total(party_amounts(terms, party)[IMBALANCE_ENTRIES:])
                if t == times - 1:
                    money[s, t, i] += terminal_money(terms, assets[i], step.stored)
