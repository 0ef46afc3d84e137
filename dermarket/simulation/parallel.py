"""A PettingZoo parallel environment: one agent for each member, each paid its own money."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.spaces import Space
from numpy.typing import ArrayLike, DTypeLike, NDArray

from dermarket.compiled import Floats
from dermarket.errors import InputError, check_choice, import_extra
from dermarket.market.ledger import Ledger
from dermarket.market.settlement import commitment_money
from dermarket.market.trades import member_money
from dermarket.simulation.actions import action_box, checked
from dermarket.simulation.arrays import Singles
from dermarket.simulation.env import MarketEnv, episodes_of
from dermarket.simulation.observation import MARKET_SIZE, MEMBER_SIZE, feature_space
from dermarket.simulation.view import View

if TYPE_CHECKING:
    from pettingzoo import ParallelEnv
else:
    ParallelEnv = import_extra("pettingzoo", "pettingzoo").ParallelEnv

__all__ = ["MarketParallelEnv", "parallel_env"]

Infos = dict[str, dict[str, Any]]


class MarketParallelEnv(ParallelEnv[str, Singles, Any]):
    """`MarketEnv`, with its arguments, played by one agent for each member that acts.

    An agent's action is its own entry of the single environment's, then its scheduled flow if
    there is a schedule. It observes the market's features, its own, and the portfolio's (the
    members' features, averaged by size). Its rewards add up to what `allocate` pays it by
    default, and all agents' rewards add up to the portfolio's.
    """

    def __init__(self, rule: str = "peer", **arguments: Any) -> None:
        self._env = MarketEnv(rule, **arguments)
        self._episodes = episodes_of(self._env)
        self.metadata = self._env.metadata | {"name": f"dermarket_{rule}_v0"}
        self.render_mode = self._env.render_mode
        self.possible_agents = [str(member) for member in self._env.members]
        if len(set(self.possible_agents)) < len(self.possible_agents):
            raise InputError("Two members have the same name as text. Give each its own label.")
        self.agents: list[str] = []
        self._width = 2 if self._episodes.days.schedule else 1
        size = MARKET_SIZE + 2 * MEMBER_SIZE
        self.observation_spaces = {agent: feature_space(size) for agent in self.possible_agents}
        self.action_spaces = {agent: action_box(self._width) for agent in self.possible_agents}
        self.state_space = self._env.observation_space
        self._earned = np.zeros(len(self.possible_agents))

    def observation_space(self, agent: str) -> Space[Singles]:
        return self.observation_spaces[self._known(agent)]

    def action_space(self, agent: str) -> Space[Any]:
        return self.action_spaces[self._known(agent)]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Singles], Infos]:
        if isinstance(options, Mapping):  # PettingZoo's contract is that unknown options pass
            options = {key: options[key] for key in ("day", "scenario") if key in options}
        self._state, info = self._env.reset(seed=seed, options=options)
        self._problem = self._episodes.days.actual(self._episodes.state.day.item())
        self.agents = list(self.possible_agents)
        self._earned[:] = 0.0
        return self._observations(), {agent: dict(info) for agent in self.agents}

    def step(
        self, actions: dict[str, Any]
    ) -> tuple[dict[str, Singles], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        episodes, agents = self._episodes, self.possible_agents
        episodes.require_running()
        self._state, _, over, _, info = self._env.step(self._joined(actions))
        money = self._last_money()
        self._earned += money
        infos = {}
        for i, agent in enumerate(agents):
            infos[agent] = info | {"repaired": float(episodes.state.repaired[0, i])}
            if over:
                infos[agent]["profit"] = float(self._earned[i])
        if over:
            self.agents = []
        rewards = dict(zip(agents, money.tolist(), strict=True))
        terminated, truncated = dict.fromkeys(agents, over), dict.fromkeys(agents, False)
        return self._observations(), rewards, terminated, truncated, infos

    def action_for(
        self,
        agent: str,
        mwh: ArrayLike,
        schedule: ArrayLike | None = None,
        *,
        dtype: DTypeLike = np.float32,
    ) -> NDArray[Any]:
        """The action with which `agent` commits `mwh`, or makes it its battery's flow."""
        member = self.possible_agents.index(self._known(agent))
        amount = checked("mwh", mwh, (), (1,)).item()
        scheduled = None if schedule is None else checked("schedule", schedule, (), (1,)).item()
        everyone = self._env.action_for(amount, scheduled, dtype=dtype)
        return everyone.reshape(self._width, -1)[:, member].copy()

    def state(self) -> Singles:
        """The single environment's observation, for centralised training."""
        self._episodes.require_reset()
        return self._state.copy()

    def view(self) -> View:
        """What is known now, by name and in physical units."""
        return self._env.view()

    def ledger(self) -> Ledger:
        """The portfolio's plan and money for the day that has just ended."""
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

    def _last_money(self) -> Floats:
        """Each member's money for the turn that has just been played."""
        dispatching, t = divmod(self._episodes.turn - 1, self._env.steps)
        price, commitment = self._problem.da_price[t], self._episodes.state.commitment[0, t]
        day_ahead = np.array([commitment_money(price, mwh) for mwh in commitment.tolist()])
        if not dispatching:
            return day_ahead
        return member_money(self._episodes.draft_ledger(0, self._problem))[0, t] - day_ahead

    def _observations(self) -> dict[str, Singles]:
        market, own = self._state[:MARKET_SIZE], self._state[MARKET_SIZE:].reshape(-1, MEMBER_SIZE)
        portfolio = np.average(own, axis=0, weights=self._episodes.days.tables.unit)
        return {
            agent: np.concatenate([market, row, portfolio], dtype=np.float32)
            for agent, row in zip(self.possible_agents, own, strict=True)
        }


parallel_env = MarketParallelEnv
