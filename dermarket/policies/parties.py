"""Plan for whoever settles with the market, then share the plan among the acting members.

Under rule `individual` each member is a party. Under the other rules the portfolio is the only
party, and is planned as if it had one battery.
"""

import numpy as np

from dermarket.compiled import Floats
from dermarket.market.problem import Problem
from dermarket.market.records import FROM_GRID
from dermarket.policies.base import legal_flow
from dermarket.simulation.view import View


def party_problem(problem: Problem, rule: str) -> Problem:
    """`problem` with a member for each party."""
    return problem if rule == "individual" else problem.pooled()


def by_party(values: Floats, rule: str) -> Floats:
    """Energy with members last, as energy with parties last."""
    return values if rule == "individual" else values.sum(axis=-1, keepdims=True)


def reach(view: View) -> Floats:
    """The most that batteries are expected to (charge, discharge, hold), as (time, 3, member).

    Under rule `peer` each fills only from its owner's output, so a solar site's battery is of no
    use to the pool before sunrise. The other rules add nothing to the batteries' own limits.
    """
    assets = view.assets
    if view.rule != "peer" or view.terms["charging"] == FROM_GRID:
        own = [assets["max_charge"], assets["max_discharge"], assets["storage_capacity"]]
        return np.tile(own, (view.steps, 1, 1))
    intake = np.minimum(view.forecast, assets["max_charge"])
    filled = assets["initial_charge"] + assets["charge_efficiency"] * intake.cumsum(axis=0)
    held = np.minimum(filled, assets["storage_capacity"])
    outlet = np.minimum(held * assets["discharge_efficiency"], assets["max_discharge"])
    return np.stack([intake, outlet, held], axis=1)


def share_bid(view: View, bid: Floats, selling: Floats | float = 0.0) -> Floats:
    """Turn a bid (time, party) into one for the members, with the same total.

    Only rule `peer` cares who holds a commitment: a member sells stored energy against its own,
    and charges from what is left of its own output. So the part of the bid that batteries are
    `selling` goes to their owners, and the rest first to output that no battery could take.
    """
    assets = view.assets
    if bid.shape[1] == len(assets):
        return bid
    sold = _part(reach(view)[:, 1], selling)
    shares = np.broadcast_to(assets["min_commitment"], view.forecast.shape)
    for ceiling in (
        sold,
        sold + np.maximum(view.forecast - assets["max_charge"], 0),
        sold + view.forecast,
        np.inf,
    ):
        room = np.maximum(np.minimum(ceiling, assets["max_commitment"]) - shares, 0)
        shares = shares + _part(room, bid - shares.sum(axis=1, keepdims=True))
    return shares


def share_flow(view: View, flow: Floats) -> Floats:
    """Turn the parties' flows into members' flows, in proportion to what each may do now."""
    if len(flow) == len(view.assets):
        return flow
    forced = legal_flow(view, np.zeros(len(view.assets)))
    wanted = flow - forced.sum()
    direction = np.sign(wanted)
    furthest = legal_flow(view, direction * (view.assets["max_charge"] + view.stored))
    room = np.maximum(direction * (furthest - forced), 0)
    return forced + direction * _part(room, np.abs(wanted))


def _part(room: Floats, amount: Floats | float) -> Floats:
    """The same fraction of each member's `room`, adding up to `amount` if there is enough."""
    total = room.sum(axis=-1, keepdims=True)
    return room * np.clip(amount / np.where(total > 0, total, 1), 0, 1)
