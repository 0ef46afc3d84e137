"""What an analyst should know before sending a bid."""

import numpy as np

from dermarket.advice.curves import Curves
from dermarket.advice.local_day import LocalDay
from dermarket.advice.prospects import Prospects
from dermarket.compiled import Floats
from dermarket.data.markets.portfolio import Portfolio
from dermarket.data.reading.names import choices
from dermarket.data.tasks import Task
from dermarket.data.tasks.sizing import cannot_buy
from dermarket.market.problem import Problem
from dermarket.policies.connections import exceeds, has_own_connections
from dermarket.policies.parties import by_party
from dermarket.scoring.report.wording import counted

MUCH_IMBALANCE = 0.25  # of output and load
MUCH_ROUNDING = 0.1
MUCH_CHARGE = 0.1  # of what the batteries hold


def size_notes(task: Task, portfolio: Portfolio) -> list[str]:
    """Warn of sizes that suit a benchmark and would spoil a real bid."""
    members, notes = portfolio.members, []
    if any(member.rescale for member in members.values()):
        notes.append(
            "Warning: output and forecasts are rescaled to size_mw, so these bids are not for the "
            "sites as metered. For real sites, give a portfolio with rescale = false."
        )
    limits = task.actual(0).max_commitment
    above = (task.forecast[-1] - task.load_forecast[-1]).max(axis=0) > limits
    unsized = [m.size_mw is None and m.max_commitment_mw is None for m in members.values()]
    if (capped := task.members[above & unsized]).size:
        notes.append(
            f"Warning: the forecast of {capped[0]!r} is above its peak on the training days, "
            "which limits its bids. Give each member its size_mw in the portfolio."
        )
    return notes


def pooling_notes(day: Problem, rule: str) -> list[str]:
    """Say when rule `pooled` joins what members have to themselves."""
    limited = has_own_connections(day.assets, "peer")
    if rule != "pooled" or len(day.members) == 1 or not (limited or day.storage_capacity.any()):
        return []
    opening = "Warning: rule" if limited else "Rule"
    batteries = "with one battery" * bool(day.storage_capacity.any())
    joined = " and ".join(
        filter(None, ("behind the sum of their connections" * limited, batteries))
    )
    return [
        f"{opening} pooled bids the members as one plant, {joined}. Separate sites may be unable "
        "to deliver that. For those, give --rule peer, under which each keeps its own connection "
        "and battery; or --rule shared, if batteries may charge from the other sites' output."
    ]


def buying_notes(prospects: Prospects, day: Problem, rule: str) -> list[str]:
    """Warn of batteries that charge from the grid with no bid for it.

    A task already does so for a member with no output.
    """
    capacity, lowest = by_party(day.storage_capacity, rule), by_party(day.min_commitment, rule)
    unbid = (lowest >= 0) & (prospects.drawn > MUCH_CHARGE * capacity)
    hybrid = (day.storage_capacity > 0) & day.generation.any(axis=(0, 1))
    members = day.members[unbid & hybrid]
    return [cannot_buy(list(members))] if day.charging == "grid" and members.size else []


def connection_notes(
    prospects: Prospects, curves: Curves, acting: Problem, day: LocalDay
) -> list[str]:
    """Warn of bids that no connection can carry."""
    _, steps, members = np.nonzero(exceeds(prospects.offer, *curves.carried))
    if not steps.size:
        return []
    names, first = choices(acting.members[np.unique(members)]), day.on_clock(day.times[steps.min()])
    return [
        f"Warning: the bids of {names} exceed the connection in "
        f"{counted(len(set(steps)), 'step')}, from {first}. That imbalance is deliberate: it is "
        "left on purpose, because the pricing rewards it. Grid operators may forbid that. To rule "
        "it out, set max_commitment_mw and min_commitment_mw within the connection."
    ]


def curve_notes(curves: Curves, offer: Floats, day: Problem) -> list[str]:
    """Say when a curve that has no edge at a high price leaves output unsold there."""
    capacity = day.storage_capacity.sum()
    if day.levels == 1 or day.may_spill or not capacity:
        return []
    held_back = (curves.view.forecast_bid - offer[-1]).sum(axis=1) > MUCH_CHARGE * capacity
    if not held_back.any():
        return []
    return [
        f"In {counted(held_back.sum(), 'step')} these curves keep or buy energy at any price, "
        "however high. With curtailment = true in the portfolio, they get edges at 0 and at a "
        "high price."
    ]


def imbalance_notes(prospects: Prospects, day: Problem, rounding: Floats) -> list[str]:
    """Say when much of the day is left unbalanced: by the `rounding` of an offer, or on purpose."""
    volume = day.probability @ (day.generation + day.load).sum(axis=(1, 2))
    moved = np.abs(day.probability @ day.cleared(rounding).sum(axis=2)).sum()
    if moved > MUCH_ROUNDING * max(volume, day.storage_capacity.sum()):
        return [
            f"Warning: rounding moves the bids by {moved:,.2f} MWh, where output and load are "
            f"{volume:,.2f}. Give a finer --mw-step, or bid small members together: --rule pooled."
        ]
    if not prospects.deliberate - moved > MUCH_IMBALANCE * volume > 0:
        return []
    return [
        f"These bids leave {prospects.deliberate:,.1f} MWh unbalanced on purpose, "
        f"{prospects.deliberate / volume:.0%} of output and load, because the pricing rewards it. "
        "Grid operators may forbid that. --policy forecast bids what it expects to deliver."
    ]
