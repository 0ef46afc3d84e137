"""A PettingZoo parallel environment: one agent for each member, each paid its own money."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.spaces import Space
from numpy.typing import ArrayLike, DTypeLike, NDArray

from dermarket.compiled import Floats
from dermarket.errors import InputError, check_choice, import_extra
from dermarket.market.ledger import Ledger
from dermarket.market.problem import Problem
from dermarket.market.settlement import commitment_money
from dermarket.market.timeline import COMMIT, Turn
from dermarket.market.trades import member_money
from dermarket.simulation.actions import action_box, checked, sorted_amounts
from dermarket.simulation.arrays import Singles
from dermarket.simulation.env import MarketEnv, env_for, episodes_of
from dermarket.simulation.observation import feature_space
from dermarket.simulation.view import Dispatch, View

if TYPE_CHECKING:
    from pettingzoo import ParallelEnv
else:
    ParallelEnv = import_extra("pettingzoo", "pettingzoo").ParallelEnv

__all__ = ["MarketParallelEnv", "parallel_env"]

Infos = dict[str, dict[str, Any]]


class _Default(str):
    """A default that can be told from the same text given by the user."""


_PEER = _Default("peer")


class MarketParallelEnv(ParallelEnv[str, Singles, Any]):
    """`MarketEnv` or `LiveMarketEnv`, with its arguments, played by an agent for each member.

    The live market is played with `timing="live"`, and wherever the task or problem needs it.
    An agent's action is its own entry from each block of the single environment's. It observes
    the market's features, its own, and the portfolio's (the members' features, averaged by size).
    Its rewards add up to what `allocate` pays it by default, and all agents' rewards add up to
    the portfolio's.
    """

    def __init__(self, rule: str = _PEER, **arguments: Any) -> None:
        self._share(env_for(arguments.pop("task", None), str(rule), **arguments))
        task = self._env.task
        if rule is _PEER and task is not None and task.rule != rule:
            warnings.warn(
                f"No rule was given, so 'peer' is played, but the rule of {task.name} is "
                f"{task.rule!r}. Give rule={task.rule!r}, or rule='peer' to keep this one.",
                stacklevel=2,
            )

    @classmethod
    def over(cls, env: MarketEnv) -> "MarketParallelEnv":
        """The agents of a single environment that is already made, and that this then plays."""
        shell = cls.__new__(cls)
        shell._share(env)
        return shell

    def _share(self, env: MarketEnv) -> None:
        self._env, self._episodes = env, episodes_of(env)
        days = self._episodes.days
        self.metadata = env.metadata | {"name": f"dermarket_{days.rule}_v{int(days.live)}"}
        self.render_mode = env.render_mode
        self.possible_agents = [str(member) for member in env.members]
        if len(set(self.possible_agents)) < len(self.possible_agents):
            raise InputError("Two members have the same name as text. Give each its own label.")
        self.agents: list[str] = []
        self._width = days.width
        size = len(self.observation_names)
        self.observation_spaces = {agent: feature_space(size) for agent in self.possible_agents}
        self.action_spaces = {agent: action_box(self._width) for agent in self.possible_agents}
        self.state_space = env.observation_space
        self._earned = np.zeros(len(self.possible_agents))

    @property
    def observation_names(self) -> list[str]:
        """The name of each entry of an agent's observation."""
        return list(self._episodes.days.feature_names(("own", "all")))

    def observation_space(self, agent: str) -> Space[Singles]:
        return self.observation_spaces[self._known(agent)]

    def action_space(self, agent: str) -> Space[Any]:
        return self.action_spaces[self._known(agent)]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Singles], Infos]:
        if isinstance(options, Mapping):  # PettingZoo's contract is that unknown options pass
            options = {key: options[key] for key in ("day", "days", "scenario") if key in options}
        self._state, info = self._env.reset(seed=seed, options=options)
        self._problems: dict[int, Problem] = {}
        self.agents = list(self.possible_agents)
        self._earned[:] = 0.0
        return self._observations(), {agent: dict(info) for agent in self.agents}

    def step(
        self, actions: dict[str, Any]
    ) -> tuple[dict[str, Singles], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        episodes, agents = self._episodes, self.possible_agents
        episodes.require_running()
        turn, cleared = episodes.now, episodes.days_cleared(0)
        self._state, _, over, _, info = self._env.step(self._joined(actions))
        money = self._money(turn)
        if episodes.days.live and episodes.days_cleared(0) > cleared:
            money = money + self._day_ahead(cleared).sum(axis=0)
        self._earned += money
        infos = {}
        for i, agent in enumerate(agents):
            own = {"repaired": episodes.state.repaired[0, i], "profit": self._earned[i]}
            infos[agent] = info | {key: type(info[key])(own[key]) for key in own if key in info}
        if over:
            self.agents = []
        rewards = dict(zip(agents, money.tolist(), strict=True))
        terminated, truncated = dict.fromkeys(agents, over), dict.fromkeys(agents, False)
        return self._observations(), rewards, terminated, truncated, infos

    def action_for(
        self,
        agent: str,
        mwh: ArrayLike | Dispatch,
        schedule: ArrayLike | None = None,
        *,
        spill: ArrayLike | None = None,
        dtype: DTypeLike = np.float32,
    ) -> NDArray[Any]:
        """The action with which `agent` commits `mwh`, or makes it its battery's flow.

        In the live market `mwh` may be an offer over (level), and `spill` may follow the flow.
        """
        member, episodes = self.possible_agents.index(self._known(agent)), self._episodes
        episodes.require_running()
        if episodes.days.live:
            mwh, schedule, spill = sorted_amounts(episodes.now, mwh, schedule, None, None, spill)
        levels = episodes.days.levels if episodes.now.phase == COMMIT else 1
        own = checked("mwh", mwh, (), (1,), (levels,)).reshape(-1, 1)
        amounts = np.broadcast_to(own, (levels, len(self.possible_agents)))
        others = (
            None if value is None else checked(name, value, (), (1,)).item()
            for name, value in (("schedule", schedule), ("spill", spill))
        )
        everyone = episodes.action_for(0, amounts if levels > 1 else amounts[0], *others)
        return everyone.reshape(self._width, -1)[:, member].astype(dtype)

    def state(self) -> Singles:
        """The single environment's observation, for centralised training."""
        self._episodes.require_reset()
        return self._state.copy()

    def view(self) -> View:
        """What is known now, by name and in physical units."""
        return self._env.view()

    def ledger(self) -> Ledger:
        """The portfolio's plan and money for the episode that has just ended."""
        return self._env.ledger()

    def render(self) -> Any:
        return self._env.render()

    def _known(self, agent: str) -> str:
        if isinstance(agent, str) and agent in self.action_spaces:
            return agent
        return check_choice("agent", agent, self.possible_agents)

    def _joined(self, actions: Mapping[str, Any]) -> Floats:
        if not isinstance(actions, Mapping):
            raise InputError("actions must be a dict. Give an action for each of env.agents.")
        for agent in actions.keys() - set(self.agents):
            check_choice("actions", agent, self.agents)
        if len(actions) < len(self.agents):
            missing = next(agent for agent in self.agents if agent not in actions)
            raise InputError(f"actions has none for {missing!r}. Give one for each of env.agents.")
        rows = [checked(f"The action of {a!r}", actions[a], (self._width,)) for a in self.agents]
        return np.array(rows).T.ravel()

    def _money(self, turn: Turn) -> Floats:
        """Each member's money for `turn`, which has just been played, but for a live auction's."""
        episodes, day_ahead = self._episodes, self._day_ahead(turn.day)[turn.step]
        if turn.phase != COMMIT:
            ledger = episodes.draft_ledger(0, self._problem(turn.day), episodes.span(turn.day))
            return member_money(ledger)[0, turn.step] - day_ahead
        return np.zeros(len(day_ahead)) if episodes.days.live else day_ahead

    def _day_ahead(self, day: int) -> Floats:
        """The day-ahead revenue of the episode's `day`, over (time, member)."""
        episodes = self._episodes
        price = episodes.days.tables.da_price[episodes.state.day.item() + day, :, None]
        pay: Any = commitment_money  # it takes whole arrays too
        return pay(price, episodes.state.commitment[0, episodes.span(day)])

    def _problem(self, day: int) -> Problem:
        """The episode's `day` on its own. Only the last pays for what is stored."""
        if day not in self._problems:
            problem = self._episodes.days.actual(self._episodes.state.day.item() + day)
            last = day == self._episodes.length - 1
            self._problems = {day: problem if last else problem.replace(terminal_price=0.0)}
        return self._problems[day]

    def _observations(self) -> dict[str, Singles]:
        seen = self._episodes.days.members_observations(self._state[None])[0]
        return dict(zip(self.possible_agents, seen, strict=True))


parallel_env = MarketParallelEnv
