"""What joining, storage, foresight and scenarios are worth, from plays on the same days."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from dermarket.advice.mean_bid import MeanBid
from dermarket.advice.sizes import capacity_of, checked_sizes, with_capacity
from dermarket.advice.worth import Valuation
from dermarket.allocation.coalitions import expected_money, size_shares
from dermarket.compiled import Floats
from dermarket.data.tasks import Task, load_task
from dermarket.data.tasks.loading import PortfolioSource
from dermarket.errors import InputError, check_choice
from dermarket.formats.files import PathLike
from dermarket.market.records import RULES
from dermarket.market.terms import PRICED_TERMS, refuse_unknown
from dermarket.policies import BASELINES
from dermarket.policies.connections import connections_bind, members_interact
from dermarket.scoring.evaluation import checked_seeds, chosen_episodes, shared_notes
from dermarket.scoring.jobs import HINDSIGHT, Arrays, Job, cut_short, ledger_of
from dermarket.scoring.record import GAME
from dermarket.scoring.runs.job_runner import JobRunner
from dermarket.scoring.runs.policy_specs import PolicySpec
from dermarket.scoring.runs.run import Resources, Run
from dermarket.scoring.statistics import Bootstrap, enough
from dermarket.version import __version__

ALONE, MEAN_BID = "individual", "mean bid"
DAYS_A_YEAR = 365
JSON_VERSION = 1


def value(
    data: Any = None,
    *,
    task: Any = None,
    rules: str | Iterable[str] | None = None,
    battery_mwh: float | Iterable[float] | None = None,
    policy: str = "stochastic-dp",
    rule: str | None = None,
    pricing: str | None = None,
    timezone: str | None = None,
    portfolio: PortfolioSource = None,
    timing: str | None = None,
    episode_days: int | None = None,
    da_price_known: bool | None = None,
    imbalance_price_known: bool | None = None,
    bid_levels: int | None = None,
    split: str = "test",
    days: int | str | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cache: bool | PathLike = True,
    progress: bool = False,
) -> Valuation:
    """Play one causal policy under several rules and battery sizes, on the same days.

    The arguments that are not listed here are those of `evaluate`.

    Parameters
    ----------
    data, task : the days to play, as for `load_task`
    rules : the market rules to compare; by default all four. `individual` always plays.
    battery_mwh : the portfolio's total capacities for the sweep; by default half, once and twice
        what it has. 0 always plays.
    policy : the baseline that plays
    rule : the rule under which storage and information are valued: by default the task's own, or
        the last of `rules` if that is not among them
    """
    check_choice("policy", policy, BASELINES)
    checked_seeds(seed, 1)
    resources = Resources.checked(time_limit, workers, scheduler, cache, progress)
    task = load_task(
        task,
        data=data,
        pricing=pricing,
        timezone=timezone,
        portfolio=portfolio,
        timing=timing,
        episode_days=episode_days,
        da_price_known=da_price_known,
        imbalance_price_known=imbalance_price_known,
        bid_levels=bid_levels,
    )
    rules, rule = _checked_rules(rules, rule, task.rule)
    refuse_unknown("value", PRICED_TERMS, task.market_terms)
    sizes = checked_sizes(task, battery_mwh)
    study = _Study(task, policy, chosen_episodes(task, split, days), seed, resources)
    summary: dict[str, Any] = study.about(split) | {"rule": rule}
    summary["assumptions"] += _hand_over_notes(task, rules) * (policy == "stochastic-dp")
    summary["rules"] = {name: study.joining(name) for name in rules}
    summary |= study.storage(rule, sizes) | study.information(rule)
    return Valuation(summary)


def _checked_rules(given: Any, rule: str | None, usual: str) -> tuple[list[str], str]:
    """The rules to play, `individual` first, and the one for the other figures."""
    if isinstance(given, str):
        given = [name.strip() for name in given.split(",")]
    asked = list(given) if isinstance(given, Iterable) else list(RULES) * (given is None)
    if not asked:
        raise InputError(f"rules is {given!r:.60}. Give a list of some of: {', '.join(RULES)}.")
    rules = [check_choice("rules", name, RULES) for name in asked]
    if rule is None:
        joint = [name for name in rules if name != ALONE] or rules
        rule = usual if usual in rules else joint[-1]
    return list(dict.fromkeys([ALONE, *rules, check_choice("rule", rule, RULES)])), rule


def _hand_over_notes(task: Task, rules: Sequence[str]) -> list[str]:
    day = task.actual(0)
    return [
        f"Under rule {rule}, stochastic-dp leaves these members' connections to rolling, so part "
        "of that gain is the change of policy. To compare like with like, give --policy rolling."
        for rule in rules
        if connections_bind(task, rule) and members_interact(day.assets, day.terms(rule))
    ]


class _Study:
    """Plays on one set of episodes. One bootstrap serves every figure, so they are all paired."""

    def __init__(
        self,
        task: Task,
        policy: str,
        episodes: Sequence[tuple[int, int]],
        seed: int,
        resources: Resources,
    ) -> None:
        self._task, self._policy, self._episodes = task, policy, episodes
        self._seed, self._resources, self._capacity = seed, resources, capacity_of(task)
        self._days = [day for first, length in episodes for day in range(first, first + length)]
        self._problems = [task.actual(*episode) for episode in episodes]
        self._lengths = np.array([length for _, length in episodes])
        numbers = np.repeat(np.arange(len(episodes)), self._lengths)
        self._bootstrap = Bootstrap(len(self._days), seed, numbers)
        self._results: dict[tuple[str, str, float], list[Arrays]] = {}

    def about(self, split: str) -> dict[str, Any]:
        """What is played."""
        task, problem = self._task, self._task.actual(0)
        named = (*GAME, "synthetic", "pricing", "currency", "timezone", "clock", "fingerprint")
        return {
            "format_version": JSON_VERSION,
            "version": __version__,
            "task": task.name,
            **{name: getattr(task, name) for name in named},
            "policy": self._policy,
            "split": split,
            "split_days": len(task.split(split)),
            "days": len(self._days),
            "episodes": len(self._episodes),
            "dates": task.dates[self._days].astype(str).tolist(),
            "training_days": int(np.isin(self._days, task.split("train")).sum()),
            "enough_days": enough(len(self._days), len(self._episodes)),
            "seed": int(self._seed),
            "members": len(task.members),
            "battery_mwh": self._capacity,
            "initial_charge_mwh": float(problem.initial_charge.sum()),
            "charging": problem.charging,
            "assumptions": shared_notes(task),
        }

    def joining(self, rule: str) -> dict[str, Any]:
        """The portfolio's and each member's money under `rule`, against trading alone."""
        profit, earnings, alone = self._profit(rule), self._earnings(rule), self._earnings(ALONE)
        members = {}
        for name, own, apart in zip(self._task.members, earnings.T, alone.T, strict=True):
            figures = self._means(earnings=own, alone=apart, gain=own - apart)
            rounding = 1e-9 * max(abs(figures["alone"]), 1.0)
            members[name] = figures | {"better_alone": figures["gain"] < -rounding}
        return self._means(profit=profit, gain=profit - self._profit(ALONE)) | {"members": members}

    def storage(self, rule: str, sizes: Sequence[float]) -> dict[str, Any]:
        """What the batteries add, and what each size would."""
        none = self._profit(rule, 0.0)
        sweep = [{"battery_mwh": 0.0} | self._means(profit=none, storage=none - none)]
        for smaller, size in pairwise(sizes):
            profit = self._profit(rule, size)
            added = profit - self._profit(rule, smaller)
            figures = self._means(
                profit=profit,
                storage=profit - none,
                per_mwh_year=(profit - none) * DAYS_A_YEAR / size,
                marginal_per_mwh_year=added * DAYS_A_YEAR / (size - smaller),
            )
            sweep.append({"battery_mwh": size} | figures)
        sweep[0] |= {key: None for key in sweep[-1] if key not in sweep[0]}
        return self._means(storage=self._profit(rule) - none) | {"sweep": sweep}

    def information(self, rule: str) -> dict[str, Any]:
        """What foresight would add, and what bidding on scenarios does."""
        profit, best = self._profit(rule), self._profit(rule, player=HINDSIGHT)
        figures = self._means(
            hindsight=best,
            perfect_information=best - profit,
            stochastic_solution=profit - self._profit(rule, player=MEAN_BID),
        )
        solved = self._played(rule, self._capacity, HINDSIGHT)
        return figures | {"hindsight_cut_short": int(sum(map(cut_short, solved)))}

    def _means(self, **daily: Floats) -> dict[str, Any]:
        figures: dict[str, Any] = {}
        for name, values in daily.items():
            keys = (name, f"{name}_low", f"{name}_high")
            figures |= dict(zip(keys, self._bootstrap.mean(values), strict=True))
        return figures

    def _profit(self, rule: str, size: float | None = None, player: str | None = None) -> Floats:
        played = self._played(rule, self._capacity if size is None else size, player)
        return np.concatenate([result["profit"] for result in played])

    def _earnings(self, rule: str) -> Floats:
        """Money over (day, member). Episodes are resampled whole, so each is spread evenly."""
        rule = self._played_as(rule)
        if rule == "pooled":
            # One share for all days: shares that moved with the weather would invent losers.
            shares = np.average([*map(size_shares, self._problems)], 0, self._lengths)
            gain = self._profit(rule) - self._profit(ALONE)
            return self._earnings(ALONE) + np.outer(gain, shares)
        plays = zip(self._played(rule, self._capacity), self._problems, strict=True)
        totals = np.array([expected_money(ledger_of(one, day, rule)) for one, day in plays])
        return np.repeat(totals / self._lengths[:, None], self._lengths, axis=0)

    def _played_as(self, rule: str) -> str:
        """A lone member has nobody to join, so every rule is trading alone."""
        return rule if len(self._task.members) > 1 else ALONE

    def _played(self, rule: str, size: float, player: str | None = None) -> list[Arrays]:
        rule, player = self._played_as(rule), player or self._policy
        if (rule, player, size) not in self._results:
            task, limit = with_capacity(self._task, size), self._resources.time_limit
            runner = JobRunner(task, rule, self._specs(player), limit, regrets=False)
            jobs = [Job(player, first, None, length) for first, length in self._episodes]
            run = Run(runner, jobs, self._resources).finish(f"{player}, {rule}, {size:g} MWh")
            for error in run.failures.values():
                raise error
            self._results[rule, player, size] = list(run.results.values())
        return self._results[rule, player, size]

    def _specs(self, player: str) -> dict[str, PolicySpec]:
        policy = BASELINES[self._policy]()
        if player == MEAN_BID:
            return {player: PolicySpec(MeanBid(policy), f"{self._policy}, {MEAN_BID}")}
        return {} if player == HINDSIGHT else {player: PolicySpec(policy, player)}
