"""From a policy's offer to the bid that is written.

An environment's edges are quantiles of the price scenarios, and a policy plans for those scenarios
alone. A real auction can clear at any price, so a written curve must make sense at all of them.
"""

import numpy as np

from dermarket.advice.ticks import Ticks
from dermarket.compiled import Flags, Floats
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
    members = portfolio.members.values()
    premium = np.array([member.premium_per_mwh for member in members], float)
    stops = [member.premium_stops_below_zero for member in members]
    return 0.0 - np.where(stops, np.minimum(premium, 0), premium)


def with_spill_edges(edges: Floats, spill: Floats) -> Floats:
    """`edges` (time, edge), and one at each spill price. With any, one at 0 for stored energy."""
    added = np.union1d(spill, [0.0]) if spill.size else spill
    return np.sort(np.hstack([edges, np.tile(added, (len(edges), 1))]), axis=1)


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

    def fitted(self, offer: Floats, rounded: bool = True) -> Floats:
        """`offer` (level, time, acting member) as it is written. It may lack the highest level."""
        assets, hours = self.view.assets, self._hours
        offer = offer[np.minimum(np.arange(len(self.min_price)), len(offer) - 1)]
        offer = reshare_bid(self.view, offer)
        if self._spill.size:
            offer = self._at_any_price(offer)
        limits = assets["min_commitment"], assets["max_commitment"]
        offer = np.clip(self._within_connections(offer), *limits)
        if rounded and self.ticks.mw_step:
            ranges = [(low / hours, high / hours) for low, high in (self.carried, limits)]
            offer = self.ticks.volumes(offer / hours, *ranges) * hours
        for level in reversed(range(len(offer) - 1)):
            offer[level] = np.where(self.written[level, :, None], offer[level], offer[level + 1])
        return offer

    def _at_any_price(self, offer: Floats) -> Floats:
        """Sell nothing that is better spilled; and, where nothing is planned, the rest."""
        usual, spilling = self._with_idle_batteries()
        planned = self._planned_levels()
        # An unplanned level starts from the planned one below it, or with none, from `usual`.
        below = np.maximum.accumulate(np.where(planned, np.arange(len(offer))[:, None, None], -1))
        offer = np.where(below < 0, usual, np.take_along_axis(offer, below, axis=0))
        capped = np.where(spilling, np.minimum(offer, np.maximum(usual, 0)), offer)
        # Members that settle together may have held each other's part of the bid.
        wanted = by_party(np.where(planned, offer, usual) - capped, self.view.rule)
        room = np.maximum(usual - capped, 0)
        alone = self.view.rule == "individual"
        added = np.clip(wanted, 0, room) if alone else part_of(room, wanted)
        return np.minimum.accumulate((capped + added)[::-1])[::-1]

    def _with_idle_batteries(self) -> tuple[Floats, Flags]:
        """Each level's forecast bid, less output that is better spilled; and where any is."""
        spilling = np.insert(self._edges, 0, -np.inf, axis=1).T[..., None] < self._spill
        net = self._output * ~spilling - self._load
        if self.view.rule == "pooled":
            net, lost = by_party(net, "pooled"), by_party(self._output * spilling, "pooled")
            spilling = (lost > 0) | spilling.all(axis=2, keepdims=True)
        return forecast_bid(self.view.assets, net), spilling

    def _planned_levels(self) -> Flags:
        """Over (level, time, 1): where enough of the policy's scenarios clear."""
        cleared, levels = self._outlook.cleared_level, len(self.min_price)
        counts = (cleared == np.arange(levels)[:, None, None]).sum(axis=1)
        return counts[..., None] >= min(FEWEST_SCENARIOS, len(cleared) / levels / 2)

    def _within_connections(self, offer: Floats) -> Floats:
        """Cut what no connection carries, unless the scenarios' prices pay for that imbalance."""
        day, (least, most) = self._outlook, self.carried
        spreads = np.stack([day.surplus_price, day.penalty_price]) - day.scenario_da_price
        surplus, penalty = (day.probability @ spreads)[..., None]
        return np.clip(
            offer, np.where(surplus > 0, -np.inf, least), np.where(penalty < 0, np.inf, most)
        )
