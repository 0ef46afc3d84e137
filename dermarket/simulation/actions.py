"""Actions and the MWh that they stand for.

An action is linear on each side of 0. For a commitment, -1 is the lowest allowed, 0 the forecast
and 1 the highest. For a flow, -1 is full discharge, 0 an idle battery and 1 full charge.
"""

from typing import Any

import numpy as np
import pandas as pd
from gymnasium.spaces import Box

from dermarket.compiled import Floats, Records, kernel
from dermarket.errors import InputError
from dermarket.market.arguments import Axes, is_labelled
from dermarket.market.rules import repair_commitment
from dermarket.simulation.days import Days


def action_box(size: int) -> Box:
    """The space of `size` actions."""
    return Box(-1.0, 1.0, (size,), np.float32)


@kernel
def commitment_of(asset: Records, forecast: float, action: float) -> float:
    """The commitment that `action` asks for."""
    middle = repair_commitment(asset, forecast)
    end = asset.max_commitment if action > 0 else asset.min_commitment
    return end if abs(action) == 1 else middle + abs(action) * (end - middle)


@kernel
def flow_of(asset: Records, action: float) -> float:
    """The battery flow that `action` asks for."""
    return action * (asset.max_charge if action > 0 else asset.max_discharge)


def action_at(days: Days, day: int, turn: int, mwh: Any, schedule: Any = None) -> Floats:
    """The action in [-1, 1] that asks for `mwh`, and for `schedule` if the days have one."""
    assets = days.tables.assets
    amount, scheduled = _amounts(days, mwh, schedule)
    if turn < days.steps:
        low, high = assets["min_commitment"], assets["max_commitment"]
        middle = np.minimum(np.maximum(days.tables.forecast[day, turn], low), high)
        action = _share(amount - middle, middle - low, high - middle)
    else:
        action = _flow_action(assets, amount)
    return np.concatenate([action, _flow_action(assets, scheduled)]) if days.schedule else action


def _amounts(days: Days, mwh: Any, schedule: Any) -> tuple[Floats, Floats]:
    members = len(days.members)
    shapes = [(members,), ()]
    mwh, schedule = in_order("mwh", mwh, days.members), in_order("schedule", schedule, days.members)
    if schedule is not None:
        if not days.schedule:
            raise InputError(
                "schedule was given, but this environment has none. Make it with schedule=True."
            )
        return checked("mwh", mwh, *shapes), checked("schedule", schedule, *shapes)
    both = [(2 * members,), (2, members)] if days.schedule else []
    amount = checked("mwh", mwh, *shapes, *both)
    if amount.shape in both:
        return amount.reshape(2, members)[0], amount.reshape(2, members)[1]
    return amount, np.zeros(members)


def _flow_action(assets: Records, flow: Floats) -> Floats:
    return _share(flow, assets["max_discharge"], assets["max_charge"])


def _share(offset: Floats, below: Floats, above: Floats) -> Floats:
    reach = np.maximum(np.where(offset > 0, above, below), np.abs(offset))
    return offset / np.where(reach > 0, reach, 1.0)


def in_order(name: str, value: Any, members: pd.Index, *outer: str) -> Any:
    """pandas or xarray `value` with members last, if it names them in order; else `value`."""
    if not is_labelled(value) or value.ndim != len(outer) + 1:
        return value
    axes = Axes(None)
    if len(members) > 1:
        axes.agree("the environment", "member", members)
    elif not outer:
        return value
    return axes.unlabelled(name, value, [(*outer, "member")])


def checked(name: str, value: Any, *shapes: tuple[int, ...]) -> Floats:
    """`value` as a new float64 array, if it is finite and has one of `shapes`."""
    array = shaped(name, value, *shapes)
    if not np.isfinite(array).all():
        raise not_finite(name, array)
    return array


def not_finite(name: str, array: Floats) -> InputError:
    """The error for an array that holds NaN or infinity."""
    place = f" at {np.argwhere(~np.isfinite(array))[0].tolist()}" if array.size > 1 else ""
    return InputError(f"{name} holds NaN or infinity{place}. Give finite numbers.")


def shaped(name: str, value: Any, *shapes: tuple[int, ...]) -> Floats:
    """`value` as a new float64 array, if it has one of `shapes`."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError):
        array = np.asarray(None)
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} is {value!r:.60}. Give real numbers, of shape {shapes[0]}.")
    if array.shape not in shapes:
        raise InputError(f"{name} has shape {array.shape}. Give shape {shapes[0]}.")
    return array.astype(np.float64, order="C")
