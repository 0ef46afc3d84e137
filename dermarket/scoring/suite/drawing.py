"""A suite's plots and its report."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from dermarket.scoring.report.colours import colours_for
from dermarket.scoring.report.figures import (
    FONT,
    interval_figure,
    legend,
    line_figure,
    player_label,
)
from dermarket.scoring.report.shell import embedded, render_page, resource
from dermarket.scoring.report.wording import estimate_of
from dermarket.scoring.suite import tables
from dermarket.scoring.suite.aggregates import Sample
from dermarket.scoring.suite.tables import Summary

# A poor policy may score far below the forecast, and would squeeze the others into a corner.
LOWEST_LEVEL = -1.0
LEVELS = 400


def scores(summary: Summary) -> Figure:
    """Aggregate scores with their intervals, best first."""
    rows = {
        name: estimate_of(row, "score")
        for name, row in tables.ranked(summary).items()
        if row["score"] is not None
    }
    heading = f"{'Score' if summary['whole_suite'] else 'Partial score'}, with its 95% interval"
    figure, axes = interval_figure(
        rows or {"": (None,) * 3}, colours_for(summary["policies"]), heading
    )
    axes.set_xlabel("0 is the forecast, 1 is hindsight", fontsize=FONT)
    return figure


def profile(summary: Summary, samples: Mapping[str, Sample]) -> Figure:
    """For each level of score, the share of tasks and runs above it, with a 95% band."""
    part = "" if summary["whole_suite"] else " (not the whole suite)"
    figure, axes = line_figure(f"Performance profile{part}")
    lowest = min((one.min() for sample in samples.values() for one in sample.scores), default=0)
    levels = np.linspace(max(min(lowest, 0) - 0.1, LOWEST_LEVEL), 1, LEVELS)
    colours, used = colours_for(summary["policies"]), Counter[str]()
    for name in (name for name in tables.ranked(summary) if name in samples):
        share, low, high = samples[name].performance_profile(levels)
        colour, dashes = colours[name], ("-", ":", "-.")[used[colours[name]] % 3]
        used[colour] += 1
        axes.fill_between(levels, low, high, step="post", color=colour, alpha=0.15, linewidth=0)
        axes.step(levels, share, dashes, where="post", color=colour, label=player_label(name))
    axes.set(xlim=(levels[0], 1), ylim=(-0.02, 1.02))
    axes.locator_params("x", nbins=5, steps=[1, 2, 5, 10])
    axes.yaxis.set_major_formatter("{x:z.0%}")
    axes.set_xlabel("Score", fontsize=FONT)
    axes.set_ylabel("Tasks and runs above that score", fontsize=FONT)
    if samples:
        legend(figure, loc="outside lower center", ncols=2)
    return figure


def report_page(summary: Summary, samples: Mapping[str, Sample]) -> str:
    """The page."""
    return render_page(
        resource("page.html", __package__),
        kind="suite",
        title=tables.title(summary),
        about=tables.about(summary),
        findings=tables.findings(summary),
        notes=summary["notes"],
        scores=tables.score_table(summary),
        tasks=tables.task_table(summary),
        differences=tables.difference_table(summary),
        games=tables.games_table(summary),
        pictures={
            "scores": embedded(scores, summary),
            "profile": embedded(profile, summary, samples),
        },
    )
