"""The ceiling's figures stay those that were published.

Sample sizes, windows and features can change while the bound stays valid, so no other test sees
them. Whoever changes one must generate the reference scores again, and then these figures.
"""

import pytest

import dermarket as dm

pytestmark = pytest.mark.slow

# The ceiling, its interval's lower end, hindsight, and the profits of forecast and newsvendor.
FIRST_DAY = {
    "solar-v0": (4533.4, 4396.8, 5369.4, 2686.2, 4037.3),
    "hybrid-v1": (27960.3, 27889.2, 28629.2, 22834.5, 26402.9),
}


@pytest.mark.parametrize("task", FIRST_DAY)
def test_one_days_figures(task):
    card = dm.evaluate("newsvendor", task=task, days=1, ceiling=True, time_limit=600, cache=False)
    ceiling, policies = card.ceiling, card.ceiling["policies"]
    found = [ceiling[name] for name in ("profit", "low", "hindsight")]
    found += [policies[name]["profit"] for name in ("forecast", "newsvendor")]
    assert found == pytest.approx(FIRST_DAY[task], rel=2e-4)  # the gap that the solver may leave
