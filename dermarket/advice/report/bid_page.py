"""A day's bids as one HTML page, to check before they are sent."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dermarket.scoring.report.colours import BLUE, GREEN, INK, ORANGE, RED
from dermarket.scoring.report.figures import FONT, legend, money_ticks, styled
from dermarket.scoring.report.layout import TextTable
from dermarket.scoring.report.shell import embedded, render_page, resource
from dermarket.scoring.report.wording import number, printable

MOST_ROWS = 600
WARNING = "Warning: "
BAND = "80% of scenarios"


def bid_page(
    plan: pd.DataFrame,
    summary: dict[str, Any],
    heading: tuple[str, str],
    meaning: Sequence[str],
    figures: TextTable,
    rows: TextTable,
) -> str:
    """The page: any warnings, the picture and figures, then the rows."""
    sales, profit = summary["expected_sales_mwh"], number(summary["expected_profit"], ",.0f")
    verdict = (
        f"The bids for {summary['date']} are expected to {'sell' if sales >= 0 else 'buy'} "
        f"{abs(sales):,.1f} MWh net, and to earn {profit} {printable(summary['currency'])}"
    )
    warnings = [note for note in summary["notes"] if note.startswith(WARNING)]
    return render_page(
        resource("bid.html", __package__),
        kind="bid",
        title=heading[0],
        about=heading[1],
        findings=[f"{verdict.strip()}."],
        notes=[*meaning, *(note for note in summary["notes"] if note not in warnings)],
        warnings=warnings,
        drawn=embedded(bid_figure, plan, summary),
        figures=figures,
        rows=TextTable(rows.header, rows.rows[:MOST_ROWS]),
        more=max(len(rows.rows) - MOST_ROWS, 0),
    )


def bid_figure(plan: pd.DataFrame, summary: dict[str, Any]) -> Figure:
    """Power, price and any stored energy over the day."""
    capacity, limit = plan["battery_mwh"].iloc[0], plan["export_limit_mw"].iloc[0]
    figure = Figure((5.6, 7.2 if capacity else 5.0), layout="constrained")
    power, price, *battery = figure.subplots(2 + bool(capacity), sharex=True)
    styled(power, "Bid and forecast, MW")
    power.axhline(0, color=INK, linewidth=0.6)
    _steps(power, plan, "forecast_mw", ORANGE, "output less load, forecast", BAND)
    curve, known = summary["levels"] > 1, summary["da_price_known"]
    _steps(power, plan, "bid_mw", BLUE, "bid" + " at the price shown below" * curve, None)
    for end, style in (("high", "--"), ("low", ":")) * curve:
        label = f"{end}est level"
        power.stairs(plan[f"bid_mw_{end}"], baseline=None, color=BLUE, ls=style, label=label)
    if limit < 1.5 * plan[["forecast_mw_high", "bid_mw_high"]].max(axis=None):
        power.axhline(limit, color=RED, linewidth=1, linestyle="--", label="export limits, summed")
    styled(price, f"Day-ahead price, {printable(summary['currency']) or 'money'} per MWh")
    _steps(price, plan, "price", INK, *(("known", None) if known else ("forecast", BAND)))
    money_ticks(price.yaxis)
    for axes in battery:
        styled(axes, "Planned state of charge, MWh")
        mean, low, high = (
            np.append(summary["stored_mwh"], plan[f"stored_mwh{end}"])
            for end in ("", "_low", "_high")
        )
        axes.plot(mean, color=GREEN, label="mean")
        axes.fill_between(range(len(mean)), low, high, color=GREEN, alpha=0.2, lw=0, label=BAND)
        axes.axhline(capacity, color=INK, linewidth=1, linestyle="--", label="full")
    times = pd.DatetimeIndex(plan.index)
    marks = np.flatnonzero((times.hour % 3 == 0) & (np.diff(times.hour, prepend=-1) != 0))
    for axes in figure.axes:
        axes.set_xticks(marks, times[marks].strftime("%H:%M"), fontsize=FONT)
        axes.tick_params(labelbottom=True)
        axes.use_sticky_edges = False
        axes.autoscale(axis="y")
        legend(axes, loc="upper left", bbox_to_anchor=(0, -0.12), ncols=2 + (axes is not power))
    power.set_xlim(0, len(plan))
    return figure


def _steps(axes: Axes, plan: pd.DataFrame, name: str, colour: str, label: str, band: Any) -> None:
    """A column as steps, and with a `band` to label it, the range from its low to its high."""
    axes.stairs(plan[name], baseline=None, color=colour, linewidth=1.6, label=label, zorder=3)
    if band:
        low, high = plan[f"{name}_low"], plan[f"{name}_high"]
        axes.stairs(high, baseline=low, fill=True, color=colour, alpha=0.18, lw=0, label=band)
