"""A suite's summary as sentences and rows, for the terminal, the report and notebooks alike."""

from typing import Any

from dermarket.formats.html import html_card
from dermarket.scoring.jobs import FORECAST
from dermarket.scoring.report.layout import TextTable, paragraphs, text_table
from dermarket.scoring.report.sentences import Summary, urgent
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
from dermarket.scoring.statistics import FEWEST_DAYS, FEWEST_EPISODES, enough


def ranked(summary: Summary) -> dict[str, dict[str, Any]]:
    """The methods from the highest score down, and then those that have none."""
    rows = summary["policies"].items()
    return dict(sorted(rows, key=lambda item: (item[1]["score"] is None, -(item[1]["score"] or 0))))


def title(summary: Summary) -> str:
    """What was played."""
    tasks, cards = counted(len(summary["tasks"]), "task"), summary["tasks"].values()
    if summary["whole_suite"]:
        return f"The whole suite: {tasks}, on all their test days"
    days = counted(sum(card["days"] for card in cards), f"{next(iter(cards))['split']} day")
    return f"Not the whole suite: {tasks} (it has {summary['suite_tasks']}), on {days}"


def about(summary: Summary) -> str:
    """The release, whose catalogue the suite is."""
    return f"Scored by dermarket {summary['version']}"


def findings(summary: Summary) -> list[str]:
    """The result in a few sentences."""
    best, row = next(iter(ranked(summary).items()))
    count = len(summary["tasks"])
    where = "the whole suite" if summary["whole_suite"] else f"{counted(count, 'task')} as chosen"
    if row["score"] is None:
        return [f"No method has a score on all of {where}."]
    found = [
        f"{printable(best)} scores highest on {where}, with {number(row['score'], SCORE)} "
        f"(95% interval {interval_of(row, 'score', SCORE)}).",
        "On each task, 0 is bidding the forecast and 1 is hindsight, which no policy can reach.",
    ]
    if summary["differences"]:
        pair = summary["differences"][0]
        verdict = "is" if pair["significant"] else "is not"
        found.append(f"Its lead over {printable(pair['second'])} {verdict} significant.")
    for name, other in summary["policies"].items():
        if other["missing"]:
            played = f"{len(other['tasks'])} of the {counted(count, 'task')}"
            found.append(f"{printable(name)} has no aggregate, since it has a score on {played}.")
    return found


def notes(summary: Summary) -> list[str]:
    """What a reader must know before quoting the figures."""
    found = []
    if not summary["whole_suite"]:
        found.append(
            "These are not the suite's scores, which are on every task's test days. Compare them "
            "only with scores on the same tasks and days."
        )
    for name, row in summary["policies"].items():
        tasks_by_reason: dict[str, list[str]] = {}
        for task, reason in row["missing"].items():
            tasks_by_reason.setdefault(reason, []).append(task)
        found += [
            f"{name} has no score on {', '.join(t)}. {why}" for why, t in tasks_by_reason.items()
        ]
    found.append(
        "A score is the mean over tasks, and its interval covers the choice of days and of runs. "
        "For a method with one run, it says nothing of how another training seed would do."
    )
    if few := [
        name for name, c in summary["tasks"].items() if not enough(c["days"], c["episodes"])
    ]:
        found.append(
            f"With fewer than {FEWEST_DAYS} days or {FEWEST_EPISODES} episodes on "
            f"{', '.join(few)}, the intervals are too narrow, and no difference is called "
            "significant."
        )
    for name, card in summary["tasks"].items():
        found += [f"{name}: {note}" for note in urgent(card)]
    return found


def score_table(summary: Summary) -> TextTable:
    """The aggregate scores."""
    rows = [
        [
            printable(name),
            number(row["score"], SCORE),
            "" if name == FORECAST else interval_of(row, "score", SCORE),
            f"{len(row['tasks'])} of {len(summary['tasks'])}",
            _run_counts(row),
        ]
        for name, row in ranked(summary).items()
    ]
    score = "Score" if summary["whole_suite"] else "Partial score"
    return TextTable(("Method", score, "95% interval", "Tasks", "Runs"), rows)


def task_table(summary: Summary) -> TextTable:
    """Each method's score on each task. The forecast's is 0 on all."""
    methods = {name: row["tasks"] for name, row in ranked(summary).items() if name != FORECAST}
    rows = [
        [printable(task), *(number(scores.get(task), SCORE) for scores in methods.values())]
        for task in summary["tasks"]
    ]
    return TextTable(("Task", *map(printable, methods)), rows)


def difference_table(summary: Summary, neighbours_only: bool = False) -> TextTable:
    """Paired differences in score: of every pair, or of each method and the next below it."""
    order = list(ranked(summary))
    rows = [
        [
            f"{printable(pair['first'])} over {printable(pair['second'])}",
            number(pair["difference"], f"+{SCORE}"),
            interval(pair["low"], pair["high"], f"+{SCORE}"),
            number(pair["chance_better"], SHARE),
        ]
        for pair in summary["differences"]
        if not neighbours_only or order.index(pair["second"]) == order.index(pair["first"]) + 1
    ]
    return TextTable(("On paired days", "Gain", "95% interval", "Chance better"), rows)


def games_table(summary: Summary) -> TextTable:
    """What each task is, so that a reader can tell whether two results are of the same."""
    rows = [
        [
            printable(name),
            "{rule}, {pricing}, {timing}".format(**card),
            str(card["days"]),
            card["fingerprint"],
        ]
        for name, card in summary["tasks"].items()
    ]
    return TextTable(("Task", "Rule, pricing, timing", "Days", "Data fingerprint"), rows)


def as_text(summary: Summary) -> str:
    """The result for a terminal."""
    tables = [score_table(summary), task_table(summary), difference_table(summary, True)]
    drawn = [text_table(table) for table in tables if table.rows and len(table.header) > 1]
    ending = (paragraphs(findings(summary)), paragraphs(summary["notes"]))
    return "\n\n".join([f"{title(summary)}\n{about(summary)}", *drawn, *ending])


def as_html(summary: Summary) -> str:
    """The result for a notebook."""
    tables = (score_table(summary).as_html(), task_table(summary).as_html())
    return html_card(title(summary), *tables, notes=[*findings(summary), *summary["notes"]])


def _run_counts(row: dict[str, Any]) -> str:
    counts = sorted({len(scores) for scores in row["runs"].values()})
    return " to ".join(map(str, dict.fromkeys(counts[:1] + counts[-1:]))) or MISSING
