"""The steps and limits in which an exchange takes volumes and prices."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from dermarket.compiled import Floats
from dermarket.errors import InputError

SMALLEST_STEP, LARGEST = 1e-6, 1e9
ROUNDING = 1e-9


@dataclass(frozen=True)
class Ticks:
    """None leaves a figure as it is."""

    mw_step: float | None
    price_step: float | None
    price_limits: tuple[float, float] | None

    @classmethod
    def checked(cls, mw_step: Any, price_step: Any, price_limits: Any) -> "Ticks":
        """From a user's arguments. The limits may be text, and move inwards onto a step."""
        mw_step, price_step = (
            _checked_step("mw_step", mw_step),
            _checked_step("price_step", price_step),
        )
        if price_limits is None:
            return cls(mw_step, price_step, None)
        try:
            ends = price_limits.split(",") if isinstance(price_limits, str) else price_limits
            low, high = map(float, ends)
        except (TypeError, ValueError):
            low = high = math.nan
        if price_step:
            low, high = float(_up(low, price_step)), float(_down(high, price_step))
        if not -LARGEST <= low < high <= LARGEST:
            raise InputError(
                f"price_limits (--price-limits) is {price_limits!r:.60}. Give the exchange's "
                "lowest and highest price, at least a price step apart, such as -500,4000."
            )
        return cls(mw_step, price_step, (low, high))

    @property
    def moves_prices(self) -> bool:
        return self.price_step is not None or self.price_limits is not None

    def prices(self, edges: Floats, spill_prices: Floats) -> Floats:
        """The nearest prices that may be written. None falls below a spill price that it was at."""
        if step := self.price_step:
            passed = np.where(edges[..., None] >= spill_prices, spill_prices, -np.inf)
            floor = _up(passed.max(axis=-1, initial=-np.inf), step)
            edges = np.maximum(_nearest(edges, step), floor)
        return edges if self.price_limits is None else np.clip(edges, *self.price_limits)

    def volumes(self, mw: Floats, *ranges: tuple[Floats, Floats]) -> Floats:
        """The nearest volumes that may be written. None leaves a range that it was within."""
        if not (step := self.mw_step):
            return mw
        rounded = _nearest(mw, step)
        for low, high in ranges:
            if (narrow := _up(low, step) > _down(high, step)).any():
                low, high = (np.broadcast_to(end, narrow.shape)[narrow][0] for end in (low, high))
                raise InputError(
                    f"mw_step (--mw-step) is {step:g}, but no multiple of it lies between a "
                    f"member's limits, {low:g} and {high:g} MW. Give a smaller step."
                )
            rounded = np.where(mw >= low - ROUNDING, np.maximum(rounded, _up(low, step)), rounded)
            rounded = np.where(
                mw <= high + ROUNDING, np.minimum(rounded, _down(high, step)), rounded
            )
        return rounded


def _checked_step(name: str, step: Any) -> float | None:
    number = isinstance(step, numbers.Real) and not isinstance(step, bool)
    if step is not None and not (number and SMALLEST_STEP <= step <= LARGEST):
        raise InputError(
            f"{name} (--{name.replace('_', '-')}) is {step!r:.60}. Give the exchange's step, from "
            f"{SMALLEST_STEP:f} up, such as 0.1."
        )
    return None if step is None else float(step)


def _nearest(values: Any, step: float) -> Floats:
    return _times(np.round(values / step), step)


def _up(values: Any, step: float) -> Floats:
    return _times(np.ceil(values / step - ROUNDING), step)


def _down(values: Any, step: float) -> Floats:
    return _times(np.floor(values / step + ROUNDING), step)


def _times(count: Floats, step: float) -> Floats:
    """So that 3 steps of 0.1 are 0.3, and none is -0."""
    return np.round(count * step, 9) + 0.0
