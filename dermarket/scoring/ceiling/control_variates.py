"""Estimate a policy's expected profit from a few plays, with control variates.

The oracle is solved on a whole batch, so its sampling error on the few continuations that a policy
plays is known. Every control variate here has an expectation of zero for any causal policy.
"""

from typing import NamedTuple

import numpy as np

from dermarket.compiled import Floats, Ints, Records, kernel
from dermarket.market.ledger import Ledger
from dermarket.market.settlement import commitment_money, party_amounts, total
from dermarket.market.steps import PRICES, steps_of
from dermarket.oracles.outcome import Outcome
from dermarket.policies.parties import by_party
from dermarket.scoring.ceiling.distribution import Continuations

Arrays = dict[str, Floats]

BIDS = 33  # evenly spaced commitments at which a bid's sampling error is tabulated


class Sample(NamedTuple):
    """The continuations of a batch that are played, and the share of it that each stands for."""

    rows: Ints
    weights: Floats


def sample_to_play(drawn: Continuations, count: int, rng: np.random.Generator) -> Sample:
    """A stratified sample: one from each of `count` strata, smallest where prices are extreme.

    Policies differ most on those. The weighted mean of any figure is unbiased for the batch's.
    """
    deviation = np.sqrt(((drawn.prices - drawn.prices.mean(axis=0)) ** 2).sum(axis=(1, 2))) + 1e-9
    order = np.argsort(-deviation, kind="stable")
    left, starts = np.cumsum(deviation[order][::-1])[::-1], [0]
    for strata in range(count, 1, -1):
        end = int(np.searchsorted(-left, -left[starts[-1]] * (1 - 1 / strata)))
        starts.append(min(end, len(drawn) - strata + 1))  # rounding must leave no stratum empty
    sizes = np.diff([*starts, len(drawn)])
    return Sample(order[starts + rng.integers(sizes)], sizes / len(drawn))


def oracle_arrays(outcome: Outcome, drawn: Continuations, sample: Sample) -> Arrays:
    """What `policy_profit` needs of the solve on `drawn`."""
    request, ledger, played = outcome.request, outcome.ledger, sample.rows
    assert request is not None
    problem, values = ledger.problem, request.scenario_values(ledger)
    price = (
        np.zeros(ledger.stored.shape) if request.storage_price is None else request.storage_price
    )
    settled_at = np.stack([problem.surplus_price, problem.penalty_price], axis=-1)
    return _bid_sampling_error(ledger, sample) | {
        "weights": sample.weights,
        "plan": np.array(values.mean()),
        "plan_played": values[played],
        "storage_price": price[played, :, : None if ledger.rule == "individual" else 1],
        "price_change": (settled_at - drawn.prices)[played],
    }


def play_arrays(ledgers: list[Ledger], offer: Floats) -> Arrays:
    """What `policy_profit` needs of a policy's plays, and of one offer that it made."""
    rule = ledgers[0].rule
    position = by_party(np.concatenate([ledger.position for ledger in ledgers]), rule)
    sides = [np.maximum(position, 0).sum(axis=2), np.minimum(position, 0).sum(axis=2)]
    return {
        "profit": np.concatenate([ledger.scenario_profit for ledger in ledgers]),
        "stored": by_party(np.concatenate([ledger.stored for ledger in ledgers]), rule),
        "imbalance": np.stack(sides, axis=-1),
        "offer": by_party(offer, rule),
    }


def policy_profit(oracle: Arrays, play: Arrays) -> Floats:
    """A policy's expected profit, estimated on each (day, batch).

    It is the oracle's mean on the whole batch, less how far the policy is behind where both
    played. Like the oracle it pays the penalty, and settles at expected prices if they are hidden.
    """
    if "batch_profit" in play:
        return play["batch_profit"]
    penalty = (oracle["storage_price"] * play["stored"]).sum(axis=(-2, -1))
    repriced = (oracle["price_change"] * play["imbalance"]).sum(axis=(-2, -1))
    distance = np.abs(play["offer"][..., None] - oracle["bids"][..., None, None, :, :])
    # Where limits leave one bid only, it is the oracle's too, and has no sampling error.
    spacing = np.maximum(np.diff(oracle["bids"][..., None, None, :, :2]), 1e-9)
    weights = np.maximum(1 - distance / spacing, 0)
    error = (weights * oracle["bid_luck"]).sum(axis=(-4, -3, -2, -1))
    regret = oracle["plan_played"] - (play["profit"] - penalty + repriced)
    return oracle["plan"] - (oracle["weights"] * regret).sum(axis=-1) - error


def _bid_sampling_error(ledger: Ledger, sample: Sample) -> Arrays:
    """Each bid's gain over the oracle's: its mean on the sample less its mean on the batch.

    Bids are compared at the oracle's deliveries. The table is over (level, time, party, bid).
    """
    problem, rule = ledger.problem, ledger.rule
    acting = problem.under(rule)
    low, high = by_party(acting.min_commitment, rule), by_party(acting.max_commitment, rule)
    bids = np.linspace(low, high, BIDS).T
    own, position = (by_party(mwh, rule) for mwh in (ledger.cleared, ledger.position))
    prices = {name: getattr(problem.series, name)[..., None] for name in PRICES}
    steps = steps_of(own.shape, commitment=own, position=position, **prices)
    gains = _gains_of_bids(acting.terms(rule), steps, np.ascontiguousarray(bids))
    weights = np.bincount(sample.rows, sample.weights, len(own)) - 1 / len(own)
    clears = problem.cleared_level == np.arange(problem.levels)[:, None, None]
    error = np.einsum("lst,stpb->ltpb", clears * weights[:, None], gains)
    return {"bids": bids, "bid_luck": error}


@kernel
def _gains_of_bids(terms: Records, steps: Records, bids: Floats) -> Floats:
    """What each of `bids` (party, bid) adds to `steps` (scenario, time, party), as delivered."""
    gains = np.empty((*steps.shape, bids.shape[1]))
    for cell in np.ndindex(steps.shape):
        step = steps[cell]
        delivered = step.position + step.commitment
        own = commitment_money(step.da_price, step.commitment) + total(party_amounts(terms, step))
        for k, bid in enumerate(bids[cell[2]]):
            step.commitment, step.position = bid, delivered - bid
            money = commitment_money(step.da_price, bid) + total(party_amounts(terms, step))
            gains[cell][k] = money - own
    return gains
