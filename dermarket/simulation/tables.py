"""From a source's facts to the tables that the compiled turn reads."""

from typing import Any

import numpy as np

from dermarket.compiled import frozen
from dermarket.market.declarations import Decision
from dermarket.market.fields import COMMITMENT
from dermarket.market.problem import Problem
from dermarket.market.records import TERMS
from dermarket.market.steps import every_series
from dermarket.simulation import live_observation, observation
from dermarket.simulation.arrays import ABSENT, Blocks, Facts, Tables


def action_layout(decisions: tuple[Decision, ...], levels: int) -> tuple[Any, int]:
    """The `Blocks` of an action, and how many the longer kind of turn needs."""
    blocks: dict[str, int] = dict.fromkeys(Blocks._fields, ABSENT)
    counts = {"commit": 0, "dispatch": 0}
    for decision in decisions:
        blocks[decision.name] = counts[decision.turn]
        counts[decision.turn] += levels if decision == COMMITMENT else 1
    return Blocks(**blocks), max(counts.values())


def tabulate(
    facts: Facts, acting: Problem, rule: str, blocks: Any, live: bool, prices_shown: bool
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
        terms=frozen([acting.terms(rule, blocks.schedule != ABSENT)], TERMS),
        assets=acting.assets,
        unit=frozen(unit),
        output=frozen(facts.output),
        load=frozen(facts.load),
        forecast=frozen(facts.forecast - facts.load_forecast),
        da_price=frozen(facts.da_price),
        da_forecast=frozen(facts.da_forecast),
        surplus_price=frozen(surplus_price),
        penalty_price=frozen(facts.penalty_price),
        term_series=every_series(facts.term_series),
        edges=frozen(facts.edges),
        auction_step=frozen(facts.auction_step, np.int64),
        blocks=blocks,
        features=frozen(market, np.float32),
        member_features=frozen(members, np.float32),
        term_features=frozen(live_observation.term_features(facts, unit), np.float32),
    )
