"""The problem, its prices, battery physics, market rules and settlement, as array code."""
