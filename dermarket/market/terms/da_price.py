"""Day-ahead prices that are unknown when bidding."""

from dermarket.market.declarations import Column, Term

TERM = Term(
    "da_price",
    "Over scenario and time, the day-ahead price is unknown when bidding.",
    format_version=2,
    used_if=lambda fields: fields["da_price"].ndim == 2,
    columns=(Column("prices", "da_forecast", "per MWh"),),
)
