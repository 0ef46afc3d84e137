"""A model as the matrices that a solver takes, and what a solver gives back."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from dermarket.compiled import Floats, Ints
from dermarket.errors import SolverError
from dermarket.market.problem import Problem
from dermarket.oracles.outcome import Goal

SMALLEST_GAP = 1e-9  # a solver can branch for ever on a gap that is only its own rounding


@dataclass(frozen=True)
class Program:
    """Maximise cost @ x + offset, with x and rows @ x each between a lower and an upper limit."""

    cost: Floats
    offset: float
    lower: Floats
    upper: Floats
    integers: Ints
    rows: Any  # a scipy CSR array
    row_lower: Floats
    row_upper: Floats
    scale: float = 1.0  # what energy and money have been multiplied by

    @property
    def column_scales(self) -> Floats:
        """`scale` for the continuous variables, which are energy or money, and 1 for integers."""
        scales = np.full(len(self.cost), self.scale)
        scales[self.integers] = 1.0
        return scales

    def rescaled(self, scale: float) -> "Program":
        """The same program, with energy and money multiplied by `scale`."""
        if scale == 1:
            return self
        columns = replace(self, scale=scale).column_scales
        has_energy = abs(self.rows) @ (columns != 1) > 0
        rows = np.where(has_energy, scale, 1.0)
        return replace(
            self,
            cost=self.cost * scale / columns,
            offset=self.offset * scale,
            lower=self.lower * columns,
            upper=self.upper * columns,
            rows=(sparse.diags_array(rows) @ self.rows @ sparse.diags_array(1 / columns)).tocsr(),
            row_lower=self.row_lower * rows,
            row_upper=self.row_upper * rows,
            scale=self.scale * scale,
        )

    def within(self, lower: Floats, upper: Floats) -> "Program":
        """The same program with further limits on x, which are given before scaling."""
        scales = self.column_scales
        return replace(
            self,
            lower=np.maximum(self.lower, lower * scales),
            upper=np.minimum(self.upper, upper * scales),
        )


@dataclass(frozen=True)
class Found:
    """A solver's best point and its proven bound (infinite if it has none), before scaling."""

    objective: float
    bound: float
    point: Floats


class Ending(NamedTuple):
    """A solver's own words for how it ended, and any point and bound, as it gave them."""

    words: str
    values: Floats | None = None
    bound: float = math.inf


@dataclass(frozen=True)
class Hints:
    """What a solver may use while it searches among integers."""

    start: Floats | None = None  # a known plan's integers, with NaN for the other variables
    enough: float = math.inf  # stop at a plan that earns this
    progress: Callable[[Found], None] | None = None  # is called now and then, and after Ctrl-C


class InfeasibleError(SolverError):
    """No point satisfies every row."""


class Solver(Protocol):
    """Solves programs. It raises `SolverError` if it fails, and tells the goal if time ran out."""

    def solve(
        self, program: Program, goal: Goal, *, relaxed: bool = False, hints: Hints | None = None
    ) -> Found | None:
        """The best point, or None if stopped before any. `relaxed` lets integers be fractions."""

    def forget(self) -> None:
        """Free whatever is kept to speed up the next program."""


def energy_scale(problem: Problem) -> float:
    """A power of two that brings the problem's energies to ordinary magnitudes.

    HiGHS's tolerances are absolute, and with a household's MWh it has proved bounds that are wrong.
    """
    output = max(problem.generation.max(), problem.load.max())
    largest = max(output, problem.storage_capacity.max())
    if 1e-12 < largest < 1:
        return 2.0 ** (4 - math.ceil(math.log2(largest)))
    return 2.0 ** (8 - math.ceil(math.log2(output))) if output > 1024 else 1.0
