"""A batch of episodes: the one engine behind the single, vector and multi-agent environments.

All episodes of a batch have the same number of days, so they are always at the same turn.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numba
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from dermarket.compiled import Floats, Ints, frozen
from dermarket.errors import InputError
from dermarket.market.fields import DECISIONS
from dermarket.market.ledger import Ledger
from dermarket.market.plan import Plan
from dermarket.market.problem import Problem
from dermarket.market.steps import portfolio_step
from dermarket.market.terms import TERM_SERIES
from dermarket.market.timeline import COMMIT, DISPATCH, PHASES, TURN, Turn, timeline
from dermarket.simulation import live_observation, observation
from dermarket.simulation.actions import action_at, not_finite
from dermarket.simulation.arrays import Singles, State, days_cleared
from dermarket.simulation.days import DaySource, FreshDays, check_flag
from dermarket.simulation.turns import ENTRY_COUNT, play_live_turn, play_notes_turn
from dermarket.simulation.view import View

_COMPILED: dict[bool, Callable[..., bool]] = {}
_days_cleared = inspect.unwrap(days_cleared)  # from Python, checking its types costs more than it


class Episodes:
    """`count` episodes on `days`. Arrays that go in and out have the episode first."""

    def __init__(self, days: DaySource, count: int, endless: bool = False) -> None:
        self.count = count
        self.observation_size = len(days.observation_names)
        self.turn, self.over, self.starts = -1, False, 0
        # The last action as the market got it, so that a wrapper can tell if another changed it.
        self.action = np.zeros((count, 0))
        self._fresh = FreshDays(days) if check_flag("endless", endless) else None
        self.days = days if self._fresh is None else self._fresh.days
        self._lay_out(1)

    def __setstate__(self, saved: dict[str, Any]) -> None:
        """The compiled turn checks no types, so an older pickle's state is laid out afresh."""
        vars(self).update(saved)
        self._lay_out(self.length)
        for name in set(State._fields) - {"turns", "steps"}:
            values = getattr(saved["state"], name)
            getattr(self.state, name)[..., : values.shape[-1]] = values

    @property
    def now(self) -> Turn:
        """The turn that the next action is for."""
        return self.turns[self.turn]

    def require_reset(self) -> None:
        """Raise unless an episode has been started."""
        if self.turn < 0:
            raise ResetNeeded("No day has been started. Call reset() first.")

    def require_running(self) -> None:
        """Raise unless an episode is under way."""
        self.require_reset()
        if self.over:
            raise ResetNeeded("The day is over. Call reset() to start another.")

    def chosen(self, options: Mapping[str, Any] | None) -> tuple[Any, Any]:
        """What `reset`'s options give for the first day and for the number of days, if anything."""
        day, length = self.days.chosen(options)
        if day is not None and self._fresh is not None:
            raise InputError(
                "options: endless days are new each time, so none can be named. Leave the day "
                "out, or make the environment without endless."
            )
        return day, length

    def start(
        self, day: Ints | int | None, length: Any, uniform: Callable[[], Any], seed: int | None
    ) -> Singles:
        """Begin episodes of `length` days from `day`, and return their first observations.

        With no `length`, as many days as fit; with no `day`, one drawn with `uniform`'s numbers.
        """
        length = self.days.length(day, length)
        if self._fresh is not None:
            self.days = self._fresh.enough_for(self.count * length, seed)
        day = self.days.draw(uniform(), length) if day is None else day
        if length != self.length:
            self._lay_out(length)
        state = self.state
        state.day[:] = day
        state.planned[:] = state.stored[:, 0]
        made = state.offer, state.commitment, state.schedule, state.money
        for values in (*made, state.earned, state.repaired, state.spreads, state.error):
            values.fill(0.0)
        self.turn, self.over, self._repaired = 0, False, np.zeros(self.count)
        self.starts += 1
        return self.observe()

    def observe(self) -> Singles:
        """Every episode's observation."""
        seen = np.empty((self.count, self.observation_size), np.float32)
        self.days.sight.observe(self.days.tables, self.state, self.turn, seen)
        return self._without_late_data(seen)

    def _without_late_data(self, seen: Singles) -> Singles:
        if self.days.late_features and self.now.phase == COMMIT:
            seen[:, self.days.late_features] = 0.0
        return seen

    def observe_day(self) -> Singles:
        """The first episode's observation for a whole-day bid."""
        tables, day = self.days.tables, self.source_day(0)
        if self.days.live:
            return live_observation.observe_day(tables, day, self.observe()[0])
        return observation.observe_day(tables, day)

    def play(self, action: Floats) -> tuple[Singles, Floats]:
        """Play actions as `shaped` returns them. Return observations and rewards."""
        if self.over or self.turn < 0:
            self.require_running()
        days, count = self.days, self.count
        reward, repaired = np.zeros(count), np.zeros(count)
        seen = np.empty((count, self.observation_size), np.float32)
        given = days.tables, self.state, self.turn, action, seen, reward, repaired
        if not (_COMPILED.get(days.live) or _compile(days.live, given))(*given):
            raise not_finite("action", action[0] if count == 1 else action)
        self.action, self._repaired = action, repaired
        self.turn += 1
        self.over = self.turn == len(self.turns) - 1
        return self._without_late_data(seen) if days.late_features else seen, reward

    def info(self) -> dict[str, NDArray[Any]]:
        """What `reset` or `step` reports now, in new arrays."""
        days, state = self.days, self.state
        # A scenario's number would tell the agent the whole day, so it is given only at the end.
        named = self.over or days.task is not None
        if days.live:
            return {
                "repaired": self._repaired,
                "profit": state.earned.copy(),
                days.option: state.day.copy() if named else np.full(self.count, -1),
                "days": self._lengths.copy(),
            }
        if self.turn == 0:
            return {"day": state.day.copy()} if named else {}
        if not self.over:
            return {"repaired": self._repaired}
        profit = state.money.reshape(self.count, -1).sum(axis=1)
        return {"repaired": self._repaired, "profit": profit, days.option: state.day.copy()}

    def source_day(self, episode: int) -> int:
        """The position, among the source's days, of the day that the next action is for."""
        return int(self.state.day[episode]) + self.now.day

    def days_cleared(self, episode: int) -> int:
        """How many of one episode's days have had their auction."""
        return int(_days_cleared(self.days.tables, self.state, episode, self.now))

    def action_for(self, episode: int, mwh: Any, schedule: Any = None, spill: Any = None) -> Floats:
        """The action that asks for these MWh at this turn."""
        self.require_running()
        return action_at(self.days, self.source_day(episode), self.now, mwh, schedule, spill)

    def span(self, day: int) -> slice:
        """The steps of the episode's `day`."""
        return slice(day * self.days.steps, (day + 1) * self.days.steps)

    def view(self, episode: int) -> View:
        """What is known in one episode, in physical units."""
        self.require_reset()
        now, of_day = self.now, partial(self._day_view, episode)
        neighbours = {}
        if now.day > 0:
            neighbours["today" if now.phase == COMMIT else "yesterday"] = of_day(now.day - 1)
        if self.days_cleared(episode) > now.day + 1:
            neighbours["tomorrow"] = of_day(now.day + 1)
        view = of_day(now.day)
        return replace(view, **neighbours) if neighbours else view  # type: ignore[arg-type]

    def ledger(self, episode: int) -> Ledger:
        """The plan and money of one finished episode."""
        if not self.over:
            raise ResetNeeded("The ledger is ready once a day is over. Play it to the end first.")
        problem = self.days.actual(int(self.state.day[episode]), self.length)
        return self.draft_ledger(episode, problem, slice(None))

    def draft_ledger(self, episode: int, problem: Problem, steps: slice) -> Ledger:
        """The ledger of the `steps` that `problem` describes, right for those played so far."""
        state, one = self.state, (slice(episode, episode + 1), steps)
        decided = {
            d.name: getattr(state, d.name)[one if d.turn == "dispatch" else (episode, steps)]
            for d in problem.decisions(self.days.schedule)
        }
        if problem.bid_prices is not None:
            decided["commitment"] = state.offer[episode, steps].swapaxes(0, 1)
        plan = Plan(**{name: _kept(values) for name, values in decided.items()})
        stored, money = _kept(state.stored[:, 1:][one]), _kept(state.money[one])
        return Ledger(problem, self.days.rule, plan, stored, money)

    def _day_view(self, episode: int, day: int) -> View:
        days, facts, state, now = self.days, self.days.facts, self.state, self.now
        row, span = int(state.day[episode]) + day, self.span(day)
        over = min(max(now.steps_over - span.start, 0), days.steps)
        dispatching = day == now.day and now.phase == DISPATCH
        shown, priced = over + dispatching, over + (dispatching and days.imbalance_price_known)
        if now.phase == COMMIT:
            shown, priced = max(over - days.meter_delay, 0), max(over - days.price_delay, 0)
        auctioned = day < self.days_cleared(episode)
        known = {"auction": days.steps * auctioned, "dispatch": shown, "settlement": priced}
        resting = "done" if over == days.steps else "waiting"
        return View(
            rule=days.rule,
            phase=PHASES[now.phase] if day == now.day else resting,
            step=now.step if day == now.day else over,
            steps=days.steps,
            members=days.members,
            assets=days.tables.assets,
            terms=days.tables.terms.copy()[0],
            da_price=_kept((facts.da_price if auctioned else facts.da_forecast)[row]),
            forecast=_kept(facts.forecast[row]),
            commitment=_kept(state.commitment[episode, span]),
            schedule=_kept(state.schedule[episode, span]),
            stored=_kept(state.stored[episode, now.steps_over]),
            output=_kept(facts.output[row, :shown]),
            rt_price=_kept(facts.rt_price[row, :priced]),
            penalty_price=_kept(facts.penalty_price[row, :priced]),
            _outlook=partial(days.outlook, row, cleared=auctioned),
            timing=days.timing,
            day=day,
            days=self.length,
            cleared=auctioned or days.da_price_known,
            imbalance_price_known=days.imbalance_price_known,
            edges=_kept(facts.edges[row]),
            offer=_kept(state.offer[episode, span].swapaxes(0, 1)),
            load_forecast=_kept(facts.load_forecast[row]),
            load=_kept(facts.load[row, :shown]),
            term_series={
                name: _kept(values[row, : known.get(TERM_SERIES[name].revealed)])
                for name, values in facts.term_series.items()
            },
        )

    def _lay_out(self, length: int) -> None:
        """Make room for episodes of `length` days."""
        days, count = self.days, self.count
        steps, members = length * days.steps, len(days.members)
        self.length, self.turns = length, timeline(days.steps, length, days.gate_step)
        self._lengths = np.full(count, length)
        self.state = State(
            turns=frozen(list(self.turns), TURN),
            day=np.zeros(count, np.int64),
            steps=portfolio_step(members),
            offer=np.zeros((count, steps, days.levels, members)),
            **{decision.name: np.zeros((count, steps, members)) for decision in DECISIONS},
            planned=np.zeros((count, members)),
            stored=np.zeros((count, steps + 1, members)),
            money=np.zeros((count, steps, ENTRY_COUNT)),
            repaired=np.zeros((count, members)),
            earned=np.zeros(count),
            due=np.zeros((count, steps + 1, members)),
            spreads=np.zeros((count, 3)),
            error=np.zeros((count, members)),
        )
        self.state.stored[:, 0] = days.tables.assets["initial_charge"]


def _kept(values: Floats) -> Floats:
    """A read-only copy: a slice would change later, and lead back to the unrevealed rest."""
    copy = values.copy()
    copy.flags.writeable = False
    return copy


def _compile(live: bool, arguments: tuple[Any, ...]) -> Callable[..., bool]:
    """The turn's machine code. Its types never vary, and checking them takes longer than a turn."""
    play: Any = play_live_turn if live else play_notes_turn
    if not numba.config.DISABLE_JIT:
        play = play.compile(tuple(map(numba.typeof, arguments)))
    _COMPILED[live] = play
    return _COMPILED[live]
