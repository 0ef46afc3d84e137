"""Problems and ledgers as HTML for notebooks, and a plan as a picture."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from dermarket.compiled import Floats
from dermarket.formats.html import amount, html_card, html_table
from dermarket.market.declarations import BY_STEP
from dermarket.market.fields import ARGUMENTS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_INK, _BLUE, _ORANGE, _GREEN, _RED, _PINK = (
    "#1f2933",
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
)
_BAND = (0.1, 0.9)


def problem_html(title: str, arguments: Mapping[str, Any]) -> str:
    """Members, prices and terms, from `Problem.arguments()`."""
    odds, members = arguments["probability"], arguments["labels"]["member"]
    columns = {}
    for name, argument in ARGUMENTS.items():
        if argument.heading and (values := arguments.get(name)) is not None:
            daily = np.sum if argument.unit == "MWh" else np.mean
            columns[argument.heading] = odds @ daily(values, axis=1) if values.ndim > 1 else values
    own = [[name, *(amount(v[i]) for v in columns.values())] for i, name in enumerate(members)]
    prices = []
    for name in (n for n, a in ARGUMENTS.items() if a.dims == BY_STEP[-1] and n in arguments):
        price = np.broadcast_to(arguments[name], arguments["rt_price"].shape)
        prices.append([name, *map(amount, (price.min(), odds @ price.mean(axis=1), price.max()))])
    terms = [
        f"{n}={arguments[n]!r}" for n, a in ARGUMENTS.items() if not a.dims and arguments.get(n)
    ]
    if "bid_prices" in arguments:
        terms.append(f"offers of {arguments['bid_prices'].shape[1] + 1} levels")
    return html_card(
        title,
        html_table(["Member, MWh", *columns], own),
        html_table(["Per MWh", "Lowest", "Mean", "Highest"], prices),
        notes=[", ".join(terms)],
    )


def money_table(entries: Mapping[str, float], scenario_profit: Floats) -> str:
    """A ledger's entries that are not 0, their sum, and the range over its scenarios."""
    rows = {name.replace("_", " "): money for name, money in entries.items() if money}
    rows["profit"] = sum(entries.values())
    if len(scenario_profit) > 1:
        rows["in the worst scenario"] = scenario_profit.min()
        rows["in the best scenario"] = scenario_profit.max()
    heading = "Expected money" if len(scenario_profit) > 1 else "Money"
    return html_table(["Entry", heading], [[name, amount(v)] for name, v in rows.items()])


def plan_figure(title: str, odds: Floats, series: Mapping[str, Floats]) -> "Figure":
    """Panels of prices, bids and dispatch. Each series is over (scenario, time).

    `stored` has one more step than the others: it starts with the initial charge.
    """
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    panels = {
        "Prices per MWh": {"day-ahead": _INK, "surplus": _GREEN, "penalty": _RED},
        "Bid, MWh a step": {"output": _ORANGE, "load": _PINK, "commitment": _BLUE},
        "Dispatch, MWh": {"stored": _GREEN, "charge (+) or discharge": _BLUE, "spill": _RED},
    }
    figure = Figure((8.4, 6.4), layout="constrained")
    figure.suptitle(title.replace("$", r"\$"), x=0.01, ha="left", fontsize=11)
    for axes, (label, colours) in zip(figure.subplots(3, sharex=True), panels.items(), strict=True):
        for name, colour in colours.items():
            if name in series:
                _draw(axes, name, colour, odds, series[name])
        axes.set_title(label, loc="left", fontsize=10, weight="bold")
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    shading = "; lines are means, and bands hold the middle 80% of scenarios" * (len(odds) > 1)
    axes.set(xlim=(0, series["output"].shape[1]), xlabel=f"Step{shading}")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 3, 4, 6, 10]))
    return figure


def _draw(axes: "Axes", name: str, colour: str, odds: Floats, values: Floats) -> None:
    held = name != "stored"
    values = np.hstack([values, values[:, -1:]]) if held else values
    low, high = np.quantile(values, _BAND, axis=0, weights=odds, method="inverted_cdf")
    steps = np.arange(values.shape[1])
    band: Any = {"step": "post" if held else None, "alpha": 0.15, "linewidth": 0}
    axes.fill_between(steps, low, high, color=colour, **band)
    axes.plot(
        odds @ values, color=colour, label=name, drawstyle="steps-post" if held else "default"
    )
