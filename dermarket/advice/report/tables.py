"""A valuation as headings and rows, for the terminal, the report and notebooks alike."""

from typing import Any

from dermarket.advice.report.sentences import ALONE, megawatt_hours, money_spec
from dermarket.scoring.report.layout import TextTable
from dermarket.scoring.report.sentences import Summary
from dermarket.scoring.report.wording import interval_of, number, printable

WORTH = ("storage", "perfect_information", "stochastic_solution")
INTERVAL = "95% interval"


def all_tables(summary: Summary) -> list[TextTable]:
    """Every table that has something to say."""
    joint = joint_rules(summary)
    found = [rule_table(summary), *(member_table(summary, rule) for rule in joint)]
    found += [worth_table(summary), sweep_table(summary)]
    return [table for table in found if table.rows]


def joint_rules(summary: Summary) -> list[str]:
    """The rules under which there is somebody to join."""
    return [rule for rule in summary["rules"] if rule != ALONE and summary["members"] > 1]


def rule_table(summary: Summary) -> TextTable:
    """The portfolio's profit under each rule, and its gain over trading alone."""
    money = money_spec(summary)
    rows = [
        [rule, number(row["profit"], money)]
        + (["", ""] if rule == ALONE else _cells(row, "gain", "+" + money))
        for rule, row in summary["rules"].items()
    ]
    return TextTable(("Rule", "Profit", "Gain", INTERVAL), rows)


def member_table(summary: Summary, rule: str) -> TextTable:
    """Each member's money under one rule and alone, and then their sums."""
    money, whole = money_spec(summary), summary["rules"][rule]
    total = whole | {"earnings": whole["profit"], "alone": summary["rules"][ALONE]["profit"]}
    rows = [
        [
            printable(name),
            *(number(row[key], money) for key in ("alone", "earnings")),
            *_cells(row, "gain", "+" + money),
        ]
        for name, row in (*whole["members"].items(), ("All members", total))
    ]
    return TextTable((f"Under {rule}", "Alone", "Joined", "Gain", INTERVAL), rows)


def worth_table(summary: Summary) -> TextTable:
    """The values of storage, perfect information and the stochastic solution."""
    money = money_spec(summary)
    rows = [[label(name), *_cells(summary, name, money)] for name in WORTH]
    return TextTable((f"Under {summary['rule']}", "Value a day", INTERVAL), rows)


def sweep_table(summary: Summary) -> TextTable:
    """What each size of battery adds: in all a day, and for each of its MWh a year."""
    rows = [
        [
            megawatt_hours(row["battery_mwh"]),
            number(row["storage"], money_spec(summary)),
            *_cells(row, "per_mwh_year", ",.0f"),
            number(row["marginal_per_mwh_year"], ",.0f"),
        ]
        for row in summary["sweep"][1:]
    ]
    return TextTable(("Batteries", "Value a day", "Per MWh a year", INTERVAL, "Marginal"), rows)


def label(name: str) -> str:
    """One of `WORTH`, in words."""
    return name.replace("_", " ").capitalize()


def _cells(row: dict[str, Any], key: str, spec: str) -> list[str]:
    return [number(row[key], spec), interval_of(row, key, spec)]
