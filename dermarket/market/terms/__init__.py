"""The terms of the market. Each module here declares one, as `TERM`, and needs no other mention."""

import pkgutil
from collections.abc import Iterable, Mapping
from importlib import import_module

from dermarket.errors import InputError
from dermarket.market.declarations import Clash, Term, Values


def _declared() -> dict[str, Term]:
    """Older terms come first, so that a new one moves no released entry or field."""
    modules = (
        import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)
    )
    terms = sorted((module.TERM for module in modules), key=lambda t: (t.format_version, t.name))
    return {term.name: term for term in terms}


TERMS = _declared()
TERM_SERIES = {argument.name: argument for term in TERMS.values() for argument in term.series}
TERM_ENTRIES = {entry.name: entry for term in TERMS.values() for entry in term.entries}

# Whatever plans says which terms it knows, and most start from one of these two sets.
# The terms of trade in energy alone. The list is closed: a new term is unknown until it is named.
ENERGY_TERMS = frozenset(
    {"da_price", "bid_prices", "load", "curtailment", "max_export", "max_import", "price_impact"}
)
# What can be known by calling settlement or a solver: also any term that adds only money.
PRICED_TERMS = ENERGY_TERMS | {n for n, t in TERMS.items() if t.entries and not t.decisions}


def terms_in(fields: Values) -> frozenset[str]:
    """The names of the terms that a problem with these fields uses."""
    return frozenset(name for name, term in TERMS.items() if term.is_used(fields))


def first_clash(used: Mapping[str, str], settings: Values) -> tuple[Clash, str] | None:
    """A clash of `used` terms with `settings`, and those terms in the words that `used` gives."""
    for clash in (clash for name in used for clash in TERMS[name].clashes):
        if clash.holds(settings):
            return clash, " and ".join(w for n, w in used.items() if clash in TERMS[n].clashes)
    return None


def refuse_unknown(planner: str, known: frozenset[str], used: Iterable[str], fix: str = "") -> None:
    """Raise if `planner` would have to ignore one of the `used` terms."""
    if unknown := " and ".join(sorted(set(used) - known)):
        raise InputError(f"{planner} does not know {unknown}. {fix or f'Do without {unknown}.'}")
