"""The limit on what a member draws from the grid."""

import math

from dermarket.market.declarations import (
    BY_MEMBER,
    SPILL_BY_PRICE,
    SURPLUS_CHARGING,
    Argument,
    Key,
    Term,
    at_least_zero,
    summed,
)

LIMIT = Argument(
    "max_import",
    BY_MEMBER,
    pooled=summed,
    neutral=math.inf,
    unit="MWh",
    unlimited=True,
    check=at_least_zero("Give 0 MWh or more."),
    key="max_import_mw",
    heading="Import limit",
)
MEANING = "the most that it draws from the grid; by default unlimited"
TERM = Term(
    "max_import",
    "The most that a member draws from the grid in a step, unless its load needs more.",
    format_version=2,
    arguments=(LIMIT,),
    keys=(Key(LIMIT.key, MEANING, per_member=True, kind=float | None, default=None, least=0),),
    clashes=(SPILL_BY_PRICE, SURPLUS_CHARGING),
)
