"""A scorecard's plots."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from dermarket.scoring.jobs import FORECAST, HINDSIGHT, ORACLES
from dermarket.scoring.report.colours import INK, QUIET
from dermarket.scoring.report.figures import (
    FONT,
    bar_figure,
    footnoted,
    interval_figure,
    legend,
    line_figure,
    literal,
    money_ticks,
    player_label,
    short,
    styled,
)
from dermarket.scoring.report.panels import Panel
from dermarket.scoring.report.tables import Summary, colours_of, money_unit, rows_of, title
from dermarket.scoring.report.wording import estimate_of

NAMED_MEMBERS = 24
_PALE = 0.35


def scores(summary: Summary) -> Figure:
    """Scores with their intervals, best first."""
    rows = {name: estimate_of(row, "score") for name, row in rows_of(summary).items()}
    heading = "Score, with its 95% interval"
    figure, axes = interval_figure(rows, colours_of(summary), heading)
    axes.set_xlabel("0 is the forecast, 1 is hindsight", fontsize=FONT)
    return footnoted(figure)


def ceiling(summary: Summary) -> Figure:
    """Each policy's share of what the ceiling leaves to win, best first."""
    ranked = sorted(summary["ceiling"]["policies"].items(), key=lambda item: -item[1]["profit"])
    rows = {name: estimate_of(row, "share") for name, row in ranked}
    heading = "Share of what can be won, with its 95% interval"
    figure, axes = interval_figure(rows, colours_of(summary), heading)
    axes.xaxis.set_major_formatter("{x:z.0%}")
    axes.set_xlabel("0% is the forecast, 100% is the ceiling", fontsize=FONT)
    return figure


def regret(summary: Summary) -> Figure:
    """Bidding and dispatch regret, stacked."""
    rows = {name: row for name, row in rows_of(summary).items() if name != HINDSIGHT}
    heading = f"Regret against hindsight, {money_unit(summary)} a day"
    figure, axes = bar_figure([player_label(name) for name in rows], heading)
    bidding, dispatch = ([r[f"{k}_regret"] for r in rows.values()] for k in ("bidding", "dispatch"))
    colours = [colours_of(summary)[name] for name in rows]
    axes.barh(range(len(rows)), bidding, 0.6, color=colours)
    axes.barh(range(len(rows)), dispatch, 0.6, bidding, color=colours, alpha=_PALE)
    axes.use_sticky_edges = False
    axes.set_xlim(left=0)
    money_ticks(axes.xaxis)
    key = [Patch(color=QUIET, label="bidding"), Patch(color=QUIET, alpha=_PALE, label="dispatch")]
    legend(axes, handles=key, loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2)
    return footnoted(figure) if set(ORACLES) & set(rows) else figure


def profit(summary: Summary, daily: pd.DataFrame) -> Figure:
    """Cumulative profit above the forecast's. Whole profits would hide the differences."""
    figure, axes = line_figure(f"Cumulative profit above forecast, {money_unit(summary)}")
    colours, used = colours_of(summary), Counter[str]()
    for name in rows_of(summary):
        # Past a dozen policies, colours come round again.
        dashes = "--" if name in ORACLES else ("-", ":", "-.")[used[colours[name]] % 3]
        used[colours[name]] += 1
        gain = (daily[name] - daily[FORECAST]).cumsum()
        marker = "." if len(daily) < 10 else ""
        look: dict[str, Any] = {"color": colours[name], "marker": marker, "drawstyle": "steps-post"}
        axes.plot(gain, dashes, label=player_label(name), **look)
    if daily.index[-1] - daily.index[0] < pd.Timedelta(days=5):
        axes.set_xticks(daily.index, summary["dates"])
    else:
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
    money_ticks(axes.yaxis)
    legend(axes, loc="upper center", bbox_to_anchor=(0.45, -0.09), ncols=2)
    return footnoted(figure)


def day(summary: Summary, date: str, panels: list[Panel]) -> Figure:
    """The panels of one day, one above another."""
    figure = Figure((8.4, 6.2), layout="constrained")
    grid = figure.subplots(len(panels), sharex=True, height_ratios=(3, 4, 2.4))
    for axes, panel in zip(grid, panels, strict=True):
        styled(axes, panel.title)
        for label, values, colour, style, own in panel.series:
            hours = np.linspace(0, 24, len(values))
            look: dict[str, Any] = {"color": colour, "label": player_label(label)}
            if style == "area":
                axes.fill_between(hours, values, step="post", alpha=0.3, linewidth=0, **look)
            else:
                look["drawstyle"] = "default" if style == "line" else "steps-post"
                dashes = "--" if style == "dashes" else "-"
                axes.plot(hours, values, dashes, linewidth=2 if own else 1.3, **look)
        legend(axes, loc="upper left", bbox_to_anchor=(1, 1))
    axes.set(xlim=(0, 24), xticks=range(0, 25, 3))
    axes.set_xlabel(
        literal(f"Hour of {date}, {summary['clock']} ({summary['timezone']})"), fontsize=FONT
    )
    figure.suptitle(literal(title(summary)), fontsize=FONT + 2, x=0.01, ha="left")
    return footnoted(figure)


def members(summary: Summary, policy: str, earnings: pd.DataFrame) -> Figure:
    """Members' earnings, highest first. Many members are drawn by rank, without names."""
    ranked = earnings.sort_values("earnings", ascending=False, kind="stable")
    heading = f"Members’ earnings, {money_unit(summary)} a day"  # noqa: RUF001
    places = np.arange(len(ranked))
    paid: dict[str, Any] = {"color": colours_of(summary)[policy]}
    paid["label"] = literal(f"under {short(policy)}")
    alone: dict[str, Any] = {"color": INK, "markeredgecolor": "white", "label": "forecast, alone"}
    if len(ranked) <= NAMED_MEMBERS:
        figure, axes = bar_figure([literal(short(name)) for name in ranked.index], heading)
        axes.barh(places, ranked["earnings"], 0.6, **paid)
        axes.plot(ranked["alone"], places, "o", markersize=6, **alone)
        money_ticks(axes.xaxis)
    else:
        figure, axes = line_figure(heading, 3)
        axes.stairs(ranked["earnings"], np.arange(len(ranked) + 1) + 0.5, fill=True, **paid)
        axes.plot(places + 1, ranked["alone"], "o", markersize=3, markeredgewidth=0.4, **alone)
        axes.set_xlabel("Members, from the highest earner", fontsize=FONT)
        money_ticks(axes.yaxis)
    legend(figure, loc="outside lower center", ncols=2)
    return figure
