"""Members that settle together, each behind a connection of its own."""

import numpy as np

from dermarket.compiled import Flags, Floats, Records
from dermarket.data.tasks.task import Task
from dermarket.market.records import FROM_GRID, SHARED


def has_own_connections(assets: Records, rule: str) -> bool:
    """Whether a party has several members, and any of them a limit."""
    if rule not in ("shared", "peer") or len(assets) == 1:
        return False
    return bool(np.isfinite(np.minimum(assets["max_export"], assets["max_import"])).any())


def connections_bind(task: Task, rule: str) -> bool:
    """Whether there are such limits, and the training days show that one can matter."""
    days, assets = task.split("train"), task.actual(0).assets
    if not has_own_connections(assets, rule):
        return False
    net = task.generation[days] - task.load[days]
    highest = np.maximum(net + assets["max_discharge"], assets["max_commitment"])
    lowest = net - assets["max_charge"]
    return bool((highest > assets["max_export"]).any() or (lowest < -assets["max_import"]).any())


def carried(output: Floats, load: Floats, assets: Records, rule: str) -> Floats:
    """Members' `output`, less what their own connections spill if the batteries are idle."""
    if not has_own_connections(assets, rule):
        return output
    return np.minimum(output, load + assets["max_export"])


def carried_range(assets: Records, net: Floats) -> tuple[Floats, Floats]:
    """The least and the most that members can inject, if output less load is `net`."""
    return np.minimum(-assets["max_import"], net), assets["max_export"]


def exceeds(bid: Floats, least: Floats, most: Floats) -> Flags:
    """Where a bid lies outside a `carried_range` by more than rounding."""
    return (bid < least - 1e-9) | (bid > most + 1e-9)


def members_interact(assets: Records, terms: Records) -> bool:
    """Whether members gain or lose more from each other than by netting their imbalances.

    They do under price impact, and where a battery may charge from others but not from the market.
    """
    if terms["charging"] == FROM_GRID:
        leans = -assets["min_commitment"] < np.minimum(assets["max_charge"], assets["max_import"])
    else:
        leans = terms["rule"] == SHARED
    draws = (assets["storage_capacity"] > 0) & (assets["max_import"] > 0)
    return bool(terms["price_impact"] or (draws & leans).any())
