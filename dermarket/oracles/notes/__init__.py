"""The twelve formulations in the big-M form of S. Jang's notes "DER Models" (May 2025)."""

from dermarket.oracles.notes.assembly import PrintedModelWarning, build
from dermarket.oracles.notes.big_m import solve_big_m
from dermarket.oracles.notes.recovery import recover

__all__ = ["PrintedModelWarning", "build", "recover", "solve_big_m"]
