"""Today's output and prices as a Markov chain, learned from the past steps most like today's.

Each step has a few levels of output and of price, and a state is one of each. The levels come from
the k nearest past steps by hour, forecast and day-ahead price. The transition matrix comes from
how the ranks of errors and spreads followed each other on past days.
"""

from dataclasses import dataclass, replace

import numpy as np

from dermarket.compiled import Floats, Ints, Records, frozen, inner_kernel, kernel
from dermarket.market.problem import Problem
from dermarket.market.steps import STEP, steps_of
from dermarket.policies.levels import (
    OUTPUT_PROBS,
    PRICE_PROBS,
    level_means,
    output_levels,
    price_samples,
)
from dermarket.policies.past import Past

_PRICES = ("surplus_price", "penalty_price")


@dataclass(frozen=True, eq=False)
class Chain:
    """One party's day. A state is output level * number of price levels + price level."""

    steps: Records  # (time, state); the surplus price is after curtailment
    probs: Floats  # (state), the stationary distribution
    transition: Floats  # (state, next state)
    net_output: Floats  # (time, output level), output less load
    signal: Floats  # (time, price level), surplus + penalty price before any curtailment

    @classmethod
    def certain(cls, steps: Records) -> "Chain":
        """A day with one state, from its steps."""
        level = frozen(np.zeros((len(steps), 1)))
        return cls(steps.reshape(-1, 1), np.ones(1), np.ones((1, 1)), level, level)

    def belief(self, step: int, net_output: float, signal: float) -> Floats:
        """Bilinear interpolation weights on the states nearest to what a step revealed."""
        return _belief(self.net_output[step], net_output, self.signal[step], signal)

    def shifted(self, surplus: Floats, penalty: Floats) -> "Chain":
        """The same chain, with an amount (time) added to each price."""
        steps = self.steps.copy()
        steps["surplus_price"] += surplus[:, None]
        steps["penalty_price"] += penalty[:, None]
        return replace(self, steps=steps)

    def mean(self) -> Records:
        """The expected step, over (time)."""
        return (self.probs @ self.steps[..., None].view(float)).view(STEP)[:, 0]


def learn_chains(
    training: Past | None,
    recent: Past,
    today: Problem,
    forecast: Floats,
    load: Floats,
    **known: Floats,
) -> list[Chain]:
    """A chain for each member of `today`, an outlook whose members are the parties.

    `recent` is that outlook's days. `forecast` and `load` are today's, over (time, party), as are
    any `known` fields that all states of a step share.
    """
    past, both = (recent, recent) if training is None else (training, training.joined(recent))
    *prices, signal = _price_levels(past, recent, today, forecast)
    by_state = dict(zip(_PRICES, np.tile(prices, len(OUTPUT_PROBS)), strict=True))
    spread = (both.surplus + both.penalty - 2 * both.da) / (np.abs(both.da) + both.price_unit)
    price_ranks, error, chains = _ranked(spread, PRICE_PROBS), both.error, []
    for party in range(forecast.shape[1]):
        energy = output_levels(past, recent, party, forecast[:, party], load[:, party])
        output_ranks = _ranked(error[:, :, party], OUTPUT_PROBS)
        probs, matrix = _dynamics(output_ranks, price_ranks, both.weight)
        own = {name: values[:, party, None] for name, values in known.items()}
        output, load_level = np.repeat(energy, len(PRICE_PROBS), axis=2)
        steps = steps_of(output.shape, output=output, load=load_level, **by_state, **own)
        chains.append(Chain(steps, probs, matrix, frozen(energy[0] - energy[1]), frozen(signal)))
    return chains


def _price_levels(past: Past, recent: Past, today: Problem, forecast: Floats) -> Floats:
    """The surplus price, the penalty and their signal, each of shape (time, price level)."""
    da = today.probability @ today.scenario_da_price
    (surplus, penalty), weight = price_samples(past, recent, da, forecast)
    if len(today.probability) > 1 and not np.ptp(today.penalty_price, axis=0).any():
        penalty[:] = today.penalty_price[0, :, None]  # it is known a day ahead
    paid, signal = (
        np.maximum(surplus, 0) if today.curtailment is True else surplus,
        surplus + penalty,
    )
    return level_means(np.stack([paid, penalty, signal]), signal, weight, PRICE_PROBS)


def _ranked(values: Floats, probs: Floats) -> Ints:
    """Each value's level among the same step of all days, or -1 at steps that never vary."""
    ranks = values.argsort(axis=0, kind="stable").argsort(axis=0)
    levels = np.searchsorted(probs.cumsum(), (ranks + 0.5) / len(values))
    return np.where(np.ptp(values, axis=0) > 0, levels, -1)


def _dynamics(outputs: Ints, prices: Ints, weight: Floats) -> tuple[Floats, Floats]:
    """The probability of each state, and a transition matrix under which that is stationary."""
    probs = _joint(outputs, prices, weight, OUTPUT_PROBS, PRICE_PROBS).ravel()
    transition = np.kron(
        _joint(outputs[:, :-1], outputs[:, 1:], weight, OUTPUT_PROBS, OUTPUT_PROBS),
        _joint(prices[:, :-1], prices[:, 1:], weight, PRICE_PROBS, PRICE_PROBS),
    )
    return probs, _fit_margins(transition.astype(float), probs, probs) / probs[:, None]


def _joint(first: Ints, second: Ints, weight: Floats, rows: Floats, columns: Floats) -> Floats:
    """The joint distribution of two levels. Pseudo-counts, as if independent, fill every cell."""
    seen = (first >= 0) & (second >= 0)
    weights = np.broadcast_to(weight[:, None], first.shape)[seen]
    counts = np.bincount((first * len(columns) + second)[seen], weights, len(rows) * len(columns))
    return _fit_margins(counts.reshape(len(rows), -1) + 10 * np.outer(rows, columns), rows, columns)


def _fit_margins(table: Floats, rows: Floats, columns: Floats) -> Floats:
    """Iterative proportional fitting of a table to its margins. The rows' are met exactly."""
    row_scale = np.ones(len(rows))
    for _ in range(60):
        column_scale = columns / (row_scale @ table)
        row_scale = rows / (table @ column_scale)
    return row_scale[:, None] * table * column_scale


@kernel
def _belief(outputs: Floats, output: float, signals: Floats, signal: float) -> Floats:
    weights = np.zeros(len(outputs) * len(signals))
    row, column = _fractional_index(outputs, output), _fractional_index(signals, signal)
    for i in range(len(outputs)):
        for j in range(len(signals)):
            weights[i * len(signals) + j] = max(1 - abs(i - row), 0) * max(1 - abs(j - column), 0)
    return weights


@inner_kernel
def _fractional_index(levels: Floats, value: float) -> float:
    """Where `value` lies among ascending `levels`. Among equal levels, it is the middle one."""
    tilt = 1e-9 * (1 + max(abs(levels[0]), abs(levels[-1])))
    place = 0.0
    for k in range(len(levels) - 1):
        above = value - levels[k] - tilt * (k - (len(levels) - 1) / 2)
        place += min(max(above / (levels[k + 1] - levels[k] + tilt), 0.0), 1.0)
    return place
