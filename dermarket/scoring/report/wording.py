"""How names and numbers are written in tables, plots and the report."""

import math
from collections.abc import Mapping
from typing import Any

MISSING = "n/a"
# Every score, and every share, is written alike wherever it stands.
SCORE, SHARE = ".3f", ".1%"


def printable(name: object) -> str:
    """`name` with control characters spelt out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(name))


def decimals_for(largest: float) -> int:
    """The decimals to give sums of money of up to this size."""
    return 0 if largest >= 1000 else 1 if largest >= 100 else 2


def number(value: float | None, spec: str) -> str:
    """`value` in the format `spec`, with no negative zero; "n/a" if it is undefined."""
    if value is None or not math.isfinite(value):
        return MISSING
    sign = "+" if spec.startswith("+") else ""
    return format(value, f"{sign}z{spec.removeprefix('+')}")


def interval(low: float | None, high: float | None, spec: str) -> str:
    """An interval, as "low to high"."""
    if low is None or high is None:
        return MISSING
    return f"{number(low, spec)} to {number(high, spec)}"


def estimate_of(row: Mapping[str, Any], key: str) -> tuple[Any, Any, Any]:
    """The value under `key`, and the low and high ends of its interval."""
    return row[key], row[f"{key}_low"], row[f"{key}_high"]


def interval_of(row: Mapping[str, Any], key: str, spec: str) -> str:
    """The interval of the value under `key`, as "low to high"."""
    return interval(row[f"{key}_low"], row[f"{key}_high"], spec)


def counted(count: int, noun: str) -> str:
    """Such as "1 day" or "3 days"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def in_currency(amount: str, currency: str) -> str:
    """Such as "1,200 EUR", or "1,200 money units" where the market names no currency."""
    return f"{amount} {printable(currency) or 'money units'}"
