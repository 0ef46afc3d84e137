"""A task's fingerprint, by which two scores can be told to be of the same game."""

import hashlib
from collections.abc import Mapping
from typing import Any

from dermarket.data.markets.portfolio import DELAYS, Portfolio
from dermarket.data.tasks.days import Days
from dermarket.data.tasks.forecasts import Dates
from dermarket.data.tasks.timing import UNDER_NOTES, live_terms
from dermarket.market.terms import TERMS

# Released fingerprints hold the keys of the terms up to this version, whether or not they are used.
ALWAYS_HASHED = 2


def fingerprint_of(
    days: Days, splits: Mapping[str, Dates], portfolio: Portfolio, scenarios: int
) -> str:
    """A short hash, without what a scorecard states apart and later keys that are unused."""
    hashed = hashlib.sha256(days.dates.astype("<i8").tobytes())
    arrays = (days.generation, days.forecast, days.da, days.rt, days.penalty, days.load)
    for values in (*arrays, days.da_forecast):
        # Single precision hides the rounding in which processors differ.
        hashed.update(b"" if values is None else (values + 0.0).astype("<f4").tobytes())
    used = live_terms(portfolio, days.load is not None)
    unused = (
        t for name, t in TERMS.items() if name not in used and t.format_version > ALWAYS_HASHED
    )
    keys = {key.name for term in unused for key in term.keys}
    prompt = [key for key in DELAYS if not getattr(portfolio, key)]
    left_out: Any = dict.fromkeys(
        {"timing", "pricing", "format_version", *UNDER_NOTES, *prompt, *keys}, True
    )
    settings = portfolio.model_dump(exclude=left_out | {"members": {"__all__": keys}})
    dates = {name: own.astype(str).tolist() for name, own in splits.items()}
    hashed.update(repr((settings, dates, scenarios)).encode())
    return hashed.hexdigest()[:16]
