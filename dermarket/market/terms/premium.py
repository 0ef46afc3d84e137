"""A feed-in premium or a production tax credit. It makes spill cost money."""

from typing import Any

import numpy as np

from dermarket.compiled import Floats, Records, inlined_kernel
from dermarket.market.arguments import DIMENSIONS, MAX_MAGNITUDE
from dermarket.market.declarations import (
    BY_MEMBER,
    Argument,
    Entry,
    Key,
    Term,
    Values,
    output_weighted,
)


@inlined_kernel
def premium_money(terms: Records, asset: Records, step: Records) -> float:
    return step.premium * (step.output - step.spill)


def premium_range(premium: Floats, output: Floats) -> tuple[Floats, Floats]:
    """The lowest and highest premium in each step among members with output, or 0 with none."""
    earned = np.moveaxis(np.where(output > 0, premium, np.nan), -1, 0).copy()  # quicker to reduce
    lowest, highest = np.nan_to_num([np.fmin.reduce(earned), np.fmax.reduce(earned)])
    return lowest[..., None], highest[..., None]


def has_merit_order(problem: Any) -> bool:
    """Whether it matters which of a problem's members spills, because their premiums differ."""
    if not (problem.may_spill and "premium" in problem.market_terms):
        return False
    return not np.array_equal(*premium_range(problem.premium, problem.generation))


def _from_keys(known: Values) -> Floats:
    stopped = known["premium_stops_below_zero"] & (known["da_price"] < 0)[..., None]
    return np.where(stopped, 0.0, known["premium_per_mwh"])


PREMIUM = Argument(
    "premium",
    (*BY_MEMBER, DIMENSIONS[1:], DIMENSIONS),
    pooled=output_weighted,
    neutral=0.0,
    unit="per MWh",
    revealed="dispatch",
    derive=_from_keys,
    heading="Mean premium per MWh",
)
TERM = Term(
    "premium",
    "What a member earns on each MWh of output that it does not spill. It may be negative.",
    format_version=3,
    arguments=(PREMIUM,),
    keys=(
        Key(
            "premium_per_mwh",
            "earned on output that is not spilled",
            per_member=True,
            least=-MAX_MAGNITUDE,
            most=MAX_MAGNITUDE,
        ),
        Key(
            "premium_stops_below_zero",
            "true: no premium while the day-ahead price is negative",
            per_member=True,
            kind=bool,
            default=False,
        ),
    ),
    entries=(Entry("premium", "member", premium_money, "Premiums on output."),),
)
