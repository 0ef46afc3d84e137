"""Improve a plan: fix its binaries and solve the LP again."""

from functools import cached_property, partial
from typing import TYPE_CHECKING

from dermarket.oracles.dual.portfolio_plans import improve
from dermarket.oracles.general.gap_closing import can_build
from dermarket.oracles.outcome import Goal, Outcome
from dermarket.oracles.request import Request

if TYPE_CHECKING:
    from dermarket.oracles.general.model import GeneralModel

# In scenarios x steps x members. The program takes about a second at half of this, and a minute
# at twice.
MOST_CELLS = 15_000
ROUNDS = 3


class FixedBinariesLP:
    """Moves bids and flows together, which block coordinate ascent cannot."""

    def __init__(self, request: Request, goal: Goal) -> None:
        self._request, self._goal = request, goal

    def __call__(self, known: Outcome) -> Outcome:
        request, goal = self._request, self._goal
        problem = request.problem
        if problem.generation.size > MOST_CELLS:
            return known
        from dermarket.oracles.general.refinement import Refinement  # slow to import

        for _ in range(ROUNDS):
            if goal.settled(known) or not can_build(problem, goal):
                break
            refinement = Refinement(self._model, known, partial(improve, request, goal))
            refinement.fix_binaries(known.ledger, goal)
            before, known = known, refinement.best or known
            if known.gap > 0.8 * before.gap:
                break
        return known

    @cached_property
    def _model(self) -> "GeneralModel":
        from dermarket.oracles.general.model import GeneralModel

        return GeneralModel(self._request)
