"""Spill as a decision."""

from dermarket.market.declarations import DISPATCH, OWN_BATTERY_FIRST, Decision, Term

CLASH = OWN_BATTERY_FIRST._replace(
    in_portfolio="own_battery_first cannot go with {} under live timing, where spill is a "
    "decision. Set own_battery_first = false, or curtailment = false."
)
TERM = Term(
    "curtailment",
    'With the value "dispatch", how much output to spill is a decision.',
    format_version=2,
    used_if=lambda fields: fields["curtailment"] == DISPATCH,
    clashes=(CLASH,),
    decisions=(Decision("spill", "dispatch"),),
)
