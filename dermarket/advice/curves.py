"""From a policy's offer to the bid that is written.

An environment's edges are quantiles of the price scenarios, and a policy plans for those scenarios
alone. A real auction can clear at any price, so a written curve must make sense at all of them.
"""

from typing import Any

import numpy as np

from dermarket.advice.ticks import Ticks
from dermarket.compiled import Floats
from dermarket.data.markets.portfolio import Portfolio
from dermarket.policies.connections import carried_range
from dermarket.policies.parties import by_party, part_of, reshare_bid
from dermarket.policies.planner import OFFER_SCENARIOS
from dermarket.simulation.view import View, forecast_bid

HIGH_QUANTILE = 0.95  # of a step's price scenarios
FEWEST_SCENARIOS = 5  # that clear a level, for its quantity to be more than their noise


def spill_prices(portfolio: Portfolio) -> Floats:
    """The day-ahead price below which each member's output is better spilled.

    It is empty unless the bid is a curve and output may be spilled.
    """
    if portfolio.bid_levels == 1 or not portfolio.curtailment:
        return np.zeros(0)
    earned = [
        min(member.premium_per_mwh, 0)
        if member.premium_stops_below_zero
        else member.premium_per_mwh
        for member in portfolio.members.values()
    ]
    return 0.0 - np.array(earned, float)


def with_spill_edges(edges: Floats, spill: Floats) -> Floats:
    """`edges` (time, edge), and one at each spill price."""
    return np.sort(np.hstack([edges, np.tile(np.unique(spill), (len(edges), 1))]), axis=1)


class Curves:
    """The edges of one day's written bid, and the offers that go with them.

    `view` has the edges that are planned for. `output` and `load` are the real members' forecasts.
    """

    def __init__(
        self, view: View, output: Floats, load: Floats, spill: Floats, ticks: Ticks, hours: float
    ) -> None:
        self.view, self._spill, self.ticks, self._hours = view, spill, ticks, hours
        self._output, self._load = output, load
        self._outlook = outlook = view.outlook(OFFER_SCENARIOS)
        self._edges = view.edges
        if spill.size:
            # Above this price, no later step is expected to pay more for stored output.
            dear = np.quantile(outlook.scenario_da_price, HIGH_QUANTILE, axis=0)
            high = np.floor(np.max([dear, view.edges[:, -1]], 0, initial=view.da_price.max())) + 1
            self._edges = np.column_stack([view.edges, high])
        self.edges = ticks.prices(self._edges, spill)
        lowest = np.nan if ticks.price_limits is None else ticks.price_limits[0]
        self.min_price = np.insert(self.edges, 0, lowest, axis=1).T  # (level, time)
        # Equal edges leave a level that no price clears.
        self.written = np.diff(self.min_price, axis=0, append=np.inf) != 0
        self.written |= not (spill.size or ticks.moves_prices)
        acting = outlook.under(view.rule)
        net = np.minimum(
            (acting.generation - acting.load).min(0), view.forecast - view.load_forecast
        )
        self.carried = carried_range(view.assets, net)

    def fitted(self, offer: Floats) -> Floats:
        """`offer` (level, time, acting member) as it is written. It may lack the highest level."""
        assets, hours = self.view.assets, self._hours
        offer = offer[np.minimum(np.arange(len(self.min_price)), len(offer) - 1)]
        offer = reshare_bid(self.view, offer)
        if self._spill.size:
            offer = self._at_any_price(offer)
        limits = assets["min_commitment"], assets["max_commitment"]
        offer = np.clip(self._within_connections(offer), *limits)
        if self.ticks.mw_step:
            ranges = [(low / hours, high / hours) for low, high in (self.carried, limits)]
            offer = self.ticks.volumes(offer / hours, *ranges) * hours
        for level in reversed(range(len(offer) - 1)):
            offer[level] = np.where(self.written[level, :, None], offer[level], offer[level + 1])
        return offer

    def _at_any_price(self, offer: Floats) -> Floats:
        """Sell nothing that is better spilled; and, where nothing is planned, the rest."""
        view = self.view
        worth_selling: Any = np.insert(self._edges, 0, -np.inf, axis=1).T[..., None] >= self._spill
        net = self._output * worth_selling - self._load
        selling, spilling = worth_selling, ~worth_selling
        if view.rule == "pooled":
            net, selling = net.sum(axis=2, keepdims=True), selling.any(axis=2, keepdims=True)
            spilling = ~selling | (spilling * self._output).any(axis=2, keepdims=True)
        usual = forecast_bid(view.assets, net)
        levels, cleared = np.arange(len(offer))[:, None, None], self._outlook.cleared_level
        enough = min(FEWEST_SCENARIOS, len(cleared) / len(offer) / 2)
        planned = (cleared == levels).sum(axis=1)[..., None] >= enough
        below = np.maximum.accumulate(np.where(planned, levels, planned.argmax(axis=0)))
        offer = np.take_along_axis(offer, np.minimum(below, levels), axis=0)
        capped = np.where(spilling, np.minimum(offer, np.maximum(usual, 0)), offer)
        # Members that settle together may have held each other's part of the bid.
        wanted = by_party(np.where(planned, offer, usual) - capped, view.rule)
        room = np.maximum(usual - capped, 0) * selling
        added = np.clip(wanted, 0, room) if view.rule == "individual" else part_of(room, wanted)
        return np.minimum.accumulate((capped + added)[::-1])[::-1]

    def _within_connections(self, offer: Floats) -> Floats:
        """Cut what no connection carries, unless the scenarios' prices pay for that imbalance."""
        day, (least, most) = self._outlook, self.carried
        spreads = np.stack([day.surplus_price, day.penalty_price]) - day.scenario_da_price
        surplus, penalty = (day.probability @ spreads)[..., None]
        return np.clip(
            offer, np.where(surplus > 0, -np.inf, least), np.where(penalty < 0, np.inf, most)
        )
