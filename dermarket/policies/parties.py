"""Plan for whoever settles with the market, then share the plan among the acting members.

Under rule `individual` each member is a party. Under the other rules the portfolio is the only
party, and is planned as if it had one battery.
"""

import numpy as np

from dermarket.compiled import Floats, Records
from dermarket.market.declarations import output_weighted
from dermarket.market.problem import Problem
from dermarket.market.records import FROM_GRID
from dermarket.market.reshaping import expected
from dermarket.market.steps import add_up
from dermarket.market.terms.premium import premium_range
from dermarket.policies.base import legal_flow
from dermarket.policies.connections import carried_range, exceeds, has_own_connections
from dermarket.simulation.view import View


def party_problem(problem: Problem, rule: str) -> Problem:
    """`problem` with a member for each party."""
    return problem if rule == "individual" else problem.pooled()


def by_party(values: Floats, rule: str) -> Floats:
    """Energy with members last, as energy with parties last."""
    return values if rule == "individual" else values.sum(axis=-1, keepdims=True)


def party_steps(steps: Records, view: View) -> Records:
    """A `portfolio_step` of the view's members as a step for each party."""
    if view.rule == "individual":
        return steps[:-1]
    add_up(steps)
    if "premium" in view.term_series:
        members = steps[:-1]
        known = members["premium"], members["output"], view.da_price[view.step]
        for name, values in party_premium(view.rule, *known).items():
            steps[name][-1:] = values
    return steps[-1:]


def party_premium(rule: str, premium: Floats, output: Floats, da: Floats) -> dict[str, Floats]:
    """The fields of parties' steps that their members' premiums make. Members are last.

    Members that keep their own output are two tranches. The cheap one has the lowest premium, and
    all that do not make up for the day-ahead price `da`.
    """
    if rule == "individual":
        return {"premium": premium}
    lowest, highest = premium_range(premium, output)
    cheap = (premium < highest) & (premium <= np.maximum(lowest, -da)) & (rule != "pooled")
    dear, low = (
        output_weighted(premium, {"generation": output * part}) for part in (~cheap, cheap)
    )
    share = output_weighted(cheap.astype(float), {"generation": output})
    return {"premium": dear, "cheap_share": share, "cheap_saving": (dear - low) * (share > 0)}


def expected_premium(problem: Problem, rule: str, probs: Floats | None = None) -> dict[str, Floats]:
    """`party_premium` over (time, party), as expected under `probs` (scenario, time)."""
    if "premium" not in problem.market_terms:
        return {}
    premium, output, da = (
        expected(problem, n, probs) for n in ("premium", "generation", "da_price")
    )
    return party_premium(rule, premium, output, da[:, None])


def reach(view: View, stored: Floats) -> Floats:
    """The most that batteries are expected to (charge, discharge, hold), as (time, 3, member).

    Under rule `peer` each fills only from its owner's output, so a solar site's battery is of no
    use to the pool before sunrise, beyond what is `stored` when the day begins. The other rules
    add nothing to the batteries' own limits.
    """
    assets = view.assets
    if view.rule != "peer" or view.terms["charging"] == FROM_GRID:
        own = [assets["max_charge"], assets["max_discharge"], assets["storage_capacity"]]
        return np.tile(own, (view.steps, 1, 1))
    intake = np.minimum(view.forecast, assets["max_charge"])
    filled = stored + assets["charge_efficiency"] * intake.cumsum(axis=0)
    held = np.minimum(filled, assets["storage_capacity"])
    outlet = np.minimum(held * assets["discharge_efficiency"], assets["max_discharge"])
    return np.stack([intake, outlet, held], axis=1)


def share_bid(view: View, bid: Floats, selling: Floats | float = 0.0) -> Floats:
    """Turn a bid ([level,] time, party) into one for the members, with the same total.

    Only rule `peer` cares who holds a commitment: a member sells stored energy against its own,
    and charges from what is left of its own output. So the part of the bid that batteries are
    `selling` (time, member) goes to their owners, and the rest first to output that no battery
    could take. What is bought goes first to the members with load. Nobody gets more than its
    connection carries while another has room.
    """
    assets = view.assets
    if bid.shape[-1] == len(assets):
        return bid
    net = np.minimum(view.forecast - view.load_forecast, assets["max_export"])
    needed, (least, most) = np.minimum(net, 0), carried_range(assets, net)
    shares = np.broadcast_to(assets["min_commitment"], (*bid.shape[:-1], len(assets)))
    within = (
        least,
        needed,
        needed + selling,
        needed + selling + np.maximum(net - assets["max_charge"], 0),
        net + selling,
        most,
    )
    for ceiling in (*(np.minimum(own, most) for own in within), np.inf):
        room = np.maximum(np.minimum(ceiling, assets["max_commitment"]) - shares, 0)
        shares = shares + part_of(room, bid - shares.sum(axis=-1, keepdims=True))
    return shares


def reshare_bid(view: View, bid: Floats) -> Floats:
    """`bid` (level, time, member), shared out anew where a member's exceeds its connection."""
    if not has_own_connections(view.assets, view.rule):
        return bid
    least, most = carried_range(view.assets, view.forecast - view.load_forecast)
    beyond = exceeds(bid, least, most).any(axis=(0, 2), keepdims=True)
    return np.where(beyond, share_bid(view, bid.sum(axis=-1, keepdims=True)), bid)


def share_flow(view: View, flow: Floats) -> Floats:
    """Turn the parties' flows into members' flows, in proportion to what each may do now.

    Charge goes first to the members whose output would otherwise be spilled at their connection.
    """
    assets = view.assets
    if len(flow) == len(assets):
        return flow
    shares = legal_flow(view, np.zeros(len(assets)))
    direction = np.sign(flow - shares.sum())
    furthest = legal_flow(view, direction * (assets["max_charge"] + view.stored))
    trapped = view.output[-1] - view.load[-1] - assets["max_export"]
    for end in (np.minimum(furthest, trapped), furthest) if direction > 0 else (furthest,):
        room = np.maximum(direction * (end - shares), 0)
        shares = shares + direction * part_of(room, direction * (flow - shares.sum()))
    return shares


def part_of(room: Floats, amount: Floats | float) -> Floats:
    """The same fraction of each member's `room`, adding up to `amount` if there is enough."""
    total = room.sum(axis=-1, keepdims=True)
    return room * np.clip(amount / np.where(total > 0, total, 1), 0, 1)
