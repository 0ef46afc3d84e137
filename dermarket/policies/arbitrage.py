"""The expected day, traded at its day-ahead prices as if it were certain."""

import numpy as np

from dermarket.compiled import Floats, Records
from dermarket.market.battery import flow_for
from dermarket.market.priced_step import step_money
from dermarket.market.problem import Problem
from dermarket.market.records import FROM_GENERATION
from dermarket.market.reshaping import expected
from dermarket.market.steps import steps_of
from dermarket.policies.markov_chain import Chain
from dermarket.policies.parties import expected_premium
from dermarket.policies.values import Dispatcher, Values


def closing_price(outlook: Problem) -> float:
    """Money per MWh stored at midnight: what a full battery would add to another day like this."""
    pooled = outlook.pooled()
    if not (capacity := pooled.storage_capacity[0]):
        return outlook.terminal_price
    output, load = (expected(pooled, name)[:, 0] for name in ("generation", "load"))
    premium = {name: own[:, 0] for name, own in expected_premium(outlook, "pooled").items()}
    day = steps_of(len(load), output=output, load=load, **premium)
    unlimited = np.full((len(load), 3), np.inf)
    values = _traded(pooled, 0, expected(pooled, "da_price"), day, unlimited)[1]
    return float((values.money[0, 0, -1] - values.money[0, 0, 0]) / capacity)


def arbitrage_bid(parties: Problem, party: int, da: Floats, day: Records, reach: Floats) -> Floats:
    """What a party would deliver at each step, given the `day` of its expected steps."""
    dispatcher, values = _traded(parties, party, da, day, reach)
    asset, steps = dispatcher.asset, dispatcher.chain.steps[:, 0]
    probs = dispatcher.occupancy(values, 0, np.ones(1), asset["initial_charge"])[:-1]
    for step, change in zip(steps, (probs * values.change).sum(axis=(1, 2)), strict=True):
        step_money(dispatcher.terms, asset, step, flow_for(asset, change))
    return np.clip(steps["position"], asset["min_commitment"], asset["max_commitment"])


def _traded(
    parties: Problem, party: int, da: Floats, day: Records, reach: Floats
) -> tuple[Dispatcher, Values]:
    terms = parties.terms("individual")
    # A party that bids what it delivers has no imbalance, and may store any of its output.
    terms["charging"], terms["price_impact"] = max(terms["charging"], FROM_GENERATION), 0.0
    day = day.copy()
    day["surplus_price"] = day["penalty_price"] = da
    dispatcher = Dispatcher(Chain.certain(day), parties.assets[party], terms, reach)
    final = parties.terminal_price * dispatcher.levels
    return dispatcher, dispatcher.values(np.zeros(len(da)), final)
