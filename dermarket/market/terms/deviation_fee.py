"""A fee on imbalance. A problem holds it within its two imbalance prices, so it has no argument."""

from dermarket.market.declarations import Key, Term

TERM = Term(
    "deviation_fee",
    "A fee that is taken off the surplus price and added to the penalty.",
    format_version=2,
    keys=(Key("deviation_fee_per_mwh", "charged on each MWh of surplus or shortfall", least=0),),
)
