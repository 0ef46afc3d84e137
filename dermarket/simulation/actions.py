"""Actions and the MWh that they stand for.

An action is linear on each side of 0. For a commitment, -1 is the lowest allowed, 0 the forecast
and 1 the highest. For a flow, -1 is full discharge, 0 an idle battery and 1 full charge. A
spill is that share of the step's output, and none at 0 or below.
"""

from typing import Any

import numpy as np
import pandas as pd
from gymnasium.spaces import Box

from dermarket.compiled import Floats, Records, kernel
from dermarket.errors import InputError
from dermarket.market.arguments import Axes, is_labelled
from dermarket.market.timeline import COMMIT, Turn
from dermarket.simulation.days import DaySource
from dermarket.simulation.view import Dispatch, forecast_bid


def action_box(size: int) -> Box:
    """The space of `size` actions."""
    return Box(-1.0, 1.0, (size,), np.float32)


@kernel
def commitment_of(asset: Records, neutral: float, action: float) -> float:
    """The commitment that `action` asks for, where 0 asks for `neutral`."""
    end = asset.max_commitment if action > 0 else asset.min_commitment
    return end if abs(action) == 1 else neutral + abs(action) * (end - neutral)


@kernel
def flow_of(asset: Records, action: float) -> float:
    """The battery flow that `action` asks for."""
    return action * (asset.max_charge if action > 0 else asset.max_discharge)


@kernel
def spill_of(output: float, action: float) -> float:
    """The spill that `action` asks for."""
    return max(action, 0.0) * output


def action_at(
    days: DaySource, day: int, turn: Turn, mwh: Any, schedule: Any = None, spill: Any = None
) -> Floats:
    """The action in [-1, 1] that asks for `mwh` at `turn`, and for `schedule` or `spill`."""
    assets, committing = days.tables.assets, turn.phase == COMMIT
    levels = days.levels if committing else 1
    action = np.zeros((days.width, len(assets)))
    amount, scheduled = _amounts(days, levels, mwh, schedule)
    if scheduled is not None:
        action[days.tables.blocks.schedule] = _flow_action(assets, scheduled)
    spilled = 0.0 if spill is None else _by_member("spill", spill, days.members)
    if committing:
        if np.any(spilled):
            raise InputError("spill was given at a commit turn. Give it when dispatching.")
        low, high = assets["min_commitment"], assets["max_commitment"]
        neutral = forecast_bid(assets, days.tables.forecast[day, turn.step])
        action[:levels] = _share(amount - neutral, neutral - low, high - neutral)
    else:
        action[0] = _flow_action(assets, amount)
        if days.may_spill:
            output = days.tables.output[day, turn.step]
            action[days.tables.blocks.spill] = _share(np.maximum(spilled, 0.0), output, output)
    return action.ravel()


def _amounts(days: DaySource, levels: int, mwh: Any, schedule: Any) -> tuple[Floats, Floats | None]:
    """`mwh` in a shape that fits (level, member), and the schedule, which may come after it."""
    members = len(days.members)
    if schedule is not None and not days.schedule:
        raise InputError(
            "schedule was given, but this environment has none. Make it with schedule=True."
        )
    shapes = [(members,), ()]
    if days.live:
        shapes.insert(levels == 1, (levels, members))
        shapes += [(levels,)] if members == 1 else []
    joined = days.schedule and schedule is None
    both = [((levels + 1) * members,), (levels + 1, members)] if joined else []
    amount = checked("mwh", members_last("mwh", mwh, days.members), *shapes, *both)
    if amount.shape in both:
        rows = amount.reshape(-1, members)
        return rows[:-1], rows[-1]
    scheduled = None if schedule is None else _by_member("schedule", schedule, days.members)
    return amount.reshape(-1, members) if amount.ndim else amount, scheduled


def _by_member(name: str, mwh: Any, members: pd.Index) -> Floats:
    return checked(name, in_order(name, mwh, members), (len(members),), ())


def sorted_amounts(
    turn: Turn, mwh: Any, second: Any, flow: Any, schedule: Any, spill: Any
) -> tuple[Any, Any, Any]:
    """(MWh, schedule, spill), from the forms in which the live `action_for` takes them."""
    if (mwh is None) == (flow is None) or (flow is not None and turn.phase == COMMIT):
        raise InputError("action_for takes one amount: mwh to commit, or a flow when dispatching.")
    if isinstance(mwh, Dispatch):
        if turn.phase == COMMIT:
            raise InputError("A Dispatch was given at a commit turn. Give the MWh to commit.")
        mwh, second = mwh.flow, mwh.spill
    if second is not None and (schedule if turn.phase == COMMIT else spill) is not None:
        raise InputError("action_for was given its schedule or spill twice. Give it once.")
    if second is not None:
        schedule, spill = (second, spill) if turn.phase == COMMIT else (schedule, second)
    return flow if mwh is None else mwh, schedule, spill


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


def members_last(name: str, value: Any, members: pd.Index) -> Any:
    """As `in_order`, for a value with any dimensions besides its members."""
    if not is_labelled(value) or value.ndim == 0:
        return value
    dims = getattr(value, "dims", ("row", "member")[-value.ndim :])
    return in_order(
        name, value, members, *[dim for dim in dims if dim != "member"][: len(dims) - 1]
    )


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
