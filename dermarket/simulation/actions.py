"""Actions and the MWh that they stand for.

An action is linear on each side of 0. For a commitment, -1 is the lowest allowed, 0 the forecast
and 1 the highest. For a flow, -1 is full discharge, 0 an idle battery and 1 full charge.
"""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from dermarket.compiled import Floats, Records, kernel
from dermarket.errors import InputError
from dermarket.market.rules import repair_commitment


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


def commitment_action(assets: Records, forecast: Floats, commitment: Floats) -> Floats:
    """The inverse of `commitment_of`, over members, cut to [-1, 1]."""
    low, high = assets["min_commitment"], assets["max_commitment"]
    middle = np.minimum(np.maximum(forecast, low), high)
    return _share(commitment - middle, middle - low, high - middle)


def flow_action(assets: Records, flow: Floats) -> Floats:
    """The inverse of `flow_of`, over members, cut to [-1, 1]."""
    return _share(flow, assets["max_discharge"], assets["max_charge"])


def _share(offset: Floats, below: Floats, above: Floats) -> Floats:
    reach = np.maximum(np.where(offset > 0, above, below), np.abs(offset))
    return offset / np.where(reach > 0, reach, 1.0)


def checked(name: str, value: Any, *shapes: tuple[int, ...]) -> Floats:
    """`value` as a new float64 array, if it is finite and has one of `shapes`."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError):
        array = np.asarray(None)
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} is {value!r:.60}. Give real numbers, of shape {shapes[0]}.")
    if array.shape not in shapes:
        raise InputError(f"{name} has shape {array.shape}. Give shape {shapes[0]}.")
    finite = np.isfinite(array)
    if not finite.all():
        place = f" at {np.argwhere(~finite)[0].tolist()}" if array.ndim else ""
        raise InputError(f"{name} holds NaN or infinity{place}. Give finite numbers.")
    return array.astype(np.float64, order="C")
