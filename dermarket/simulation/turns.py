"""The compiled turn that every environment shares, for a batch of episodes in step."""

import numpy as np

from dermarket.compiled import Floats, Records, kernel, lean_inlined_kernel, lean_kernel
from dermarket.market.battery import stored_after
from dermarket.market.offers import cleared_level, repair_offer
from dermarket.market.rules import repair_commitment, repair_schedule
from dermarket.market.settlement import DAY_AHEAD, ENTRIES, commitment_money, dispatch_step
from dermarket.market.steps import read_step
from dermarket.market.timeline import COMMIT
from dermarket.simulation import live_observation, observation
from dermarket.simulation.actions import commitment_of, flow_of, spill_of
from dermarket.simulation.arrays import ABSENT, Singles, State, Tables, days_cleared

ENTRY_COUNT = len(ENTRIES)


@lean_kernel
def play_notes_turn(
    tables: Tables,
    state: State,
    turn: int,
    action: Floats,
    seen: Singles,
    reward: Floats,
    repaired: Floats,
) -> bool:
    """Play and observe a turn. If an action is not finite, change nothing and return False.

    Prices are known, so each commitment is paid as it is made.
    """
    if not _is_finite(action):
        return False
    now = state.turns[turn]
    if now.phase == COMMIT:
        _commit(tables, state, now, action)
        for n in range(len(reward)):
            _clear(tables, state, n, now.day, now.step, now.step + 1, reward)
    else:
        _dispatch(tables, state, now, action, reward)
    _add_up(state, reward, repaired)
    observation.observe(tables, state, turn + 1, seen)
    return True


@lean_kernel
def play_live_turn(
    tables: Tables,
    state: State,
    turn: int,
    action: Floats,
    seen: Singles,
    reward: Floats,
    repaired: Floats,
) -> bool:
    """As `play_notes_turn`, but a day's offers clear and are paid together, at its auction."""
    if not _is_finite(action):
        return False
    now, following, steps = state.turns[turn], state.turns[turn + 1], tables.da_price.shape[1]
    if now.phase == COMMIT:
        _commit(tables, state, now, action)
    else:
        _dispatch(tables, state, now, action, reward)
        live_observation.remember_step(tables, state, now)
    for n in range(len(reward)):
        day = days_cleared(tables, state, n, now)
        if day < days_cleared(tables, state, n, following):
            _clear(tables, state, n, day, 0, steps, reward)
            live_observation.remember_auction(tables, state, n, day)
    # A schedule runs on from the initial charge through the whole episode, as an oracle's does.
    if following.phase == COMMIT and following.step == 0 and tables.blocks.schedule == ABSENT:
        _plan_to_midnight(tables, state, following)
    _add_up(state, reward, repaired)
    live_observation.observe(tables, state, turn + 1, seen)
    return True


@lean_kernel
def _is_finite(action: Floats) -> bool:
    finite = True
    for value in action.flat:
        finite &= np.isfinite(value)
    return finite


@lean_inlined_kernel
def _add_up(state: State, reward: Floats, repaired: Floats) -> None:
    for n in range(len(repaired)):
        state.earned[n] += reward[n]
        for i in range(state.repaired.shape[1]):
            repaired[n] += state.repaired[n, i]


@kernel
def neutral_commitment(asset: Records, forecast: float) -> float:
    """What an action of 0 commits: `view.forecast_bid`, for one member and step."""
    return repair_commitment(asset, min(forecast, asset.max_export))


@lean_inlined_kernel
def _commit(tables: Tables, state: State, now: Records, action: Floats) -> None:
    episodes, _, levels, members = state.offer.shape
    t, k = now.step, now.day * tables.da_price.shape[1] + now.step
    for n in range(episodes):
        day = state.day[n] + now.day
        likely = (
            cleared_level(tables.edges[day, t], tables.da_forecast[day, t]) if levels > 1 else 0
        )
        for i in range(members):
            asset, planned = tables.assets[i], state.planned[n, i]
            forecast, offered, repaired = tables.forecast[day, t, i], -np.inf, 0.0
            neutral = neutral_commitment(asset, forecast)
            for level in range(levels):
                asked = commitment_of(asset, neutral, action[n, level * members + i])
                state.offer[n, k, level, i] = offered = repair_offer(asset, offered, asked)
                repaired += abs(offered - asked)
            state.commitment[n, k, i] = commitment = state.offer[n, k, likely, i]
            if tables.blocks.schedule != ABSENT:
                asked = flow_of(asset, action[n, tables.blocks.schedule * members + i])
                state.schedule[n, k, i] = flow = repair_schedule(asset, planned, asked)
                repaired += abs(flow - asked)
            else:
                flow = repair_schedule(asset, planned, forecast - commitment)
            state.planned[n, i] = stored_after(asset, planned, flow)
            state.repaired[n, i] = repaired


@lean_inlined_kernel
def _clear(
    tables: Tables, state: State, n: int, day: int, first: int, stop: int, reward: Floats
) -> None:
    """Clear and pay the offers for steps `first` to `stop - 1` of episode `n`'s `day`."""
    _, _, levels, members = state.offer.shape
    row = state.day[n] + day
    for t in range(first, stop):
        k, price, paid = day * tables.da_price.shape[1] + t, tables.da_price[row, t], 0.0
        level = cleared_level(tables.edges[row, t], price) if levels > 1 else 0
        for i in range(members):
            state.commitment[n, k, i] = state.offer[n, k, level, i]
            paid += commitment_money(price, state.commitment[n, k, i])
        state.money[n, k, DAY_AHEAD] = paid
        reward[n] += paid


@lean_inlined_kernel
def _dispatch(tables: Tables, state: State, now: Records, action: Floats, reward: Floats) -> None:
    episodes, length, members = state.commitment.shape
    k, steps, spills = now.steps_over, state.steps, tables.blocks.spill
    for n in range(episodes):
        read_step(tables, state.day[n] + now.day, now.step, steps)
        for i in range(members):
            step = steps[i]
            step.commitment, step.schedule = state.commitment[n, k, i], state.schedule[n, k, i]
            step.stored = state.stored[n, k, i]
            step.flow = state.flow[n, k, i] = flow_of(tables.assets[i], action[n, i])
            share = 0.0 if spills == ABSENT else action[n, spills * members + i]
            step.spill = state.spill[n, k, i] = spill_of(step.output, share)
        dispatch_step(tables.terms[0], tables.assets, steps, k == length - 1, state.money[n, k])
        for i in range(members):
            step = steps[i]
            state.repaired[n, i] = abs(step.flow - state.flow[n, k, i])
            state.repaired[n, i] += abs(step.spill - state.spill[n, k, i])
            state.flow[n, k, i], state.spill[n, k, i] = step.flow, step.spill
            state.stored[n, k + 1, i] = step.stored
        for entry in range(ENTRY_COUNT):
            if entry != DAY_AHEAD:
                reward[n] += state.money[n, k, entry]


@lean_inlined_kernel
def _plan_to_midnight(tables: Tables, state: State, now: Records) -> None:
    """Expect the batteries to make up the gap between forecast and commitment for today's rest."""
    episodes, _, members = state.commitment.shape
    for n in range(episodes):
        for i in range(members):
            asset, stored = tables.assets[i], state.stored[n, now.steps_over, i]
            for k in range(now.steps_over, now.day * tables.da_price.shape[1]):
                spare = state.due[n, k, i] - state.due[n, k + 1, i]
                stored = stored_after(asset, stored, repair_schedule(asset, stored, spare))
            state.planned[n, i] = stored
