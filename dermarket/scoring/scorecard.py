"""The result of `evaluate`."""

import json
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from dermarket.data.tasks.clocks import STANDARD_TIME
from dermarket.errors import InputError, check_choice
from dermarket.formats.documents import write_document
from dermarket.formats.files import PathLike, write_text
from dermarket.market.ledger import Ledger
from dermarket.scoring.jobs import FORECAST, HINDSIGHT, TWO_STAGE
from dermarket.scoring.metrics import Metrics
from dermarket.scoring.record import GAME, check_whole, completed, format_version, ledger_on
from dermarket.scoring.report import sentences, tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ABOUT = ("task", "synthetic", "fingerprint", "rule", "pricing", *GAME, "currency", "timezone")
_DAYS = ("split", "split_days", "training_days")


class Scorecard:
    """Policies' scores against the oracles, on the same days. Print it to see them.

    score = (policy - forecast) / (hindsight - forecast), with each profit summed over the days.
    Both oracles see the future, so no policy can be expected to reach them. Money is a mean a
    day. `dataset` holds each day's prices, output, plans and money.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self.dataset = completed(dataset)
        self._figures = Metrics(self.dataset)

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Scorecard":
        """The scorecard whose `dataset` this is, after checking that it is whole."""
        check_whole(dataset)
        scorecard = cls(dataset)
        if not np.isfinite(scorecard.daily.to_numpy()).all():
            raise InputError("The scorecard has a profit that is not a number. Evaluate it again.")
        repr(scorecard)  # reads every attribute, as the next line does every term
        scorecard.ledger(HINDSIGHT, 0)
        return scorecard

    def __repr__(self) -> str:
        return tables.as_text(self.to_dict())

    def _repr_html_(self) -> str:
        return tables.as_html(self.to_dict())

    @property
    def days(self) -> int:
        """How many days were played."""
        return self.dataset.sizes["day"]

    @property
    def dates(self) -> list[str]:
        """The days played, as ISO dates."""
        return np.datetime_as_string(self.dataset["day"].values, unit="D").tolist()

    @property
    def oracles(self) -> dict[str, Any]:
        """The profits of `hindsight` (its bound, if a gap is left) and `two_stage`.

        Two-stage is None where episodes are longer than a day.
        """
        profits = {name: float(self._figures.daily(name).mean()) for name in self._figures.oracles}
        return {"hindsight": profits[HINDSIGHT], "two_stage": profits.get(TWO_STAGE)}

    @property
    def ceiling(self) -> dict[str, Any] | None:
        """The ceiling on causal policies and each policy's share of it, if it was asked for."""
        return self.to_dict().get("ceiling")

    @property
    def policies(self) -> dict[str, dict[str, Any]]:
        """Each policy's profit, score, score_low, score_high and other figures."""
        return {name: self._figures.row(name) for name in self._figures.policies}

    @property
    def daily(self) -> pd.DataFrame:
        """Profit on each delivery day, with a column for each oracle and policy."""
        columns = {name: self._figures.daily(name) for name in self._players}
        return pd.DataFrame(columns, self.dataset.indexes["day"])

    def difference(self, first: str, second: str) -> dict[str, Any]:
        """Profit of `first` minus `second` on paired days: difference, low, high, significant."""
        return self._figures.difference(self._player(first), self._player(second))

    def to_dict(self) -> dict[str, Any]:
        """What `dermarket compare --json` prints. An undefined figure is None."""
        return json.loads(self._json)

    def to_json(self) -> str:
        """`to_dict` as strict JSON."""
        return self._json

    def save(self, path: PathLike) -> None:
        """Write everything as netCDF (`.nc`) or JSON (`.json`), for `dermarket.load`."""
        write_document(path, "scorecard", self.dataset, format_version(self.dataset))

    def ledger(self, policy: str, day: Any) -> Ledger:
        """The plan and money of a policy or oracle in the episode that holds `day`.

        `day` is a date, or a position in `dates`.
        """
        return ledger_on(self.dataset, self._position(day), self._player(policy))

    def earnings(self, policy: str | None = None) -> pd.DataFrame:
        """Each member's `earnings` a day by `allocate`, and its profit `alone` on its forecast."""
        from dermarket.scoring.earnings import mean_earnings

        return mean_earnings(self.dataset, self._subject(policy))

    def report(self, path: PathLike, policy: str | None = None) -> None:
        """Write one HTML page that opens offline. `policy` is the one whose days it shows first."""
        from dermarket.scoring.report.page import report_page

        name = self._subject(policy)
        page = report_page(self.to_dict(), self.dataset, self.daily, name, self.earnings(name))
        write_text(path, page)

    def plot_scores(self) -> "Figure":
        """Each score with its interval."""
        return _plots().scores(self.to_dict())

    def plot_profit(self) -> "Figure":
        """Cumulative profit above that of `forecast`."""
        return _plots().profit(self.to_dict(), self.daily)

    def plot_regret(self) -> "Figure":
        """What each policy lost against hindsight, split into bidding and dispatch."""
        return _plots().regret(self.to_dict())

    def plot_day(self, day: Any = 0, policy: str | None = None) -> "Figure":
        """One day's prices, bid, output and stored energy, beside hindsight's."""
        from dermarket.scoring.report.panels import day_panels

        name, position = self._subject(policy), self._position(day)
        panels = day_panels(self.dataset, position, name, tables.colours_of(self.to_dict())[name])
        return _plots().day(self.to_dict(), self.dates[position], panels)

    def plot_members(self, policy: str | None = None) -> "Figure":
        """What each member earns under a policy."""
        name = self._subject(policy)
        return _plots().members(self.to_dict(), name, self.earnings(name))

    @cached_property
    def _json(self) -> str:
        metrics, about = self._figures, self.dataset.attrs
        summary = {
            "days": self.days,
            "oracles": self.oracles,
            "policies": self.policies,
            "references": {
                "hindsight": metrics.row(HINDSIGHT),
                "two_stage": metrics.row(TWO_STAGE) if TWO_STAGE in metrics.oracles else None,
            },
            "differences": metrics.differences(),
            "gaps": metrics.gaps(),
            "failures": {name: self._failure(name) for name in about["failures"]},
            **({"ceiling": about["ceiling"]} if "ceiling" in about else {}),
            **{name: about[name] for name in (*_ABOUT, *_DAYS)},
            "clock": about.get("clock", STANDARD_TIME),
            "schedule": "schedule" in self.dataset,
            "episodes": int(metrics.episodes[-1]) + 1,
            "assumptions": list(about["assumptions"]),
            "members": self.dataset.sizes["member"],
            "dates": self.dates,
            "seeds": self.dataset["seed"].values.tolist(),
            "time_limit": about["time_limit"],
            "version": about["version"],
            "format_version": format_version(self.dataset),
        }
        summary["notes"] = sentences.notes(summary, metrics.above_hindsight())
        return json.dumps(summary, indent=2, allow_nan=False)

    @property
    def _players(self) -> list[str]:
        return [*self._figures.oracles, *self._figures.policies]

    def _failure(self, name: str) -> dict[str, Any]:
        profits = pd.DataFrame(self._figures.by_seed(name), columns=self.dates).mean()
        finished = {str(date): float(profit) for date, profit in profits.dropna().items()}
        return {"error": self.dataset.attrs["failures"][name], "finished": finished}

    def _player(self, name: str) -> str:
        if name in ("two_stage", TWO_STAGE) and name not in self._players:
            if TWO_STAGE in self._players:
                return TWO_STAGE
            raise InputError(
                "policy: two-stage was not solved, since it bids for a single day and these "
                "episodes are longer. Evaluate with episode_days=1."
            )
        if isinstance(name, str) and name in self.dataset.attrs["failures"]:
            raise InputError(
                f"policy: {name!r} failed, so it has no figures. The days that it finished are in "
                'to_dict()["failures"].'
            )
        return check_choice("policy", name, self._players)

    def _subject(self, policy: str | None) -> str:
        """The policy asked for; otherwise the user's best, or else the best baseline."""
        if policy is not None:
            return self._player(policy)
        ranking = self._figures.ranking
        own = [name for name in ranking if name not in self.dataset.attrs["baselines"]]
        return [*own, *ranking, FORECAST][0]

    def _position(self, day: Any) -> int:
        if isinstance(day, int | np.integer) and not isinstance(day, bool):
            if not 0 <= day < self.days:
                raise InputError(f"day is {day}. Give a date, or a position 0 to {self.days - 1}.")
            return int(day)
        return self.dates.index(check_choice("day", str(day)[:10], self.dates))


def _plots() -> Any:
    from dermarket.scoring.report import plots

    return plots
