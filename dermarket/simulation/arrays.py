"""The arrays that the compiled step reads and writes, and how far their auctions have come."""

from collections import namedtuple
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dermarket.compiled import Floats, Ints, Records, lean_inlined_kernel
from dermarket.market.fields import DECISIONS

Singles = NDArray[np.float32]
# For each decision, the first of its blocks in an action on its kind of turn, or ABSENT.
Blocks: Any = namedtuple("Blocks", [decision.name for decision in DECISIONS])  # type: ignore[misc]
ABSENT = -1


class Facts(NamedTuple):
    """What was expected of each day at its gate closure, and how it turned out."""

    output: Floats  # (day, time, member)
    load: Floats
    forecast: Floats
    load_forecast: Floats
    da_price: Floats  # (day, time)
    da_forecast: Floats
    rt_price: Floats
    penalty_price: Floats
    penalty_forecast: Floats | None  # None unless the penalty is announced a day ahead
    edges: Floats  # (day, time, edge)
    past: Floats  # (2, day, time), as `observation.past_spreads`
    auction_step: Ints  # (day), the steps of the day before that are over when its auction clears
    term_series: dict[str, Floats]  # those in use, over (day, time, member) or 1 along the last
    term_forecasts: dict[str, Floats]


class Tables(NamedTuple):
    """Read-only facts about every day that can be played. Members are those that act.

    It has the fields of `Series`, so steps are read from it.
    """

    terms: Records  # (1); numba takes an array more quickly than a lone record
    assets: Records  # (member)
    unit: Floats  # (member), the MWh that an observation shows as 1
    output: Floats  # (day, time, member)
    load: Floats  # (day, time, member)
    forecast: Floats  # (day, time, member), of output less load
    da_price: Floats  # (day, time)
    da_forecast: Floats  # (day, time)
    surplus_price: Floats  # (day, time)
    penalty_price: Floats  # (day, time)
    term_series: tuple[Floats, ...]
    edges: Floats  # (day, time, edge)
    auction_step: Ints  # (day)
    blocks: Any  # `Blocks`
    features: Singles  # (day, row, feature), the market's part of each observation
    member_features: Singles  # (day, time, member, feature), the part that no action changes
    term_features: Singles  # (day, phase, time, feature), which terms append to a live observation


class State(NamedTuple):
    """What has happened so far in a batch of episodes. Time runs through all their days."""

    turns: Records  # (turn), the timeline
    day: Ints  # (episode), the first
    offer: Floats  # (episode, time, level, member)
    commitment: Floats  # (episode, time, member); until the auction, at the forecast price
    schedule: Floats  # (episode, time, member)
    planned: Floats  # (episode, member), stored energy if the bid so far goes to plan
    flow: Floats  # (episode, time, member)
    spill: Floats  # (episode, time, member)
    stored: Floats  # (episode, time + 1, member), before each step and after the last
    money: Floats  # (episode, time, entry), booked to the step of delivery
    repaired: Floats  # (episode, member), MWh by which the last action was changed
    earned: Floats  # (episode), the rewards so far
    # What observations of the live market remember:
    due: Floats  # (episode, time + 1, member), commitment less forecast, summed before each step
    spreads: Floats  # (episode, 3), the last step's two imbalance spreads, and their recent mean
    error: Floats  # (episode, member), the recent mean of the forecast's error
    steps: Records = None  # a `portfolio_step` to work in; last, as older pickles lack it


@lean_inlined_kernel
def days_cleared(tables: Tables, state: State, n: int, now: Records) -> int:
    """How many days of episode `n` have had their auction by the turn `now`.

    Bids may be made before the local gate closure. The last day that was bid then waits for it.
    """
    last, steps = now.days_bid - 1, tables.da_price.shape[1]
    if last <= now.day:
        return now.days_bid
    due = (last - 1) * steps + tables.auction_step[state.day[n] + last]
    return now.days_bid - (now.steps_over < due)
