"""From a portfolio's keys to the arguments of `Problem` that are the same every day."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dermarket.compiled import Floats
from dermarket.data.markets.portfolio import Member, Portfolio, Terms
from dermarket.market.fields import ARGUMENTS


def key_values(portfolio: Portfolio, hours: float) -> dict[str, Any]:
    """Each key's value: over members where it is theirs, with MW as MWh in a step of `hours`.

    A limit that is not stated is infinite.
    """
    values = {key: getattr(portfolio, key) for key in Terms.model_fields}
    for key in Member.model_fields:
        stated = (getattr(member, key) for member in portfolio.members.values())
        values[key] = np.array([np.inf if value is None else value for value in stated])
    return values | {key: own * hours for key, own in values.items() if key.endswith("_mw")}


def problem_arguments(
    portfolio: Portfolio, nameplate: Floats, peak_load: Floats | None, hours: float
) -> dict[str, Any]:
    """`nameplate` and `peak_load` are MWh a step by member, and a step lasts `hours`."""
    keys = key_values(portfolio, hours)
    arguments = {name: keys[argument.key] for name, argument in ARGUMENTS.items() if argument.key}
    capacity, power, stated = keys["battery_mwh"], keys["battery_mw"], keys["max_commitment_mw"]
    deliverable = nameplate + np.minimum(power, capacity * keys["discharge_efficiency"])
    arguments["max_commitment"] = np.where(np.isinf(stated), deliverable, stated)
    lowest = keys["min_commitment_mw"]
    if peak_load is not None:
        own_floor = ["min_commitment_mw" in m.model_fields_set for m in portfolio.members.values()]
        lowest = np.where(own_floor, lowest, -np.inf)
    intake = np.minimum(power, capacity / keys["charge_efficiency"])
    wanted = intake * (portfolio.charging != "surplus") + (0.0 if peak_load is None else peak_load)
    arguments["min_commitment"] = np.where(np.isinf(lowest), 0.0 - wanted, lowest)
    return arguments


def idle_batteries(portfolio: Portfolio, producing: Floats, lowest: Floats) -> list[str]:
    """Notes on batteries that have no output of their own, and cannot buy.

    `lowest` is each member's least commitment.
    """
    from_grid = portfolio.charging == "grid"
    idle = [
        name
        for (name, member), output, least in zip(
            portfolio.members.items(), producing, lowest, strict=True
        )
        if member.battery_mwh > 0 and not output and not (from_grid and least < 0)
    ]
    if not idle:
        return []
    if from_grid:
        return [cannot_buy(idle)]
    others = " under rules individual and peer" if np.any(producing) else ""
    return [
        f"There is a battery but no output at {_shown(idle)}, so with charging = "
        f'"{portfolio.charging}" it can never charge{others}. Set charging = "grid" to let it buy.'
    ]


def cannot_buy(members: Sequence[str]) -> str:
    """A warning of batteries that may charge from the grid, but not bid for it."""
    return (
        f"Warning: the bids of {_shown(members)} cannot go below 0, so the battery buys from the "
        "grid as imbalance, and not a day ahead. In the portfolio, give it min_commitment_mw = "
        "-inf, which buys up to its power."
    )


def _shown(members: Sequence[str]) -> str:
    more = f" and {len(members) - 5} more" if len(members) > 5 else ""
    return ", ".join(map(repr, members[:5])) + more
