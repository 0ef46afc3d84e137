"""Continuations have the generator's law, and share all that a bidder can see."""

import numpy as np
import pytest

from dermarket import InputError, load_task
from dermarket.data.markets import synthetic
from dermarket.data.tasks import loading
from dermarket.data.tasks.continuations import SyntheticDay
from dermarket.scoring.ceiling import Ceiling
from dermarket.scoring.ceiling.bound import fitted_penalty
from dermarket.scoring.ceiling.distribution import draw_continuations
from dermarket.simulation.env import env_for
from tests.data.tasks.markets import small_market

pytestmark = pytest.mark.slow

GAMES = [
    ("mixed", {}),
    ("lossless", {"timing": "live", "timezone": "America/Chicago"}),
    ("community", {"timezone": "Europe/Berlin"}),
    ("offers", {}),
    ("shift", {"da_price_known": True, "imbalance_price_known": True}),
]
every_game = pytest.mark.parametrize(("name", "keys"), GAMES, ids=[name for name, _ in GAMES])


def one_day(name, keys):
    task = load_task(load_task(name, **keys), episode_days=1)
    return task, int(task.split("test")[20])


@every_game
def test_the_generators_own_draws_continue_a_day_as_it_went(name, keys):
    task, day = one_day(name, keys)
    law, settings = SyntheticDay(task, day), task._settings.synthetic
    clock = synthetic.Clock(settings.seed, settings.days, 60)
    start = (task.dates[day].item() - synthetic.FIRST_DAY).days * 24 - clock.lead(task.timezone)

    def draws(series):
        """The normals that lead up to the day, then each step's."""
        values = np.array([clock.series(*key)[start - 1 : start + 24] for key in series.keys]).T
        steps = (values[1:] - series.memory * values[:-1]) / np.sqrt(1 - series.memory**2)
        return values[0], steps

    auction = law.auction(draws(law._demand)[1].reshape(1, -1))[0]
    (weather, weather_steps), (market, market_steps) = draws(law._weather), draws(law._market)
    assert auction[:, 0] == pytest.approx(task.da_price[day])
    for step in range(24):
        weather = law.next_weather(weather, weather_steps[step])
        market = law.next_market(market, market_steps[step])
        output, load = law.volumes(step, weather)
        assert output == pytest.approx(task.generation[day, step])
        assert load == pytest.approx(task.load[day, step])
        prices = task.rt_price[day, step], task.penalty_price[day, step]
        assert law.prices(step, auction[step], weather, market) == pytest.approx(prices)


@every_game
def test_a_bid_sees_nothing_that_continuations_draw_again(name, keys, monkeypatch):
    task, day = one_day(name, keys)
    law, series = SyntheticDay(task, day), synthetic.Clock.series
    drawn = (law._weather, law._market) + (law._demand,) * bool(law.auction_noises)
    unseen = {
        key: first for one in drawn for key, first in zip(one.keys, one.first_unseen, strict=True)
    }

    def moved(clock, site, noise):
        values = series(clock, site, noise).copy()
        values[unseen.get((site, noise), len(values)) :] += 1.0
        return values

    def bidding(task, day):
        env = env_for(task, task.rule, split="all")
        seen = [env.reset(options={"day": day})[0]]
        outlooks = env.view().outlook(), env.view().outlook(200)
        seen += [env.step(np.zeros(env.action_space.shape))[0] for _ in range(23)]
        return np.array(seen), outlooks

    real = bidding(task, day)
    continued = Ceiling(task, task.rule)._env(day, 0).task
    monkeypatch.setattr(synthetic.Clock, "series", moved)
    monkeypatch.setattr(loading, "_load_kept", loading._load_kept.__wrapped__)
    other = one_day(name, keys)[0]
    assert not np.array_equal(other.rt_price[day], task.rt_price[day])
    for observations, outlooks in (
        bidding(other, day),
        bidding(continued, len(continued.dates) - 1),
    ):
        assert observations == pytest.approx(real[0], abs=1e-6)
        assert outlooks == real[1]


def test_real_days_are_typical_of_their_continuations():
    task, rng = load_task("community", episode_days=1), np.random.default_rng(0)
    ranks = []
    for day in range(20, 320, 3):
        drawn = draw_continuations(SyntheticDay(task, day), rng, 64)
        pairs = [
            (drawn.auction[:, 0, 0], task.da_price[day, 0]),
            (drawn.prices[:, 0].sum(axis=-1), (task.rt_price + task.penalty_price)[day, 0]),
            (drawn.generation[:, 0, -1], task.generation[day, 0, -1]),
            (drawn.load[:, 0, 0], task.load[day, 0, 0]),
        ]
        ranks.append([np.mean(many < real) for many, real in pairs])
    assert np.mean(ranks, axis=0) == pytest.approx(0.5, abs=0.09)
    assert np.std(ranks, axis=0) == pytest.approx(12**-0.5, abs=0.04)


@pytest.mark.parametrize("name", ["mixed", "offers"])
def test_the_penalty_is_zero_on_average_whatever_came_before(name):
    task, day = one_day(name, {})
    law, rng = SyntheticDay(task, day), np.random.default_rng(0)
    drawn = draw_continuations(law, rng, 512)
    price = fitted_penalty(law, task.rule, rng, 64).price(drawn, rng)[:, :-1, 0]
    known = np.concatenate([drawn.seen_market, drawn.weather], axis=-1)[:, :-1]
    for stored in (np.ones(price.shape), *np.moveaxis(known > 0, -1, 0)):
        paid = (price * stored).sum(axis=1).reshape(-1, 2).mean(axis=1)
        assert abs(paid.mean()) < 3.5 * paid.std() / np.sqrt(len(paid))
    peeking = (price * (drawn.seen_market[:, 1:, 0] > 0)).sum(axis=1)
    assert peeking.mean() > 5 * peeking.std() / np.sqrt(len(peeking))


def test_history_is_refused_with_the_reason():
    with pytest.raises(InputError, match="law is not known"):
        Ceiling(load_task(data=small_market()), "pooled")
