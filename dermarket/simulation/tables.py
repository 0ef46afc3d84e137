"""From a source's facts to the tables that the compiled turn reads."""

import numpy as np

from dermarket.compiled import frozen
from dermarket.market.problem import Problem
from dermarket.market.records import TERMS
from dermarket.simulation import live_observation, observation
from dermarket.simulation.arrays import Facts, Tables

ENERGY = ("output", "load", "forecast", "load_forecast")


def pooled_facts(facts: Facts) -> Facts:
    """The facts of one member that stands for them all."""
    return facts._replace(**{n: getattr(facts, n).sum(axis=2, keepdims=True) for n in ENERGY})


def tabulate(
    facts: Facts, acting: Problem, rule: str, schedule: bool, live: bool, prices_shown: bool
) -> Tables:
    """`acting` holds the limits and terms; `prices_shown` is `imbalance_price_known`."""
    surplus_price = np.maximum(facts.rt_price, 0) if acting.curtailment is True else facts.rt_price
    unit, terminal_price = observation.energy_units(acting.assets), acting.terminal_price
    if live:
        market = live_observation.market_features(
            facts, surplus_price, terminal_price, prices_shown
        )
        members = live_observation.member_features(facts, acting.assets, unit)
    else:
        prices = facts.da_price, facts.rt_price, facts.penalty_price, surplus_price
        penalty_known = facts.penalty_forecast is not None
        market = observation.market_features(*prices, terminal_price, penalty_known, facts.past)
        members = observation.member_features(facts, unit)
    return Tables(
        terms=frozen([acting.terms(rule, schedule)], TERMS),
        assets=acting.assets,
        unit=frozen(unit),
        output=frozen(facts.output),
        load=frozen(facts.load),
        forecast=frozen(facts.forecast - facts.load_forecast),
        da_price=frozen(facts.da_price),
        da_forecast=frozen(facts.da_forecast),
        surplus_price=frozen(surplus_price),
        penalty_price=frozen(facts.penalty_price),
        edges=frozen(facts.edges),
        auction_step=frozen(facts.auction_step, np.int64),
        features=frozen(market, np.float32),
        member_features=frozen(members, np.float32),
    )
