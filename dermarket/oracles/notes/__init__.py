"""The twelve formulations in the big-M form of S. Jang's notes "DER Models" (May 2025)."""

from dermarket.oracles.notes.assembly import PrintedModelWarning, build, check_printed
from dermarket.oracles.notes.big_m import solve_big_m

__all__ = ["PrintedModelWarning", "build", "check_printed", "solve_big_m"]
