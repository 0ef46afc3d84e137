"""Columns of cells, kept compact so that a large file costs little more than its size."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dermarket.compiled import Flags, Floats
from dermarket.data.reading.names import find, key
from dermarket.errors import InputError

Ints = NDArray[np.int64]
Row = tuple[int, list[str]]  # its line in the file, and its cells

MAX_COLUMNS = 20_000
MAX_CELLS = 120_000_000

_UNIT_COLUMN = re.compile("units?(ofmeasure)?|uom|einheit|eenheid|enhe[dt]|unit[éeàa]|unidade?")


def check_cells(place: str, cells: int, columns: int = 0) -> None:
    """Refuse a table that is too large."""
    if cells > MAX_CELLS or columns > MAX_COLUMNS:
        raise InputError(
            f"{place}: is too large. The limit is {MAX_CELLS:,} cells and {MAX_COLUMNS:,} columns. "
            "Split the file, or leave out what you do not need."
        )


def tidy(cell: str) -> str:
    """A cell trimmed, with plain spaces and digits for no-break and full-width ones."""
    return (cell if cell.isascii() else unicodedata.normalize("NFKC", cell)).strip()


def pack(cells: Sequence[str]) -> str:
    """Cells as one block of text."""
    block = "\n".join(cells)
    if block.count("\n") >= len(cells):
        return "\n".join(cell.replace("\n", " ") for cell in cells)
    return block


@dataclass(frozen=True, eq=False)
class Column:
    """Cells as blocks of text with a cell on each line; or `numbers`, from a data frame."""

    name: str
    blocks: list[str] = field(default_factory=list)
    numbers: Floats | None = None

    def texts(self) -> Iterator[str]:
        """The blocks of text."""
        if self.numbers is None:
            return iter(self.blocks)
        parts = (self.numbers[k : k + 1000].tolist() for k in range(0, len(self.numbers), 1000))
        return ("\n".join("" if v != v else f"{v:.15g}" for v in part) for part in parts)

    @cached_property
    def coded(self) -> tuple[Ints, list[str]]:
        """Each row's position among the distinct cells, and those cells, trimmed."""
        seen: dict[str, int] = {}
        blocks = (block.split("\n") for block in self.texts())
        parts = (np.array([seen.setdefault(c, len(seen)) for c in cells]) for cells in blocks)
        codes = np.concatenate(list(parts))
        merged, cells = pd.factorize(np.array(list(map(tidy, seen)), dtype=object))
        return merged[codes], cells.tolist()

    def cells(self) -> NDArray[Any]:
        """Every cell, trimmed."""
        codes, cells = self.coded
        return np.array(cells, dtype=object)[codes]

    @cached_property
    def sample(self) -> list[str]:
        """The first few cells that are not empty."""
        for block in self.texts():
            if cells := [tidy(cell) for cell in block.split("\n", 20)[:20] if cell.strip()]:
                return cells
            if found := re.search(r"\S.*", block):
                return [tidy(found[0])]
        return []

    def cell(self, row: int) -> str:
        """One cell, for a message."""
        codes, cells = self.coded
        return cells[codes[row]][:80]

    def take(self, keep: Flags) -> "Column":
        """The rows where `keep` is true."""
        if self.numbers is not None:
            return replace(self, numbers=self.numbers[keep])
        blocks, first = [], 0
        for block in self.blocks:
            part = keep[first : first + block.count("\n") + 1]
            first += len(part)
            if part.all():
                blocks.append(block)
            elif part.any():
                blocks.append("\n".join(compress(block.split("\n"), part.tolist())))
        return replace(self, blocks=blocks)


@dataclass(frozen=True, eq=False)
class CellTable:
    """One file, sheet or data frame, from below its header."""

    place: str
    columns: list[Column]
    lines: Ints  # where each row is in the file
    title: str = ""  # the text above the header
    separator: str = ""
    sheet: str = ""
    remarks: str = ""  # the text of other rows that are no data, such as footnotes
    daily: bool = False  # only its title has a date

    @cached_property
    def keys(self) -> tuple[str, ...]:
        """The header, however it is spelt."""
        return tuple(key(column.name) for column in self.columns)

    @cached_property
    def unit_columns(self) -> list[Column]:
        """The columns that give each row's unit."""
        return [column for column in self.columns if _UNIT_COLUMN.fullmatch(key(column.name))]

    def called(self, name: object) -> Column | None:
        """The first column that has this name, in any spelling."""
        found = find(name, [column.name for column in self.columns])
        return next((column for column in self.columns if column.name in found), None)

    def at(self, row: int) -> str:
        """The place of a row, for a message."""
        return f"{self.place}, {'line' if self.separator else 'row'} {self.lines[row]}"

    def take(self, keep: Flags) -> "CellTable":
        """The rows where `keep` is true."""
        if keep.all():
            return self
        columns = [column.take(keep) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[keep])
