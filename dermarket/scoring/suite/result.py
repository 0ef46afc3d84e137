"""The result of `suite`."""

import json
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, Any

import pandas as pd

from dermarket.formats.files import PathLike, write_text
from dermarket.scoring.metrics import Metrics, estimate_fields
from dermarket.scoring.scorecard import Scorecard
from dermarket.scoring.statistics import enough
from dermarket.scoring.suite import tables
from dermarket.scoring.suite.aggregates import Sample, TaskScores
from dermarket.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

JSON_VERSION = 1


class SuiteResult:
    """Methods' scores on several tasks. Print it to see them.

    A method's score is the mean over tasks of its runs' mean score there. `tasks` holds each
    task's `Scorecard`, by name.
    """

    def __init__(
        self,
        tasks: Mapping[str, Scorecard],
        runs: Mapping[str, Mapping[str, Sequence[str]]],
        shared: Collection[str],
        catalogue_size: int,
        whole_catalogue: bool,
    ) -> None:
        self.tasks = dict(tasks)
        self._runs, self._catalogue = runs, (catalogue_size, whole_catalogue)
        self._seed = seed = int(next(iter(tasks.values())).dataset["seed"][0])
        self._scored = {n: TaskScores(n, Metrics(card.dataset), seed) for n, card in tasks.items()}
        self._samples = {
            name: Sample(name, self._scored, runs[name], name in shared, seed)
            for name in runs
            if not self._missing(name)
        }

    def __repr__(self) -> str:
        return tables.as_text(self.to_dict())

    def _repr_html_(self) -> str:
        return tables.as_html(self.to_dict())

    @property
    def policies(self) -> dict[str, dict[str, Any]]:
        """Each method's score, score_low and score_high, which are None if a task is `missing`."""
        return self.to_dict()["policies"]

    @property
    def scores(self) -> pd.DataFrame:
        """Each method's score on each task, with NaN where it has none."""
        columns = {name: row["tasks"] for name, row in self.policies.items()}
        return pd.DataFrame(columns, pd.Index(list(self.tasks), name="task"), dtype=float)

    def to_dict(self) -> dict[str, Any]:
        """What `dermarket suite --json` prints. An undefined figure is None."""
        return json.loads(self._json)

    def to_json(self) -> str:
        """`to_dict` as strict JSON."""
        return self._json

    def report(self, path: PathLike) -> None:
        """Write one HTML page that opens offline."""
        write_text(path, _drawing().report_page(self.to_dict(), self._samples))

    def plot_scores(self) -> "Figure":
        """Each aggregate score with its interval."""
        return _drawing().scores(self.to_dict())

    def plot_profile(self) -> "Figure":
        """The performance profile: the share of tasks and runs that score above each level."""
        return _drawing().profile(self.to_dict(), self._samples)

    @cached_property
    def _json(self) -> str:
        cards = {name: card.to_dict() for name, card in self.tasks.items()}
        size, whole = self._catalogue
        all_days = all(
            c["split"] == "test" and c["days"] == c["split_days"] for c in cards.values()
        )
        summary = {
            "policies": {name: self._row(name) for name in self._runs},
            "whole_suite": whole and all_days,
            "suite_tasks": size,
            "differences": self._differences(
                all(enough(card["days"], card["episodes"]) for card in cards.values())
            ),
            "tasks": cards,
            "seed": self._seed,
            "version": __version__,
            "format_version": JSON_VERSION,
        }
        summary["notes"] = tables.notes(summary)
        return json.dumps(summary, indent=2, allow_nan=False)

    def _row(self, name: str) -> dict[str, Any]:
        missing, runs = self._missing(name), self._runs[name]
        scores = {t: self._scored[t].of(runs[t])[0] for t in self.tasks if t not in missing}
        return estimate_fields("score", None if missing else self._samples[name].score) | {
            "tasks": {task: float(values.mean()) for task, values in scores.items()},
            "runs": {task: values.tolist() for task, values in scores.items()},
            "missing": missing,
        }

    def _differences(self, may_be_significant: bool) -> list[dict[str, Any]]:
        samples, found = self._samples, []
        ranking = sorted(samples, key=lambda name: -samples[name].score.value)
        for first, second in combinations(ranking, 2):
            value, low, high = samples[first].difference(samples[second])
            pair = {"first": first, "second": second, "difference": value, "low": low, "high": high}
            pair["significant"] = may_be_significant and low > 1e-5
            found.append(
                pair
                | estimate_fields(
                    "chance_better", samples[first].probability_of_improvement(samples[second])
                )
            )
        return found

    def _missing(self, name: str) -> dict[str, str]:
        """The tasks on which a method has no score, each with the reason."""
        reasons = {}
        for task, card in self.tasks.items():
            failures, runs = card.dataset.attrs["failures"], self._runs[name].get(task)
            if not runs:
                reasons[task] = "No policy was given for it."
            elif failed := [failures[run] for run in runs if run in failures]:
                reasons[task] = failed[0]
            elif not self._scored[task].defined:
                reasons[task] = "Its scores are undefined: hindsight earns no more than forecast."
        return reasons


def _drawing() -> Any:
    from dermarket.scoring.suite import drawing

    return drawing
