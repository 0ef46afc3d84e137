"""Which timing a portfolio plays, and the combinations of its keys that cannot be played."""

from collections.abc import Mapping
from typing import Any

from dermarket.data.markets.portfolio import Portfolio, Terms
from dermarket.data.markets.settings import check_settings
from dermarket.errors import InputError
from dermarket.market.declarations import DISPATCH
from dermarket.market.terms import TERMS, first_clash

# What the keys of live timing amount to under the notes' timing.
UNDER_NOTES: Mapping[str, Any] = {
    "episode_days": 1,
    "da_price_known": True,
    "imbalance_price_known": True,
    "bid_levels": 1,
}


def live_terms(portfolio: Portfolio, load: bool) -> dict[str, str]:
    """The terms that the portfolio uses, each with the word for it that the user wrote."""
    used = {"load": "load"} if load else {}
    for name, key in ((name, term.keys[0]) for name, term in TERMS.items() if term.keys):
        tables = portfolio.members.values() if key.per_member else [portfolio]
        if any(getattr(table, key.name) != key.default for table in tables):
            used[name] = key.name
    return used


def timing_of(portfolio: Portfolio, load: bool) -> str:
    """The timing as stated, or else live if one of the portfolio's terms needs it."""
    return portfolio.timing or ("live" if live_terms(portfolio, load) else "notes")


def retimed(name: str, portfolio: Portfolio, load: bool, asked: Mapping[str, Any]) -> Portfolio:
    """The portfolio with `timing` and the keys of live timing as `asked`; None changes nothing."""
    given = {key: _plain(value) for key, value in asked.items() if value is not None}
    checked = check_settings(name, given, Terms)
    changes = {key: getattr(checked, key) for key in given}
    if timing_of(portfolio, load) == "live":
        changes.setdefault("timing", "live")  # even if its offer curve was the only reason
    changed = portfolio.model_copy(update=changes)
    if timing_of(changed, load) == "notes":
        idle = [k for k, usual in UNDER_NOTES.items() if changes.get(k, usual) != usual]
        if idle:
            raise InputError(
                f"{name}: {' and '.join(idle)} can be set only under live timing. Give "
                'timing="live" (or --timing live) too.'
            )
        # They describe the notes' timing as it is, so must not carry over to a later change.
        return changed.model_copy(
            update=portfolio.model_dump(include=set(UNDER_NOTES) - {"bid_levels"})
        )
    return changed


def check_playable(name: str, portfolio: Portfolio, load: bool) -> None:
    """Refuse keys that cannot go together, with the fix in the portfolio's own words."""
    used, timing = live_terms(portfolio, load), timing_of(portfolio, load)
    if used and timing == "notes":
        raise InputError(
            f'{name}: timing "notes" cannot play {" and ".join(used.values())}, which the source '
            'notes\' market lacks. Give timing "live" and a -v1 environment, or do without '
            f"{'them' if len(used) > 1 else 'it'}."
        )
    settings = dict(portfolio)
    if timing == "live" and portfolio.curtailment:
        settings["curtailment"], used["curtailment"] = DISPATCH, "curtailment"
    if found := first_clash(used, settings):
        clash, keys = found
        raise InputError(f"{name}: {(clash.in_portfolio or clash.in_problem).format(keys)}")


def _plain(value: Any) -> Any:
    return value.item() if hasattr(value, "item") and not getattr(value, "ndim", 0) else value
