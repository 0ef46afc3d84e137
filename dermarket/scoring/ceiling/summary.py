"""The ceiling's figures and their intervals, from independent batches on each day."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from dermarket.compiled import Floats
from dermarket.scoring.ceiling.control_variates import Arrays, policy_profit
from dermarket.scoring.statistics import CONFIDENCE


def summarise(bounds: Arrays, plays: Mapping[str, Arrays]) -> dict[str, Any]:
    """Means a day. Every array is over (day, batch) first, and `plays` has "forecast"."""
    ceiling = bounds["bound"]
    profits = {name: policy_profit(bounds, play) for name, play in plays.items()}
    mean, margin = float(ceiling.mean()), margin_of(ceiling)
    return {
        "profit": mean,
        "low": mean - margin,
        "high": mean + margin,
        "hindsight": float(bounds["hindsight"].mean()),
        "solver_gap": float((ceiling - bounds["plan"]).mean()),
        "policies": {
            name: {"profit": float(profit.mean())} | _share(profit, profits["forecast"], ceiling)
            for name, profit in profits.items()
        },
    }


def margin_of(batches: Floats) -> float:
    """Half the width of the interval for the mean of (day, batch), with the days held fixed."""
    days, count = batches.shape
    variances = batches.var(axis=1, ddof=1) / count
    if not variances.any():
        return 0.0
    # Days differ widely in spread, so the degrees of freedom are Welch and Satterthwaite's.
    freedom = (count - 1) * variances.sum() ** 2 / (variances**2).sum()
    return float(special.stdtrit(freedom, (1 + CONFIDENCE) / 2) * np.sqrt(variances.sum()) / days)


def _share(profit: Floats, forecast: Floats, ceiling: Floats) -> dict[str, float | None]:
    gain, room = profit - forecast, ceiling - forecast
    if room.mean() <= max(margin_of(room), 1e-9 * np.abs(ceiling).mean()):
        return dict.fromkeys(("share", "share_low", "share_high"))
    share = float(gain.mean() / room.mean())
    margin = margin_of(gain - share * room) / float(room.mean())
    return {"share": share, "share_low": share - margin, "share_high": share + margin}
