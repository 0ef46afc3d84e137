"""The metrics of a scorecard, computed from its record."""

from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from dermarket.compiled import Floats
from dermarket.oracles.outcome import relative_gap
from dermarket.scoring.jobs import CLOSED, FORECAST, HINDSIGHT, ORACLES, TWO_STAGE
from dermarket.scoring.statistics import Bootstrap, Estimate, cvar, enough

# Actions are float32, so money that differs by less than this share of its size is the same.
NOISE = 1e-5


class Metrics:
    """Scores, intervals, regrets and gaps. Money is a mean a day; None is undefined."""

    def __init__(self, record: xr.Dataset) -> None:
        self._record = record
        self._names = [str(name) for name in record["player"].values]
        self.episodes = record["episode"].values
        self._bootstrap = Bootstrap(record.sizes["day"], int(record["seed"][0]), self.episodes)
        self.oracles = [name for name in ORACLES if name in self._names]
        left_out = (*ORACLES, *record.attrs["failures"])
        self.policies = [name for name in self._names if name not in left_out]
        self.noise = NOISE * float(np.abs(self.daily(HINDSIGHT)).mean()) + 1e-9

    def by_seed(self, player: str, money: str = "profit") -> Floats:
        """(seed, day). Hindsight's profit is its proven bound, so that no score exceeds 1."""
        name = "bound" if (player, money) == (HINDSIGHT, "profit") else money
        return self._record[name].values[self._names.index(player)]

    def daily(self, player: str, money: str = "profit") -> Floats:
        """One value a day, averaged over seeds."""
        values = self.by_seed(player, money)
        # Averaging equal values could round them, and a baseline's must not depend on the seeds.
        return values[0] if (values == values[0]).all() else values.mean(axis=0)

    def row(self, player: str) -> dict[str, Any]:
        """One line of the scorecard."""
        profit, forecast, hindsight = (self.daily(name) for name in (player, FORECAST, HINDSIGHT))
        best = hindsight if player == HINDSIGHT else self.daily(player, "best")
        score = self._bootstrap.ratio(profit - forecast, hindsight - forecast, self.noise)
        share = None
        if TWO_STAGE in self.oracles:
            share = self._bootstrap.ratio(profit, self.daily(TWO_STAGE), self.noise)
        return {
            **estimate_fields("profit", self._bootstrap.mean(profit)),
            **estimate_fields("score", score),
            **estimate_fields("share_of_two_stage", share),
            "worst_days": cvar(self.by_seed(player)),
            "regret": float((hindsight - profit).mean()),
            "bidding_regret": float((hindsight - best).mean()),
            "dispatch_regret": float((best - profit).mean()),
            "dispatch_gap": 0.0 if player == HINDSIGHT else self._gap(player),
            "imbalance_share": self._imbalance_share(player),
            "seed_profits": self.by_seed(player).mean(axis=1).tolist(),
        }

    def difference(self, first: str, second: str) -> dict[str, Any]:
        """`first` minus `second` on paired days."""
        estimate = self._bootstrap.mean(self.daily(first) - self.daily(second))
        clear = estimate.low > self.noise or estimate.high < -self.noise
        return {
            "first": first,
            "second": second,
            "difference": estimate.value,
            "low": estimate.low,
            "high": estimate.high,
            "significant": clear and enough(len(self.episodes), int(self.episodes[-1]) + 1),
        }

    @cached_property
    def ranking(self) -> list[str]:
        """The policies, most profitable first."""
        return sorted(self.policies, key=lambda name: -self.daily(name).mean())

    def differences(self) -> list[dict[str, Any]]:
        """Every pair of policies, the more profitable one first."""
        return [self.difference(*pair) for pair in combinations(self.ranking, 2)]

    def gaps(self) -> dict[str, Any]:
        """The oracles' relative optimality gaps."""
        found, bound = self.daily(HINDSIGHT, "best"), self.daily(HINDSIGHT)
        bids, solved = self._record["bid_gap"].values, TWO_STAGE in self.oracles
        return {
            "hindsight": self._gap(HINDSIGHT),
            "hindsight_open_days": self._open_days(found, bound),
            "hindsight_found": float(found.mean()),
            "two_stage_bid": float(np.median(bids)) if solved else None,
            "two_stage_bid_worst": float(bids.max()) if solved else None,
            "two_stage_dispatch": self._gap(TWO_STAGE) if solved else None,
        }

    def above_hindsight(self) -> list[str]:
        """Players that beat the proven bound in some episode, which only a fault can cause."""
        bound = self.daily(HINDSIGHT)
        most = self._by_episode(bound + NOISE * np.abs(bound) + self.noise)
        best = {name: self._by_episode(self.by_seed(name, "best")) for name in self._names}
        return [name for name in self._names if (best[name] > most).any()]

    def _by_episode(self, daily: Floats) -> Floats:
        return np.add.reduceat(daily, np.unique(self.episodes, return_index=True)[1], axis=-1)

    def _imbalance_share(self, player: str) -> float | None:
        energy = self._record["generation"].values.sum() + np.sum(self._record.get("load", 0.0))
        return float(self.daily(player, "imbalance").sum() / energy) if energy > 0 else None

    def _gap(self, player: str) -> float:
        best, own = self.daily(player, "best"), self.daily(player, "bound")
        tighter = self._by_episode(own) <= self._by_episode(self.daily(HINDSIGHT))
        bound = np.where(tighter[self.episodes], own, self.daily(HINDSIGHT))
        is_open = self._open_days(best, bound)
        return relative_gap(float(best.mean()), float(bound.mean())) if is_open else 0.0

    def _open_days(self, found: Floats, bound: Floats) -> int:
        """How many days lie in episodes that are left with a gap."""
        gaps = np.array(list(map(relative_gap, self._by_episode(found), self._by_episode(bound))))
        return int((gaps > CLOSED)[self.episodes].sum())


Figures = Metrics  # its name in scorecards that earlier releases pickled


def estimate_fields(name: str, estimate: Estimate | None) -> dict[str, float | None]:
    """An estimate under the keys `name`, `name_low` and `name_high`."""
    return dict(zip((name, f"{name}_low", f"{name}_high"), estimate or [None] * 3, strict=True))
