"""The options that settle what a file leaves open, and the errors that ask for them."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dermarket.data.reading.units import known_unit
from dermarket.errors import InputError, check_choice, check_count

# The inputs of a market: one series of prices each, or a series for each member.
PRICE_ROLES = ("da", "rt", "penalty", "da_forecast")
MEMBER_ROLES = ("generation", "forecast", "load")

# Each option's one line of help, in Python and on the command line alike.
OPTIONS = {
    "column": "the column of values",
    "location": "the node, area or meter",
    "timezone": "the zone of times that do not state one, such as Europe/Berlin or UTC+01:00",
    "header_row": "the line that names the columns, counted from 1; 0 if there is none",
    "date_column": "the column of dates, or the columns of their parts",
    "time_column": "the column of times, or of hour or period numbers",
    "time_format": "how the date and then the time are written, such as '%d/%m/%Y %H:%M'",
    "year": "the year of dates that have none, or of a simulated typical year",
    "where": "keep only the rows with this value in this column",
    "day_first": "whether 01/02/2024 is 1 February",
    "hour_ending": "whether a time marks the end of its interval",
    "decimal": "the decimal mark: point or comma",
    "unit": "what the values are in, such as kW, MWh or ct/kWh",
    "cumulative": "whether the values are a meter's running total",
    "duplicates": "which of two values for one interval to take: first, last or mean",
    "negatives": "what large negative output becomes: zero or gap",
    "sheet": "the sheet of a workbook, or the file in a zip archive",
    "encoding": "the code page of text that is not Unicode, such as cp1250",
}
SWITCHES = {
    "day_first": ("day-first", "month-first"),
    "hour_ending": ("hour-ending", "hour-beginning"),
    "cumulative": ("cumulative", "not-cumulative"),
}
NUMBERS = ("header_row", "year")
YEARS = range(1971, 2101)
_CHOICES = {
    "decimal": ("point", "comma", ".", ","),
    "duplicates": ("first", "last", "mean"),
    "negatives": ("zero", "gap"),
}
Names = str | int | Sequence[str | int]


@dataclass(frozen=True)
class Options:
    """How to read one input. `role` is what it is in a market, if it is part of one."""

    role: str = ""
    in_folder: bool = False  # a market folder's format is fixed, so errors offer no option
    column: Names | None = None
    location: Names | None = None
    timezone: Any = None
    header_row: int | None = None
    date_column: Names | None = None
    time_column: str | None = None
    time_format: str | None = None
    year: int | None = None
    where: Mapping[str, Any] | None = None
    day_first: bool | None = None
    hour_ending: bool | None = None
    decimal: str | None = None
    unit: str | None = None
    cumulative: bool | None = None
    duplicates: str | None = None
    negatives: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    notes: list[str] = field(default_factory=list, compare=False)
    # Whether the day comes first, by what the tables read so far have shown under each header.
    orders: dict[tuple[str, ...], set[bool]] = field(default_factory=dict, compare=False)

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), choices)
        for name in SWITCHES:
            if getattr(self, name) not in (None, True, False):
                raise InputError(f"{name} is {getattr(self, name)!r}. Give True or False.")
        if not isinstance(self.where, Mapping | None):
            raise InputError('where must map columns to values, such as {"Sequence": "1"}.')
        if not isinstance(self.encoding, str | None):
            raise InputError(f"encoding is {self.encoding!r}. Give a name such as cp1250.")
        for name in ("time_column", "time_format"):
            if not isinstance(getattr(self, name), str | int | None):
                raise InputError(f"{name} is {getattr(self, name)!r:.60}. Give it as text.")
        if self.header_row is not None:
            check_count("header_row", self.header_row, least=0)
        if self.year is not None and check_count("year", self.year) not in YEARS:
            raise InputError(f"year is {self.year}. Give one from {YEARS[0]} to {YEARS[-1]}.")
        if self.unit is not None:
            known_unit("unit", self.unit)

    @property
    def of_members(self) -> bool:
        """Whether the input holds members' output or load, of which there may be many series."""
        return self.role in MEMBER_ROLES

    def listed(self, option: str) -> list[str]:
        """The names given for an option that takes several."""
        given = getattr(self, option)
        if given is None:
            return []
        several = isinstance(given, Sequence) and not isinstance(given, str)
        return [str(name) for name in (given if several else [given])]

    @property
    def chosen(self) -> list[str]:
        """The columns and locations that were given."""
        return self.listed("column") + self.listed("location")

    def note(self, text: str) -> None:
        """Keep something that was assumed or left out, for the user to read."""
        if text not in self.notes:
            self.notes.append(text)

    def spell(self, option: str, value: Any) -> str:
        """An option as both Python and the command line take it."""
        prefix = f"{self.role}_" if self.role else ""
        if option in SWITCHES:
            flag = SWITCHES[option][not value]
        else:
            text = "=".join(*value.items()) if isinstance(value, dict) else str(value)
            flag = f"{option.replace('_', '-')} {shlex.quote(text)}"
        return f"{prefix}{option}={value!r} (--{prefix.replace('_', '-')}{flag})"

    def named(self, *options: str) -> str:
        """Options' names, as Python and the command line take them."""
        names = (f"{self.role}_{option}".lstrip("_") for option in options)
        return ", ".join(f"{name} (--{name.replace('_', '-')})" for name in names)

    def ask(self, cause: str, option: str, *values: Any, repair: str = "") -> InputError:
        """The error for something left open. `repair` is the fix where there are no options."""
        if self.in_folder:
            fix = repair or "Correct the file"
            return InputError(f"{cause} {fix}, or make the folder with `dermarket import`.")
        if not values:
            return InputError(f"{cause} Settle it with {self.named(option)}.")
        choices = " or ".join(self.spell(option, value) for value in values)
        return InputError(f"{cause} Settle it with {option}: for example, {choices}.")
