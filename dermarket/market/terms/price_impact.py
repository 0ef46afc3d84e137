"""A position that moves the imbalance price against its holder, as in HEFTCom 2024."""

from dermarket.compiled import Records, inlined_kernel
from dermarket.market.declarations import (
    SCALAR,
    Argument,
    Entry,
    Key,
    Term,
    at_least_zero,
    common,
)


@inlined_kernel
def impact_money(terms: Records, step: Records) -> float:
    return -terms.price_impact * step.position * step.position


COST = at_least_zero("Give a cost of 0 or more.")
TERM = Term(
    "price_impact",
    "Each party pays this times its position squared.",
    format_version=2,
    arguments=(
        Argument(
            "price_impact", SCALAR, pooled=common, neutral=0.0, check=COST, key="price_impact"
        ),
    ),
    keys=(
        Key("price_impact", "each settling party pays this times its position squared", least=0),
    ),
    entries=(Entry("price_impact", "party", impact_money, "Cost of moving the imbalance price."),),
)
