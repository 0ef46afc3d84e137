"""A scorecard's summary as headings and rows, for the terminal, the report and notebooks alike."""

from typing import Any

from dermarket.data.tasks.clocks import STANDARD_TIME
from dermarket.formats.html import html_card
from dermarket.scoring.jobs import FORECAST, HINDSIGHT, ORACLES, TWO_STAGE
from dermarket.scoring.report.colours import colours_for
from dermarket.scoring.report.layout import TextTable, paragraphs, text_table
from dermarket.scoring.report.sentences import (
    FORESIGHT,
    Summary,
    findings,
    money_spec,
    money_unit,
    notes,
)
from dermarket.scoring.report.wording import (
    MISSING,
    SCORE,
    SHARE,
    counted,
    interval,
    interval_of,
    number,
    printable,
)
from dermarket.scoring.statistics import enough

__all__ = ["FORESIGHT", "Summary", "Table", "money_spec", "money_unit", "notes", "text_table"]

Table = TextTable  # its name in release 0.1.0


def rows_of(summary: Summary) -> dict[str, dict[str, Any]]:
    """The figures of the oracles, and then of the policies from the most profitable down."""
    references = summary["references"]
    oracles = {HINDSIGHT: references["hindsight"], TWO_STAGE: references["two_stage"]}
    ranked = sorted(summary["policies"].items(), key=lambda item: -item[1]["profit"])
    return {name: row for name, row in oracles.items() if row} | dict(ranked)


def colours_of(summary: Summary) -> dict[str, str]:
    """The colour of each oracle and policy."""
    return colours_for(summary["policies"])


def title(summary: Summary) -> str:
    """What was played."""
    source = printable(summary["task"]) + (" (synthetic)" if summary["synthetic"] else "")
    members = counted(summary["members"], "member")
    game = f"rule {summary['rule']}, pricing {summary['pricing']}, timing {summary['timing']}"
    return f"{source}: {members}, {game}" + (", with a schedule" if summary["schedule"] else "")


def period(summary: Summary) -> str:
    """Which days were played, and the unit of the figures."""
    days, episodes = _days_played(summary), summary["episodes"]
    days += f", in {counted(episodes, 'episode')}" if episodes < summary["days"] else ""
    return f"{days}; {money_unit(summary)} a day"


def provenance(summary: Summary) -> str:
    """What a reader needs to tell whether two scorecards are of the same data."""
    fingerprint = summary["fingerprint"] or "not recorded"
    if (clock := summary.get("clock", STANDARD_TIME)) != STANDARD_TIME:
        fingerprint += f", in days of {clock}"
    return printable(f"Data fingerprint {fingerprint}; dermarket {summary['version']}")


def _days_played(summary: Summary) -> str:
    days, known, dates = summary["days"], summary["split_days"], summary["dates"]
    noun = "day" if summary["split"] == "all" else f"{summary['split']} day"
    if days == 1:
        return f"1 of {counted(known, noun)}: {dates[0]}"
    which = (
        f"All {days:,} {noun}s," if days == known else f"{days} of {known:,} {noun}s, spread over"
    )
    return f"{which} {dates[0]} to {dates[-1]}"


def score_table(summary: Summary) -> TextTable:
    """The scorecard itself, with every column."""
    money = money_spec(summary)
    rows = [
        [
            printable(name) + ("*" if name in ORACLES else ""),
            number(row["profit"], money),
            number(row["score"], SCORE),
            ""
            if name in (HINDSIGHT, FORECAST)
            else _spread(summary, interval_of(row, "score", SCORE)),
            number(row["imbalance_share"], SHARE),
            *(number(row[k], money) for k in ("bidding_regret", "dispatch_regret", "worst_days")),
            number(row["share_of_two_stage"], SHARE),
        ]
        for name, row in rows_of(summary).items()
    ]
    header = ["Policy", "Profit", "Score", "95% interval", "Imbalance"]
    header += ["Bidding regret", "Dispatch regret", "Worst 5%", "Of two-stage"]
    whole = TextTable(header, rows)
    return whole if summary["references"]["two_stage"] else whole.columns(*range(len(header) - 1))


def score_tables(summary: Summary) -> tuple[TextTable, TextTable]:
    """The scorecard in two halves, each narrow enough for a terminal or a phone."""
    whole = score_table(summary)
    return whole.columns(*range(5)), whole.columns(0, *range(5, len(whole.header)))


def ceiling_table(summary: Summary) -> TextTable:
    """Profits on the ceiling's continuations, and each policy's share of what can be won."""
    ceiling, money = summary["ceiling"], money_spec(summary)
    rows = [
        ["hindsight*", number(ceiling["hindsight"], money), "", ""],
        ["ceiling", number(ceiling["profit"], money), number(1, SHARE), ""],
    ]
    for name, row in sorted(ceiling["policies"].items(), key=lambda item: -item[1]["profit"]):
        spread = "" if name == FORECAST else interval_of(row, "share", SHARE)
        figures = [number(row["profit"], money), number(row["share"], SHARE), spread]
        rows.append([printable(name), *figures])
    return TextTable(("On continuations", "Profit", "Share", "95% interval"), rows)


def difference_table(summary: Summary, neighbours_only: bool = False) -> TextTable:
    """Paired differences in profit: of every pair, or of each policy and the next below it."""
    money, order = "+" + money_spec(summary), list(rows_of(summary))
    verdicts = ("no" if enough(summary["days"], summary["episodes"]) else MISSING, "yes")
    rows = [
        [
            f"{printable(pair['first'])} over {printable(pair['second'])}",
            number(pair["difference"], money),
            _spread(summary, interval(pair["low"], pair["high"], money)),
            verdicts[pair["significant"]],
        ]
        for pair in summary["differences"]
        if not neighbours_only or order.index(pair["second"]) == order.index(pair["first"]) + 1
    ]
    return TextTable(("On paired days", "Gain", "95% interval", "Significant"), rows)


def as_text(summary: Summary) -> str:
    """The scorecard for a terminal."""
    tables = [*score_tables(summary), *_ceiling_if_any(summary)]
    tables += [difference_table(summary, neighbours_only=True)] if summary["differences"] else []
    heading = f"{title(summary)}\n{period(summary)}\n{provenance(summary)}"
    ending = (findings(summary), _starred_notes(summary))
    return "\n\n".join([heading, *map(text_table, tables), *map(paragraphs, ending)])


def as_html(summary: Summary) -> str:
    """The scorecard for a notebook."""
    tables = [table.as_html() for table in (score_table(summary), *_ceiling_if_any(summary))]
    below = [*findings(summary), f"{period(summary)}. {provenance(summary)}."]
    return html_card(title(summary), *tables, notes=[*below, *_starred_notes(summary)])


def _ceiling_if_any(summary: Summary) -> list[TextTable]:
    return [ceiling_table(summary)] if "ceiling" in summary else []


def _starred_notes(summary: Summary) -> list[str]:
    return [f"* {summary['notes'][0]}", *summary["notes"][1:]]


def _spread(summary: Summary, shown: str) -> str:
    """Resampling one episode gives an interval of no width, which would read as certainty."""
    return shown if summary["episodes"] > 1 else MISSING
