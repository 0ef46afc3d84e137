"""The limit on what a member sends into the grid."""

import math

from dermarket.market.declarations import (
    BY_MEMBER,
    SPILL_BY_PRICE,
    Argument,
    Clash,
    Key,
    Term,
    at_least_zero,
    summed,
)

LIMIT = Argument(
    "max_export",
    BY_MEMBER,
    pooled=summed,
    neutral=math.inf,
    unit="MWh",
    unlimited=True,
    check=at_least_zero("Give 0 MWh or more."),
    key="max_export_mw",
    heading="Export limit",
)
NO_SPILL = Clash(
    "curtailment=False",
    lambda given: given["curtailment"] is False,
    "{} cannot go with curtailment=False, as output above the limit must be spilled. "
    'Give curtailment="dispatch".',
    "{} needs output above it to be spilled. Set curtailment = true.",
)
MEANING = "the most that it sends into the grid; by default unlimited"
TERM = Term(
    "max_export",
    "The most that a member sends into the grid in a step.",
    format_version=2,
    arguments=(LIMIT,),
    keys=(Key(LIMIT.key, MEANING, per_member=True, kind=float | None, default=None, least=0),),
    clashes=(SPILL_BY_PRICE, NO_SPILL),
)
