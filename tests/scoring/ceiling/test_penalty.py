"""The price on stored energy, where the marginal value of storage has a closed form."""

import numpy as np
import pytest
from scipy import special

from dermarket.scoring.ceiling.distribution import draw_continuations
from dermarket.scoring.ceiling.penalty import RIDGE, WINDOW, StoragePenalty, _ridge_fit
from tests.scoring.ceiling.normal import MEMORY, SHOCK, STEPS, NormalLaw

NORMALS = special.ndtri((np.arange(24) + 0.5) / 24)


def priced(law, rule="individual", offer=None, fitting=64, count=48):
    rng = np.random.default_rng(0)
    if offer is None:
        offer = np.zeros((1, STEPS, law.template.under(rule).shape[2]))
    penalty = StoragePenalty(law, rule, offer, draw_continuations(law, rng, fitting), rng)
    drawn = draw_continuations(law, rng, count)
    return drawn, penalty.price(drawn, rng)


@pytest.mark.parametrize(
    ("hidden", "auction_spread", "rule", "tolerance"),
    [
        (False, 0.0, "individual", 0.03),
        (True, 0.0, "pooled", 0.03),
        (False, 15.0, "individual", 0.2),  # the regression does not see later prices
    ],
)
def test_a_battery_that_cannot_charge_pays_the_surprise_in_its_option_to_sell(
    hidden, auction_spread, rule, tolerance
):
    batteries = {"storage_capacity": [2, 0, 3], "initial_charge": [1, 0, 1], "max_charge": 0}
    law = NormalLaw(hidden, auction_spread, sizes=[1, 2, 1], terminal_price=35, **batteries)
    drawn, price = priced(law, rule, fitting=1024, count=40)

    def worth(step, auction, seen):
        """Optimal stopping, by quadrature."""
        later = 35 if step == STEPS - 1 else expected(step + 1, auction, seen)
        return np.maximum(auction[step] + (MEMORY if hidden else 1) * seen, later)

    def expected(step, auction, before):
        return worth(step, auction, MEMORY * before[..., None] + SHOCK * NORMALS).mean(axis=-1)

    days = zip(drawn.auction[..., 0], drawn.seen_market[..., 0], strict=True)
    exact = [
        [worth(t, da, seen[t]) - expected(t, da, seen[t - 1]) for t in range(1, STEPS)] + [0]
        for da, seen in days
    ]
    exact = np.multiply.outer(exact, [1, 0, 1] if rule == "individual" else [1])
    assert np.abs(price - exact).mean() < tolerance * np.abs(exact).mean()
    assert not price[:, -1].any()
    assert not price[..., 1:2].any()


class TemptingLaw(NormalLaw):
    """Until the last step, selling pays only in the one before it, and if the market is up."""

    def prices(self, step, auction, weather, market):
        surplus, penalty = super().prices(step, auction, weather, market)
        tempting = (step == STEPS - 2) & (market[..., 0] > 0)
        shift = 0 if step == STEPS - 1 else np.where(tempting, 900, -900)
        return surplus + shift, penalty + shift


@pytest.mark.parametrize("rule", ["individual", "shared"])
def test_the_value_is_taken_near_the_reference_battery_at_the_cleared_bid(rule):
    """The last step sells all that is left. A MWh earns the spread too if it covers a shortfall."""
    batteries = {"storage_capacity": [4, 2], "initial_charge": [2, 1], "max_charge": 0}
    law = TemptingLaw(False, 5.0, 80.0, [1, 0.5], bid_prices=[100], **batteries)
    law.usual_price = np.full(STEPS, 100)
    sizes = np.array([1, 0.5] if rule == "individual" else [1.5])
    offer = np.zeros((2, STEPS, len(sizes)))
    offer[:, -1] = np.outer([5, 7], sizes)
    drawn, price = priced(law, rule, offer, count=96)

    weather, market = drawn.weather[..., 0], drawn.market[..., 0]
    cleared = np.where(drawn.auction[:, -1, :1] >= 100, 7, 5)
    kept = np.where(market[:, -2:-1] > 0, 0, 0.5)
    short_below = cleared - 4 - 4 * np.maximum(kept + WINDOW, 0)
    short = weather[:, -1:] < short_below
    chance = special.ndtr(short_below - MEMORY * weather[:, -2:-1])
    exact = market[:, -1] - MEMORY * market[:, -2] + 80 * (short - chance).mean(axis=1)
    assert np.abs(price[:, -2] - exact[:, None]).mean() < 0.12 * np.abs(exact).mean()


def test_the_price_depends_on_neither_the_unit_of_energy_nor_load_that_output_meets():
    def price(unit, load):
        limits = {"storage_capacity": 3 * unit, "max_charge": unit, "max_discharge": 1.1 * unit}
        law = NormalLaw(False, spread=40.0, sizes=[unit], terminal_price=45, **limits)
        law.load = load
        return priced(law, offer=np.full((1, STEPS, 1), 4.3 * unit))[1]

    assert price(1, 0.0).std() > 0.5 * SHOCK
    assert price(7, 5.0) == pytest.approx(price(1, 0.0), abs=1e-3)


class SureLaw(NormalLaw):
    """Only the auction is uncertain."""

    def next_market(self, market, normals):
        return 0 * market * normals


def test_the_base_values_are_exact_where_the_auction_tells_all():
    """A MWh that cannot be bought back is worth the best price still to come."""
    law, rng = SureLaw(False, 15.0, max_charge=0, terminal_price=35), np.random.default_rng(0)
    drawn = draw_continuations(law, rng, 32)
    penalty = StoragePenalty(law, "pooled", np.zeros((1, STEPS, 1)), drawn, rng)
    prices = np.column_stack([drawn.auction[:, 1:, 0], np.full(32, 35)])
    best = np.maximum.accumulate(prices[:, ::-1], axis=1)[:, ::-1]
    assert penalty._base_values(drawn)[:, :, 0, 1] == pytest.approx(best)


def test_values_take_a_hidden_price_at_its_mean_and_not_at_its_median():
    """Surplus is spilled below 0, so a price about 0 earns the mean of its positive part."""
    law, rng = NormalLaw(True, curtailment=True), np.random.default_rng(0)
    drawn, zero, means = draw_continuations(law, rng, 8), np.zeros(1), []
    for _ in range(30):
        penalty = StoragePenalty(law, "pooled", np.zeros((1, STEPS, 1)), drawn, rng)
        means.append(penalty._steps_at(0, zero, zero, zero, zero)["surplus_price"][0])
    assert np.mean(means) == pytest.approx(SHOCK / np.sqrt(2 * np.pi), rel=0.1)


def test_ridge_regression_is_least_squares_with_a_row_for_each_slope():
    rng = np.random.default_rng(0)
    features = np.column_stack([np.ones(20), rng.normal(3, [1, 50], (20, 2))])
    targets = rng.normal(size=(20, 2))
    shrinking = np.diag(np.sqrt(RIDGE * 20) * features.std(axis=0))
    padded = np.vstack([features, shrinking]), np.vstack([targets, np.zeros((3, 2))])
    expected = np.linalg.lstsq(*padded, rcond=None)[0]
    assert _ridge_fit(features, targets) == pytest.approx(expected, rel=1e-5)
