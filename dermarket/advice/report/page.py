"""A valuation as one HTML page."""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure

from dermarket.advice.report import sentences, tables
from dermarket.scoring.report.colours import BLUE, GREY, RED
from dermarket.scoring.report.figures import (
    FONT,
    bar_figure,
    legend,
    line_figure,
    literal,
    money_ticks,
    short,
)
from dermarket.scoring.report.sentences import Summary, money_unit
from dermarket.scoring.report.shell import embedded, render_page, resource
from dermarket.scoring.report.tables import period, provenance
from dermarket.scoring.report.wording import estimate_of

MOST_MEMBERS = 24

Rows = Mapping[str, tuple[float, float, float]]


def report_page(summary: Summary) -> str:
    """The page: the findings, then joining, storage and information."""
    unit, rules = f"{money_unit(summary)} a day", summary["rules"]
    joint = tables.joint_rules(summary)
    gains = {rule: estimate_of(rules[rule], "gain") for rule in joint}
    worth = {tables.label(name): estimate_of(summary, name) for name in tables.WORTH}
    members = [
        (rule, tables.member_table(summary, rule), embedded(_members, rules[rule], rule, unit))
        for rule in joint
    ]
    return render_page(
        resource("page.html", __package__),
        kind="valuation",
        title=sentences.title(summary),
        about=period(summary),
        findings=sentences.findings(summary),
        notes=[*sentences.warnings(summary), *summary["assumptions"], f"{provenance(summary)}."],
        words=sentences,
        rule=summary["rule"],
        rules=tables.rule_table(summary),
        rules_picture=joint and embedded(_intervals, gains, f"Gain over trading alone, {unit}"),
        members=members,
        sweep=tables.sweep_table(summary),
        sweep_picture=len(summary["sweep"]) > 1 and embedded(_sweep, summary),
        worth=tables.worth_table(summary),
        worth_picture=embedded(_intervals, worth, f"Value, {unit}"),
    )


def _intervals(rows: Rows, heading: str) -> Figure:
    figure, axes = bar_figure([literal(short(name)) for name in rows], heading)
    axes.axvline(0, color=GREY, linewidth=0.8)
    for place, (mean, *ends) in enumerate(rows.values()):
        colour = RED if mean < 0 else BLUE
        axes.plot(ends, [place] * 2, color=colour, linewidth=2)
        axes.plot(mean, place, "o", color=colour)
    money_ticks(axes.xaxis)
    axes.set_xlabel("Lines are 95% intervals", fontsize=FONT)
    return figure


def _members(whole: Mapping[str, Any], rule: str, unit: str) -> Figure:
    rows = {name: estimate_of(row, "gain") for name, row in whole["members"].items()}
    if len(rows) <= MOST_MEMBERS:
        return _intervals(rows, f"Members' gains under {rule}, {unit}")
    least = dict(sorted(rows.items(), key=lambda item: item[1])[:MOST_MEMBERS])
    return _intervals(least, f"The {MOST_MEMBERS} least gains under {rule}, {unit}")


def _sweep(summary: Summary) -> Figure:
    figure, axes = line_figure(f"Value of storage, {money_unit(summary)} per MWh a year", 3.0)
    rows = summary["sweep"][1:]
    sizes = [row["battery_mwh"] for row in rows]
    series = {"mean": ("per_mwh_year", BLUE, 0), "marginal": ("marginal_per_mwh_year", GREY, 0.015)}
    for name, (key, colour, aside) in series.items():
        means, low, high = zip(*(estimate_of(row, key) for row in rows), strict=True)
        places = [size + aside * sizes[-1] for size in sizes]
        axes.plot(places, means, "s--" if aside else "o-", color=colour, label=name, markersize=5)
        axes.vlines(places, low, high, color=colour, linewidth=1.5)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set_xlim(0, 1.05 * sizes[-1])
    axes.set_xlabel("MWh of batteries in all. Upright lines are 95% intervals", fontsize=FONT)
    money_ticks(axes.yaxis)
    legend(axes, loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2)
    return figure
