"""Every argument of a `Problem`: those of the source notes' market, and those that terms add."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dermarket.compiled import Floats, frozen
from dermarket.errors import InputError, check_choice
from dermarket.market.arguments import DIMENSIONS, Axes
from dermarket.market.declarations import (
    BY_MEMBER,
    BY_STEP,
    DISPATCH,
    SCALAR,
    Argument,
    Check,
    Decision,
    Values,
    at_least_zero,
    common,
    summed,
)
from dermarket.market.terms import TERMS, first_clash, terms_in

CHARGING = ("surplus", "generation", "grid")


class Unstated(float):
    """A default that can be told from the same number given on purpose."""


def _read_da_price(axes: Axes, given: Any) -> Floats:
    return axes.take("da_price", given, *BY_STEP, broadcast=False)


def _read_probability(axes: Axes, given: Any) -> Floats:
    count = axes.sizes["scenario"]
    odds = np.full(count, 1 / count) if given is None else given
    probability = axes.take("probability", odds, ("scenario",))
    axes.require("probability", probability, probability >= 0, "Give 0 or more.", ("scenario",))
    if abs(probability.sum() - 1) > 1e-6:
        raise InputError(
            f"probability sums to {probability.sum():.9g}, not 1. Divide it by its sum."
        )
    if abs(probability.sum() - 1) > 1e-12 or count == 1:
        return frozen(probability / probability.sum())  # rounded input, such as 0.3333333
    return probability


def _switch(name: str, *words: str) -> Argument:
    """An argument that is True, False or one of `words`."""

    def read(axes: Axes, given: Any) -> bool | str:
        if isinstance(given, bool | np.bool_):
            return bool(given)
        if isinstance(given, str) and given in words:
            return str(given)
        also = "".join(f', or "{word}"' for word in words)
        raise InputError(f"{name} is {given!r}. Give True or False{also}.")

    return Argument(name, SCALAR, pooled=common, reader=read, key=name)


def _read_charging(axes: Axes, given: Any) -> str:
    return check_choice("charging", given, CHARGING)


def _summed_over_batteries(values: Floats, fields: Values) -> Floats:
    return values[fields["storage_capacity"] > 0].sum(keepdims=True)


def _capacity_weighted(values: Floats, fields: Values) -> Floats:
    capacity = fields["storage_capacity"]
    mean = np.average(values, weights=capacity if capacity.any() else None, keepdims=True)
    return np.minimum(mean, 1.0)


def _own(name: str, key: str, pooled: Callable[..., Floats] = summed, **more: Any) -> Argument:
    return Argument(name, BY_MEMBER, pooled=pooled, key=key, **more)


_MWH = at_least_zero("Give 0 MWh or more.")
_COST = at_least_zero("Give a cost of 0 or more.")
_SHARE = Check(lambda v: (v > 0) & (v <= 1), "Give a fraction above 0 and up to 1, such as 0.95.")
_NOTES_ARGUMENTS = (
    Argument(
        "generation",
        (DIMENSIONS,),
        pooled=summed,
        unit="MWh",
        check=at_least_zero("Output cannot be negative; set small night readings to 0."),
        revealed="dispatch",
        heading="Expected output",
    ),
    Argument("da_price", BY_STEP, pooled=common, reader=_read_da_price, revealed="auction"),
    Argument("rt_price", BY_STEP[1:], pooled=common, revealed="settlement"),
    Argument("penalty_price", BY_STEP, pooled=common, revealed="settlement"),
    Argument("probability", (("scenario",),), pooled=common, reader=_read_probability),
    _own("storage_capacity", "battery_mwh", check=_MWH, heading="Battery"),
    _own("initial_charge", "initial_charge_mwh", check=_MWH, heading="Stored at first"),
    _own("max_commitment", "max_commitment_mw", heading="Highest bid"),
    _own("min_commitment", "min_commitment_mw", heading="Lowest bid"),
    _own("max_charge", "battery_mw", _summed_over_batteries, check=_MWH, unlimited=True),
    _own("max_discharge", "battery_mw", _summed_over_batteries, check=_MWH, unlimited=True),
    _own("charge_efficiency", "charge_efficiency", _capacity_weighted, check=_SHARE),
    _own("discharge_efficiency", "discharge_efficiency", _capacity_weighted, check=_SHARE),
    Argument("cycle_cost", SCALAR, pooled=common, check=_COST, key="cycle_cost_per_mwh"),
    Argument("terminal_price", SCALAR, pooled=common, key="terminal_price_per_mwh"),
    Argument("redispatch_cost", SCALAR, pooled=common, check=_COST, key="redispatch_cost_per_mwh"),
    _switch("curtailment", DISPATCH),
    Argument("charging", SCALAR, pooled=common, reader=_read_charging, key="charging"),
    _switch("own_battery_first"),
)
# The term of each argument that the notes' market lacks.
TERM_OF = {argument.name: term.name for term in TERMS.values() for argument in term.arguments}
_DECLARED = (*_NOTES_ARGUMENTS, *(a for term in TERMS.values() for a in term.arguments))
# `generation` comes first, since it sets the size of each dimension.
ARGUMENTS = {a.name: a for a in sorted(_DECLARED, key=lambda argument: -len(argument.dims))}

COMMITMENT, FLOW = Decision("commitment", "commit"), Decision("flow", "dispatch")
SCHEDULE = Decision("schedule", "commit")
DECISIONS = (COMMITMENT, FLOW, SCHEDULE, *(d for term in TERMS.values() for d in term.decisions))


def checked_fields(given: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a problem, from its arguments."""
    axes, later = Axes(given["labels"]), ("max_commitment", "min_commitment")
    fields = {n: a.read(axes, given[n]) for n, a in ARGUMENTS.items() if n not in later}
    initial = fields["initial_charge"]
    fix = "That is above its storage_capacity. Lower the charge or raise the capacity."
    axes.require("initial_charge", initial, initial <= fields["storage_capacity"], fix, ("member",))
    used = fields["market_terms"] = terms_in(fields)
    if found := first_clash({name: name for name in sorted(used)}, fields):
        clash, names = found
        raise InputError(clash.in_problem.format(names))
    fields |= _commitment_limits(axes, given, fields)
    return fields | {f"{dim}s": axes.index(dim) for dim in DIMENSIONS}


def _commitment_limits(axes: Axes, given: dict[str, Any], fields: dict[str, Any]) -> dict[str, Any]:
    highest, lowest = given["max_commitment"], given["min_commitment"]
    capacity, load = fields["storage_capacity"], fields["load"]
    if highest is None:
        deliverable = np.minimum(fields["max_discharge"], capacity * fields["discharge_efficiency"])
        highest = fields["generation"].max(axis=(0, 1)) + deliverable
    if lowest is None or isinstance(lowest, Unstated):
        intake = np.minimum(fields["max_charge"], capacity / fields["charge_efficiency"])
        lowest = 0.0 - (load.max(axis=(0, 1)) + intake) if load.any() else 0.0
    high = ARGUMENTS["max_commitment"].read(axes, highest)
    low = ARGUMENTS["min_commitment"].read(axes, lowest)
    if fields["charging"] == "surplus":
        fix = 'Buying a day ahead needs charging="generation" or "grid"; otherwise give 0 or more.'
        axes.require("min_commitment", low, low >= 0, fix, ("member",))
    fix = "That is below its min_commitment. Raise the one or lower the other."
    axes.require("max_commitment", high, high >= low, fix, ("member",))
    return {"max_commitment": high, "min_commitment": low}
