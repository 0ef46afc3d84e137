"""What every plot shares. None uses pyplot, so none needs a display or changes a global setting."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dermarket.scoring.jobs import ORACLES
from dermarket.scoring.report.colours import GREY, GRID, QUIET
from dermarket.scoring.report.wording import printable

# Narrow enough to stay legible on a phone; a laptop shows two side by side.
WIDTH_INCHES = 4.4
LABEL_LENGTH = 24
FONT = 9


def line_figure(heading: str, height: float = 3.9) -> tuple[Figure, Axes]:
    """An empty chart under a heading."""
    figure = Figure((WIDTH_INCHES, height), layout="constrained")
    figure.suptitle(literal(heading), fontsize=FONT + 1, weight="bold", x=0.01, ha="left")
    return figure, styled(figure.subplots(), "")


def bar_figure(labels: Sequence[str], heading: str) -> tuple[Figure, Axes]:
    """An empty chart with a row for each label, the first at the top and at height 0."""
    figure, axes = line_figure(heading, 1.2 + 0.28 * len(labels))
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.grid(False, axis="y")
    return figure, axes


def interval_figure(
    rows: Mapping[str, Sequence[Any]], colours: Mapping[str, str], heading: str
) -> tuple[Figure, Axes]:
    """A dot and a line for each row's (value, low, high), and a rule at 0 and at 1."""
    figure, axes = bar_figure([player_label(name) for name in rows], heading)
    for mark in (0, 1):
        axes.axvline(mark, color=GREY, linewidth=0.8)
    for place, (name, (value, low, high)) in enumerate(rows.items()):
        if value is not None:
            axes.plot([low, high], [place] * 2, color=colours[name], linewidth=2)
            axes.plot(value, place, "o", color=colours[name])
    if all(value is None for value, *_ in rows.values()):
        axes.text(0.5, 0.5, "undefined", ha="center", transform=axes.transAxes)
    return figure, axes


def styled(axes: Axes, heading: str) -> Axes:
    """`axes` with a grid, no frame, and a heading of its own."""
    axes.set_title(literal(heading), loc="left", fontsize=FONT + 1, weight="bold")
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0, labelsize=FONT)
    axes.grid(color=GRID)
    axes.set_axisbelow(True)
    return axes


def money_ticks(axis: Any) -> None:
    """Write an axis's ticks as the tables write money."""
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:z,.10g}"))


def legend(owner: Axes | Figure, **place: Any) -> None:
    """A legend with no frame."""
    owner.legend(frameon=False, fontsize=FONT, **place)


def footnoted(figure: Figure) -> Figure:
    """`figure`, saying what the star on an oracle's name means."""
    text = "* sees the future, which no policy can"
    figure.supxlabel(text, fontsize=FONT - 1, color=QUIET, x=0.99, ha="right")
    return figure


def player_label(name: str) -> str:
    """A policy's name for an axis or a legend. Oracles get a star."""
    # A legend leaves out any label that starts with an underscore.
    padding = " " if name.startswith("_") else ""
    return padding + literal(short(name)) + ("*" if name in ORACLES else "")


def short(name: object) -> str:
    """A name with its middle left out, if it is long."""
    text = printable(name)
    half = LABEL_LENGTH // 2
    return text if len(text) <= LABEL_LENGTH else f"{text[: half - 1]}…{text[-half:]}"


def literal(text: str) -> str:
    """Matplotlib reads text between dollar signs as a formula."""
    return text.replace("$", r"\$")
