import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from dermarket.scoring.statistics import Bootstrap, cvar, enough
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


@pytest.mark.parametrize(
    ("days", "length", "block"),
    [(1, 1, 1), (3, 1, 1), (5, 1, 2), (27, 1, 3), (100, 1, 5), (216, 2, 3), (28, 7, 1)],
)
def test_a_block_is_whole_episodes_of_about_the_cube_root_of_the_days(days, length, block):
    bootstrap = Bootstrap(days, 0, np.arange(days) // length)
    assert bootstrap.block == block
    assert bootstrap.blocks == pytest.approx(days / length / block)


def test_resamples_are_circular_blocks_cut_to_the_number_of_days():
    # Each day is one digit of the sum, which so counts how often it was drawn.
    sums = 5 * Bootstrap(5, 0).means(10.0 ** np.arange(5))
    pairs = [11, 110, 1100, 11000, 10001]
    assert len(sums) == 4000
    assert set(sums.round()) == {a + b + 10**day for a in pairs for b in pairs for day in range(5)}


def test_a_resample_of_unequal_episodes_is_a_mean_over_its_own_days():
    means = Bootstrap(4, 0, np.array([0, 0, 0, 1])).means(np.array([1.0, 2.0, 3.0, 10.0]))
    assert set(means) == {12 / 6, 16 / 4, 20 / 2}


@pytest.mark.parametrize(("days", "blocks"), [(14, 7), (27, 9), (125, 25)])
def test_percentiles_are_widened_to_students_t_for_the_blocks(days, blocks):
    daily, bootstrap = np.random.default_rng(0).normal(size=days), Bootstrap(days, 0)
    tail = stats.norm.sf(stats.t.ppf(0.975, blocks - 1) * (blocks / (blocks - 1)) ** 0.5)
    ends = np.quantile(bootstrap.means(daily), [tail, 1 - tail])
    assert bootstrap.mean(daily) == pytest.approx((daily.mean(), *ends))


def test_one_episode_gives_no_interval_and_two_give_their_range():
    daily = np.array([1.0, 5.0])
    assert Bootstrap(2, 0, np.zeros(2, int)).mean(daily) == (3, 3, 3)
    assert Bootstrap(2, 0).mean(daily) == (3, 1, 5)


def test_a_ratio_needs_a_denominator_above_the_noise():
    top, bootstrap = np.array([1.0, 3.0]), Bootstrap(2, 0)
    assert bootstrap.ratio(top, np.array([-3.0, 1.0])) is None
    assert bootstrap.ratio(top, np.array([0.25, 0.5])) == pytest.approx((4 / 0.75, 4, 6))
    assert bootstrap.ratio(top, np.array([-1.0, 5.0])) == pytest.approx((1, 0.6, 1))


@pytest.mark.parametrize(
    ("days", "episodes", "expected"), [(10, 6, True), (11, 7, True), (9, 6, False), (10, 5, False)]
)
def test_significance_needs_ten_days_and_six_episodes(days, episodes, expected):
    assert enough(days, episodes) is expected


@pytest.mark.parametrize(
    ("days", "expected"), [(1, 0), (20, 0), (21, 0.5), (60, 1), (100, 2), (101, 2.5)]
)
def test_the_worst_days_are_five_in_a_hundred_rounded_up(days, expected):
    assert cvar(np.arange(days)[::-1].astype(float)) == expected


def test_seeds_do_not_average_away_a_bad_day():
    assert cvar(np.array([[0.0, 10.0], [10.0, 0.0]])) == 0
    assert cvar(np.arange(80.0).reshape(2, 40)) == (0 + 1 + 40 + 41) / 4
