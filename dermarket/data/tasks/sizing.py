"""From a portfolio's keys to the arguments of `Problem` that are the same every day."""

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
    if peak_load is not None:
        intake = np.minimum(power, capacity / keys["charge_efficiency"])
        own_floor = ["min_commitment_mw" in m.model_fields_set for m in portfolio.members.values()]
        lowest = np.where(own_floor, keys["min_commitment_mw"], 0.0 - (peak_load + intake))
        arguments["min_commitment"] = lowest
    return arguments


def idle_batteries(portfolio: Portfolio, producing: Floats) -> list[str]:
    """Notes on batteries that have no output of their own to charge from."""
    idle = [
        repr(name)
        for (name, member), output in zip(portfolio.members.items(), producing, strict=True)
        if member.battery_mwh > 0 and not output
    ]
    if not idle or portfolio.charging == "grid":
        return []
    shown = ", ".join(idle[:5]) + (f" and {len(idle) - 5} more" if len(idle) > 5 else "")
    others = " under rules individual and peer" if np.any(producing) else ""
    return [
        f'There is a battery but no output at {shown}, so with charging = "{portfolio.charging}" '
        f'it can never charge{others}. Set charging = "grid" to let it buy.'
    ]
