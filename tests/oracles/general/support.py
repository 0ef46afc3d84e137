"""Random requests, and random rows of a user's."""

import numpy as np

from dermarket.market.records import RULES
from dermarket.market.risk import Risk
from dermarket.oracles.request import Request
from tests.support import random_terms_problem

AMPLE_SECONDS = 1e6  # a time limit that no machine is slow enough to reach


def random_request(seed, scenarios=2, steps=3, members=2, **fixed):
    """Any rule, with a random mix of market terms, risk, a schedule and a price on storage."""
    rng, rule = np.random.default_rng([seed, 2]), RULES[seed % len(RULES)]
    problem = random_terms_problem(seed, scenarios, steps, members, **fixed)
    risk = Risk(rng.choice([0, 0, 0.5, 1]), rng.choice([0.3, 0.75]))
    price = rng.normal(0, 20, problem.under(rule).shape) if rng.random() < 0.2 else None
    return Request(problem, rule, rule in RULES[:2] and rng.random() < 0.3, risk, price)


class RandomRow:
    """A weighted sum of one variable is at least some amount, which often rewards cheating."""

    def __init__(self, request, seed):
        rng = np.random.default_rng([seed, 3])
        names = ["charge", "discharge", "stored", "surplus", "shortfall"]
        self.name = str(rng.choice(names + ["spill"] * request.problem.may_spill))
        self.joint = request.rule in ("shared", "peer") and self.name in ("surplus", "shortfall")
        shape = request.acting.shape
        self.weights = rng.choice([-1.0, 0, 1, 1], (*shape[:2], 1) if self.joint else shape)
        self.least = float(rng.integers(0, 9))

    def __call__(self, model):
        variable = model.variables[self.name]
        weights = variable.labels.copy(data=self.weights.reshape(variable.shape))
        model.add_constraints((variable * weights).sum() >= self.least, name="mine")

    def add_to(self, reference):
        terms = (self.weights[cell] * v for cell, v in reference.v[self.name].items())
        reference.require(sum(terms) >= self.least)

    def slack(self, dataset):
        values = dataset[self.name].values
        values = values.sum(axis=-1, keepdims=True) if self.joint else values
        return (self.weights * values).sum() - self.least
