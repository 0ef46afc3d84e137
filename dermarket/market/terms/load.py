"""Members' consumption."""

from dermarket.market.arguments import DIMENSIONS
from dermarket.market.declarations import (
    OWN_BATTERY_FIRST,
    SPILL_BY_PRICE,
    SURPLUS_CHARGING,
    Argument,
    Column,
    Term,
    at_least_zero,
    summed,
)

LOAD = Argument(
    "load",
    ((), DIMENSIONS[1:], DIMENSIONS),
    pooled=summed,
    neutral=0.0,
    unit="MWh",
    check=at_least_zero("Give consumption as a positive number, and any output as generation."),
    revealed="dispatch",
    heading="Expected load",
)
TERM = Term(
    "load",
    "Consumption, which is always served.",
    format_version=2,
    arguments=(LOAD,),
    columns=(Column("load", "", "MW"),),
    clashes=(SPILL_BY_PRICE, SURPLUS_CHARGING, OWN_BATTERY_FIRST),
)
