import pytest

from dermarket.market.timeline import COMMIT, DISPATCH, DONE, PHASES, timeline


def spelt(turns):
    return " ".join(f"{PHASES[turn.phase][0]}{turn.day}{turn.step}" for turn in turns[:-1])


@pytest.mark.parametrize(
    ("gate_step", "order"),
    [
        (0, "c00 c01 c10 c11 d00 d01 c20 c21 d10 d11 d20 d21"),
        (1, "c00 c01 d00 c10 c11 d01 d10 c20 c21 d11 d20 d21"),
        (2, "c00 c01 d00 d01 c10 c11 d10 d11 c20 c21 d20 d21"),
    ],
)
def test_the_order_of_turns(gate_step, order):
    turns = timeline(2, 3, gate_step)
    assert spelt(turns) == order
    assert turns[-1].phase == DONE
    for k, turn in enumerate(turns):
        before = [earlier.phase for earlier in turns[:k]]
        assert turn.days_bid == before.count(COMMIT) // 2
        assert turn.steps_over == before.count(DISPATCH)


@pytest.mark.parametrize("gate_step", range(4))
def test_one_day_is_the_notes_day_wherever_the_gate_is(gate_step):
    assert spelt(timeline(3, 1, gate_step)) == "c00 c01 c02 d00 d01 d02"
