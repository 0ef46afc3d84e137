"""What a valuation found, and what a reader must know before quoting it."""

from typing import Any

from dermarket.scoring.report.sentences import Summary
from dermarket.scoring.report.wording import (
    counted,
    decimals_for,
    estimate_of,
    in_currency,
    interval,
    number,
    printable,
)
from dermarket.scoring.statistics import FEWEST_DAYS, FEWEST_EPISODES

ALONE = "individual"
NAMED = 3
DEFINITIONS = (
    "Storage is the policy's profit less its profit with no batteries. Perfect information is "
    "hindsight's profit less the policy's: no better forecast or policy can add more. The "
    "stochastic solution is the policy's profit less what it earns if it bids as though the mean "
    "of its scenarios were certain."
)
SHARING = (
    "Alone, a member plays the same policy under rule individual. Under pooled, the gain is shared "
    "by size. Under shared and peer, each member is paid for its part of the joint plan, and "
    "trades halfway between the surplus and the penalty price."
)
YEARLY = (
    "A year is 365 days like these, before the cost of buying and running a battery. Marginal is "
    "what each MWh beyond the size above adds."
)


def title(summary: Summary) -> str:
    """What was played."""
    source = printable(summary["task"]) + " (synthetic)" * summary["synthetic"]
    game = ", ".join(f"{key} {summary[key]}" for key in ("policy", "pricing", "timing"))
    return f"{source}: {counted(summary['members'], 'member')}, {game}"


def money_spec(summary: Summary) -> str:
    """The format for money a day. Differences are the subject, so they set the decimals."""
    gains = [row["gain"] for row in summary["rules"].values()]
    gains += [summary["storage"], summary["perfect_information"]]
    return f",.{decimals_for(max(map(abs, gains)))}f"


def megawatt_hours(size: float) -> str:
    return f"{size:,.10g} MWh"


def findings(summary: Summary) -> list[str]:
    """The result in a few sentences, the one that matters most first."""
    if summary["members"] == 1:
        return [*_storage(summary), "A lone member has nobody to join, so it gains 0."]
    return [*_joining(summary), *_storage(summary)]


def notes(summary: Summary) -> list[str]:
    """Definitions, and then warnings."""
    return [DEFINITIONS, *[SHARING] * (summary["members"] > 1), YEARLY, *warnings(summary)]


def warnings(summary: Summary) -> list[str]:
    """What may make these figures mislead."""
    days = summary["dates"]
    months = len({day[5:7] for day in days})
    found = {
        "Under the notes' timing, the policy sees prices that no real trader can. For figures to "
        "invest on, give --timing live.": summary["timing"] == "notes",
        "Rule pooled joins the members' batteries and grid connections too, as on one site. Under "
        "shared and peer, each keeps its own.": (
            "pooled" in summary["rules"] and summary["members"] > 1
        ),
        'Batteries charge only from surplus over the bid. With charging = "grid" they can buy.': (
            summary["charging"] == "surplus"
        ),
        "Each episode starts with the initial charge for free, which flatters storage unless "
        "terminal_price_per_mwh prices it.": summary["initial_charge_mwh"] > 0,
        "More storage earned less at some size. A battery can stay idle, so that is the policy's "
        "bad luck, often on one day of extreme prices. Give more --days.": any(
            row["marginal_per_mwh_year"] < 0 for row in summary["sweep"][1:]
        ),
        f"With fewer than {FEWEST_DAYS} days or {FEWEST_EPISODES} episodes the intervals are too "
        "narrow to rely on. Give more --days.": not summary["enough_days"],
        f"The days fall in only {counted(months, 'month')} of the year, so the yearly figures miss "
        "the other seasons.": months < 6,
        f"The days include {counted(summary['training_days'], 'training day')}, which the policy "
        "may have learned from.": summary["training_days"],
        f"Hindsight was not proven best in {counted(summary['hindsight_cut_short'], 'episode')}, "
        "so perfect information may be worth more. Raise --time-limit.": (
            summary["hindsight_cut_short"]
        ),
    }
    return [text for text, applies in found.items() if applies]


def _joining(summary: Summary) -> list[str]:
    joint = [name for name in summary["rules"] if name != ALONE]
    if not joint:
        return []
    rule = summary["rule"] if summary["rule"] in joint else joint[-1]
    row = summary["rules"][rule]
    verb = "gain" if row["gain"] >= 0 else "lose"
    found = [
        f"By joining under rule {rule}, the members {verb} "
        f"{_amount(summary, row, 'gain', 'a day', flip=row['gain'] < 0)}."
    ]
    for name in joint:
        members = summary["rules"][name]["members"]
        if losers := [member for member, own in members.items() if own["better_alone"]]:
            sure = [summary["enough_days"] and members[m]["gain_high"] < 0 for m in losers]
            doubt = "" if all(sure) else f", though {'for some ' * any(sure)}that may be luck"
            found.append(f"Under {name}, {_listed(losers)} would be better off alone{doubt}.")
    return found if len(found) > 1 else [*found, "No member would be better off alone."]


def _storage(summary: Summary) -> list[str]:
    size, under = summary["battery_mwh"], f"Under rule {summary['rule']},"
    if size:
        worth = _amount(summary, summary, "storage", "a day")
        return [f"{under} the {megawatt_hours(size)} of batteries add {worth}."]
    if len(summary["sweep"]) == 1:
        return ["The portfolio has no battery."]
    first = summary["sweep"][1]
    worth = _amount(summary, first, "per_mwh_year", "per MWh a year", spec=",.0f")
    return [
        f"{under} a first {megawatt_hours(first['battery_mwh'])} of batteries would add {worth}."
    ]


def _amount(
    summary: Summary, row: dict[str, Any], key: str, per: str, flip: bool = False, spec: str = ""
) -> str:
    spec = spec or money_spec(summary)
    mean, *ends = (-value if flip else value for value in estimate_of(row, key))
    low, high = sorted(ends)
    doubt = ", so it may be luck" if low < 0 < high else ""
    money = in_currency(number(mean, spec), summary["currency"])
    return f"{money} {per} (95% interval {interval(low, high, spec)}{doubt})"


def _listed(names: list[str]) -> str:
    shown = [printable(name) for name in names[:NAMED]]
    shown += [f"{len(names) - NAMED} more"] * (len(names) > NAMED)
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))
