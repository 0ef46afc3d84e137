"""The parts from which an argument of `Problem`, and a term of the market, are declared."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from dermarket.compiled import Floats, frozen
from dermarket.market.arguments import DIMENSIONS, Axes

Values = Mapping[str, Any]  # a problem's arguments, or a portfolio's keys, by name
Form = tuple[str, ...]

SCALAR: tuple[Form, ...] = ((),)
BY_MEMBER: tuple[Form, ...] = ((), ("member",))
BY_STEP: tuple[Form, ...] = (("time",), ("scenario", "time"))
DISPATCH = "dispatch"  # the `curtailment` under which spill is a decision


def common(values: Any, fields: Values) -> Any:
    """The pooling of what all members share."""
    return values


def summed(values: Floats, fields: Values) -> Floats:
    """The pooling of an amount, such as energy or a limit on it."""
    return values.sum(axis=-1, keepdims=True)


def output_weighted(values: Floats, fields: Values) -> Floats:
    """The pooling of a rate on output: its weighted mean in each step, or 0 with no output."""
    output = fields["generation"]
    total = summed(output, fields)
    return summed(values * output, fields) / np.where(total > 0, total, 1.0)


class Check(NamedTuple):
    """What every value must satisfy, and how to mend one that does not."""

    holds: Callable[[Floats], Any]
    fix: str


def at_least_zero(fix: str) -> Check:
    return Check(lambda values: values >= 0, fix)


@dataclass(frozen=True)
class Argument:
    """An argument of `Problem`."""

    name: str
    forms: tuple[Form, ...]  # the dimensions that it may be given over; it is kept over the last
    _: KW_ONLY
    pooled: Callable[[Any, Values], Any]  # from the members' values to those of their pool
    neutral: float | None = None  # the value at which a term's argument changes nothing
    unit: Literal["MWh", "per MWh", ""] = ""
    unlimited: bool = False  # whether it is a limit, which None or infinity lifts
    check: Check | None = None
    reader: Callable[[Axes, Any], Any] | None = None  # for a value that is not plain numbers
    # When a step's value appears in live play: at the auction, before its dispatch or after it.
    revealed: Literal["always", "auction", "dispatch", "settlement"] = "always"
    key: str = ""  # the portfolio's key that gives it
    derive: Callable[[Values], Floats] | None = None  # or else from the keys and `da_price`
    heading: str = ""  # its column in a notebook's table of members

    def __post_init__(self) -> None:
        if "member" in self.dims and self.pooled is common:
            raise TypeError(f"{self.name} varies by member, so say how it is pooled.")
        if (self.derive or self.dims[:2] == DIMENSIONS[:2]) and self.revealed == "always":
            raise TypeError(f"{self.name} may differ by scenario, so say when it is revealed.")
        if self.key and () not in self.forms:
            raise TypeError(f"{self.name} has a key, so its forms must start with *SCALAR.")
        if self.pooled is output_weighted and self.revealed not in ("dispatch", "settlement"):
            raise TypeError(f"Pooled, {self.name} depends on output, so reveal it no earlier.")

    @property
    def dims(self) -> Form:
        return self.forms[-1]

    def read(self, axes: Axes, given: Any) -> Any:
        """The checked value: a float, or a read-only array over `dims`."""
        if self.reader is not None:
            return self.reader(axes, given)
        if self.unlimited and isinstance(given, list | tuple):
            given = [np.inf if value is None else value for value in given]
        if given is None and (self.unlimited or self.neutral is not None):
            return self.filled(axes.sizes, np.inf if self.unlimited else self.neutral)
        values = axes.take(self.name, given, *self.forms, finite=not self.unlimited)
        if self.check is not None:
            axes.require(self.name, values, self.check.holds(values), self.check.fix, self.dims)
        return values if self.dims else float(values)

    def filled(self, sizes: Mapping[str, int], value: Any) -> Any:
        """`value` everywhere. Zeros take no memory until they are written to."""
        if value is None or not self.dims:
            return value
        shape = [sizes[dim] for dim in self.dims]
        return frozen(np.full(shape, value) if value else np.zeros(shape))

    def as_series(self, values: Floats) -> Floats:
        """Values over `dims` as over (scenario, time, member), with length 1 along the others."""
        return np.expand_dims(values, [k for k, d in enumerate(DIMENSIONS) if d not in self.dims])


@dataclass(frozen=True)
class Key:
    """A key of `portfolio.toml`. One that ends in `_mw` is read as MWh a step."""

    name: str
    meaning: str  # the comment beside it in a file that `import` writes
    _: KW_ONLY
    per_member: bool = False
    kind: Any = float
    default: Any = 0.0
    least: float | None = None
    most: float | None = None


class Column(NamedTuple):
    """Columns of a market folder."""

    table: str  # "prices", or a table of its own with a column for each member
    name: str  # the column of "prices"
    unit: str


class Entry(NamedTuple):
    """An entry of the ledger, and the kernel that gives its money in one step.

    For the payer "member" that is `money(terms, asset, step)`. For "party" it is
    `money(terms, step)`, on the sums of the members that settle together, who share it in
    proportion to their imbalance. The term's scalars are in `terms`, and its arrays in `step`.
    """

    name: str
    payer: Literal["member", "party"]
    money: Callable[..., float]
    meaning: str


class Decision(NamedTuple):
    """A field of `Plan`, and a block of the action on its kind of turn."""

    name: str
    turn: Literal["commit", "dispatch"]

    @property
    def dims(self) -> Form:
        """What is decided a day ahead is the same in every scenario."""
        return DIMENSIONS[1:] if self.turn == "commit" else DIMENSIONS


class Clash(NamedTuple):
    """A setting that a term cannot go with. In each message, {} stands for the term."""

    setting: str
    holds: Callable[[Values], bool]
    in_problem: str
    in_portfolio: str = ""  # needless if no portfolio can have it


SPILL_BY_PRICE = Clash(
    "curtailment=True",
    lambda given: given["curtailment"] is True,
    '{} cannot go with curtailment=True, which spills by price alone. Give curtailment="dispatch".',
)
SURPLUS_CHARGING = Clash(
    'charging="surplus"',
    lambda given: given["charging"] == "surplus",
    '{} cannot go with charging="surplus", under which members only sell. '
    'Give charging="generation" or "grid".',
    '{} cannot go with charging = "surplus", under which members only sell. '
    'Set charging = "grid" or "generation".',
)
OWN_BATTERY_FIRST = Clash(
    "own_battery_first=True",
    lambda given: given["own_battery_first"],
    "{} cannot go with own_battery_first, whose duty is stated on output with no load and no "
    "spill. Give own_battery_first=False.",
    "own_battery_first cannot go with {}. Set own_battery_first = false.",
)


@dataclass(frozen=True)
class Term:
    """All that the package must know about something that the source notes' market lacks.

    A problem uses it if one of its `arguments` is not neutral. A portfolio does if the first of
    its `keys` is not at the default, and is then played live.
    """

    name: str  # that of its first argument
    meaning: str
    _: KW_ONLY
    format_version: int  # the first version of saved files that holds it
    arguments: tuple[Argument, ...] = ()
    used_if: Callable[[Values], bool] | None = None  # for a new form of a notes' argument
    keys: tuple[Key, ...] = ()
    columns: tuple[Column, ...] = ()
    clashes: tuple[Clash, ...] = ()
    entries: tuple[Entry, ...] = ()
    decisions: tuple[Decision, ...] = ()

    def __post_init__(self) -> None:
        if self.entries:  # spill by price is in no step's `spill`, so money would miss it
            object.__setattr__(self, "clashes", (SPILL_BY_PRICE, *self.clashes))
        by_party = any(entry.payer == "party" for entry in self.entries)
        if by_party and any(a.pooled not in (common, summed) for a in self.arguments):
            raise TypeError(f"A party pays {self.name}, so its arguments must be common or summed.")

    @property
    def series(self) -> tuple[Argument, ...]:
        """The arrays that its money reads. They are fields of a step, and observed."""
        return tuple(argument for argument in self.arguments if argument.dims and self.entries)

    def is_used(self, fields: Values) -> bool:
        """Whether a problem with these fields uses it."""
        if self.used_if is not None:
            return self.used_if(fields)
        return any(
            fields[a.name] is not None if a.neutral is None else np.any(fields[a.name] != a.neutral)
            for a in self.arguments
        )
