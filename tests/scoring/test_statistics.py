import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from dermarket.scoring.statistics import Bootstrap, worst_days
from tests.support import seeds


def test_a_ratio_is_of_sums_not_a_mean_of_ratios():
    estimate = Bootstrap(2, 0).ratio(np.array([1.0, 10.0]), np.array([1.0, 100.0]))
    assert estimate.value == pytest.approx(11 / 101)


def test_a_ratio_with_nothing_below_is_undefined():
    assert Bootstrap(3, 0).ratio(np.ones(3), np.zeros(3)) is None
    assert Bootstrap(3, 0).ratio(np.ones(3), np.full(3, 1e-9), noise=1e-6) is None


def test_resamples_that_miss_the_only_day_with_a_gain_are_left_out():
    gain = np.zeros(20)
    gain[7] = 8
    assert Bootstrap(20, 0).ratio(gain / 4, gain) == (0.25, 0.25, 0.25)


@given(seeds, st.integers(1, 60))
def test_days_are_paired(seed, days):
    possible = np.random.default_rng(seed).lognormal(0, 2, days)
    assert Bootstrap(days, seed).ratio(0.3 * possible, possible) == pytest.approx([0.3] * 3)


def test_the_seed_fixes_the_interval_and_not_the_figure():
    daily = np.random.default_rng(0).normal(size=30)
    first, again, other = (Bootstrap(30, seed).mean(daily) for seed in (1, 1, 2))
    assert first == again
    assert first.value == other.value
    assert first.low != other.low


def test_independent_days_give_about_students_interval():
    daily = np.random.default_rng(3).normal(5, 2, 400)
    expected = stats.ttest_1samp(daily, 0).confidence_interval()
    _, low, high = Bootstrap(400, 0).mean(daily)
    assert high - low == pytest.approx(expected.high - expected.low, rel=0.15)


@pytest.mark.parametrize("persistence", [0, 0.4])
def test_intervals_cover_the_true_mean(persistence):
    noise = np.random.default_rng(0).normal(size=(500, 130))
    trials = signal.lfilter([1], [1, -persistence], noise)[:, 100:]
    bootstrap = Bootstrap(30, 0)
    covered = np.mean([low <= 0 <= high for _, low, high in map(bootstrap.mean, trials)])
    # Resampling single days would cover about 80% of the persistent series.
    assert (0.87 if persistence else 0.92) < covered < 0.98


@pytest.mark.parametrize(("days", "expected"), [(1, 0), (20, 0), (21, 0.5), (60, 1), (100, 2)])
def test_the_worst_days_are_five_in_a_hundred_rounded_up(days, expected):
    assert worst_days(np.arange(days)[::-1].astype(float)) == expected


def test_seeds_do_not_average_away_a_bad_day():
    assert worst_days(np.array([[0.0, 10.0], [10.0, 0.0]])) == 0
