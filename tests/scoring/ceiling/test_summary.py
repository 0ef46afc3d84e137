"""Shares and intervals, by hand and against Student's and Welch's tests."""

import numpy as np
import pytest
from scipy import stats

from dermarket.scoring.ceiling.summary import margin_of, summarise


def summary(bound, **profits):
    bound = np.array(bound, float)
    plays = {name: {"batch_profit": np.array(value, float)} for name, value in profits.items()}
    return summarise({"bound": bound, "plan": bound / 4, "hindsight": bound + 50}, plays)


def half_width(test):
    interval = test.confidence_interval()
    return (interval.high - interval.low) / 2


def test_a_summary_worked_by_hand():
    figures = summary([[108, 120, 132]], forecast=[[18, 20, 22]], agent=[[87, 106, 107]])
    student = 4.302653 / 3**0.5  # for three batches with a standard deviation of 1
    policies = figures.pop("policies")
    assert figures == pytest.approx(
        {
            "profit": 120,
            "low": 120 - 12 * student,
            "high": 120 + 12 * student,
            "hindsight": 170,
            "solver_gap": 90,
        }
    )
    # The gains of 69, 86 and 85 miss 0.8 of the rooms of 90, 100 and 110 by -3, 6 and -3.
    margin = 27**0.5 * student / 100
    assert policies["agent"] == pytest.approx(
        {"profit": 100, "share": 0.8, "share_low": 0.8 - margin, "share_high": 0.8 + margin}
    )
    assert policies["forecast"] == {"profit": 20, "share": 0, "share_low": 0, "share_high": 0}


def test_a_share_is_of_sums_over_the_days():
    figures = summary([[10, 10], [90, 90]], forecast=[[0, 0], [0, 0]], agent=[[10, 10], [45, 45]])
    assert figures["policies"]["agent"]["share"] == pytest.approx(55 / 100)
    assert figures["low"] == figures["high"] == 50


@pytest.mark.parametrize(
    ("bound", "forecast", "share"),
    [
        ([12, 14], [0, 0], 0),  # the margin is 12.7
        ([11, 13], [0, 0], None),
        ([5, 5], [6, 6], None),
        ([0, 0], [0, 0], None),
        ([1e6, 1e6], [1e6 - 1e-4] * 2, None),
        ([-1e6, -1e6], [-1e6 - 1e-4] * 2, None),
        ([1e6, 1e6], [1e6 - 1e-2] * 2, 0),
    ],
)
def test_a_share_needs_a_ceiling_clearly_above_the_forecast(bound, forecast, share):
    row = summary([bound], forecast=[forecast])["policies"]["forecast"]
    assert (row["share"], row["share_low"], row["share_high"]) == (share, share, share)


def test_margins_are_students_for_one_day_and_welchs_for_two():
    days = np.random.default_rng(0).normal([[3], [50]], [[1], [3]], (2, 5))
    assert margin_of(days[:1]) == pytest.approx(half_width(stats.ttest_1samp(days[0], 0)))
    assert margin_of(days) == pytest.approx(half_width(stats.ttest_ind(*days, equal_var=False)) / 2)


def test_a_shares_interval_covers_though_gain_and_room_move_together():
    rng, covered = np.random.default_rng(0), []
    for luck, *own in rng.normal(size=(600, 4, 3, 4)) * np.array([[1], [2], [4]]):
        forecast = 50 + 9 * luck + own[0]
        figures = summary(
            150 + 20 * luck + own[1], forecast=forecast, agent=140 + 15 * luck + own[2]
        )
        row = figures["policies"]["agent"]
        covered.append(row["share_low"] <= 0.9 <= row["share_high"])
    assert np.mean(covered) == pytest.approx(0.95, abs=0.025)
