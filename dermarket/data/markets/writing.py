"""Write a market folder, with a portfolio that explains itself."""

import csv
import os
import shutil
from collections.abc import Callable, Iterable
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from dermarket.data.markets.folder import STEPS_FILE, TABLE_SUFFIXES, files_called
from dermarket.data.markets.history import MEMBER_FRAMES, Market
from dermarket.data.markets.portfolio import Member, NotesKeys, Portfolio, Terms
from dermarket.data.markets.settings import read_settings
from dermarket.errors import InputError
from dermarket.formats.files import FORMAT_VERSION, PathLike, write_reported, write_together

_HEADING = """\
# Edit this file, then run: dermarket compare --data FOLDER
# The version is that of the whole folder, its CSV files included.
"""
_STEPS = """\
# The day-ahead prices came at a finer step than prices.csv has, so `dermarket bid` refuses.
# Import again with --step to choose the step of the bids.
"""
_MEMBERS = """
# One table for each column of generation.csv and load.csv; delete one to leave that member out.
# Output is used as metered, and no member has a battery until you give it one. The keys are:
"""


def check_destination(folder: PathLike, overwrite: bool, sources: Iterable[Any] = ()) -> list[Path]:
    """Return the market files that are already in `folder`, if they may be replaced."""
    if not os.fspath(folder).strip():
        raise InputError("out (--out) is empty. Give the name of a folder.")
    root = Path(os.path.expanduser(folder))
    if not os.path.exists(root):
        return []
    if not root.is_dir():
        raise InputError(f"{root}: is a file. Give out (--out) the name of a folder.")
    tables = ("prices", *MEMBER_FRAMES)
    found = [path for stem in tables for path in files_called(root, stem, TABLE_SUFFIXES)]
    found += files_called(root, "portfolio", (".toml",))
    found += files_called(root, STEPS_FILE, (".toml",))
    inputs = {os.path.realpath(s) for s in sources if isinstance(s, str | os.PathLike)}
    for path in (path for path in found if os.path.realpath(path) in inputs):
        raise InputError(f"{path}: is an input, and would be overwritten. Choose another folder.")
    if found and not overwrite:
        raise InputError(
            f"{root}: already holds {', '.join(path.name for path in found)}. Choose another "
            "folder, or replace them with overwrite=True (--overwrite)."
        )
    return found


def write_market(market: Market, folder: PathLike, overwrite: bool = False) -> list[str]:
    """Write the folder, and return notes. No file is replaced until all new ones are complete."""
    root = Path(os.path.expanduser(folder))
    old = check_destination(root, overwrite)
    text = portfolio_text(market).encode()
    writers: dict[Path, Callable[[Path], object]] = {
        root / f"{name}.csv": partial(_write_table, frame)
        for name, frame in _tables(market).items()
    }
    notes = []
    for path in (path for path in old if _holds_edits(path, market)):
        kept = _unused_name(root)
        writers[kept] = partial(shutil.copyfile, path)
        notes.append(f"Warning: portfolio.toml is new. Its earlier settings are in {kept}.")
    writers[root / "portfolio.toml"] = lambda draft: draft.write_bytes(text)
    if (finer := market.finer_prices) is not None:
        steps = _STEPS + tomli_w.dumps(finer.model_dump())
        writers[root / f"{STEPS_FILE}.toml"] = lambda draft: draft.write_bytes(steps.encode())
    write_together(writers)
    # An old forecast or a gzipped twin would otherwise be read along with the new files.
    for path in old:
        with write_reported(path):
            if not any(path.exists() and path.samefile(new) for new in writers):
                path.unlink()
    return notes


def _tables(market: Market) -> dict[str, pd.DataFrame]:
    """Each table over the history, and on until its last value."""
    tables = {}
    for name, frame in market.with_ahead().frames.items():
        known = np.flatnonzero(frame.notna().any(axis=1))
        rows = frame.iloc[: max(len(market.prices), known.max(initial=0) + 1)]
        tables[name] = rows.dropna(axis=1, how="all") if name == "forecast" else rows
    return tables


def _holds_edits(path: Path, market: Market) -> bool:
    """Tables can be imported again, but a portfolio's settings were typed by hand."""
    if path.name.casefold() != "portfolio.toml":
        return False
    try:
        return read_settings(path, Portfolio) != market.portfolio
    except InputError:
        return True


def _unused_name(root: Path) -> Path:
    names = (root / f"portfolio.old{n if n > 1 else ''}.toml" for n in count(1))
    return next(name for name in names if not os.path.lexists(name))


def _write_table(frame: pd.DataFrame, path: Path) -> None:
    times = np.datetime_as_string(frame.index.tz_convert(None).to_numpy(), "s").tolist()
    form = "%sZ" + ",%.12g" * frame.shape[1] + "\n"
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(["time", *frame.columns])
        for time, row in zip(times, frame.to_numpy(), strict=True):
            file.write((form % (time, *row.tolist())).replace("nan", ""))


def portfolio_text(market: Market) -> str:
    """`portfolio.toml` for a market as it was imported."""
    lines = [f"{_HEADING}format_version = {FORMAT_VERSION}\n"]
    portfolio, live = market.portfolio, []
    for name, field in Terms.model_fields.items():
        if field.description and name in NotesKeys.model_fields:
            lines.append(_line(name, getattr(portfolio, name), field.description))
        elif field.description:
            value = "live" if name == "timing" else getattr(portfolio, name)
            live.append(
                _line(name, value, field.description, name not in portfolio.model_fields_set)
            )
    lines += ["\n# The live market. To set a key, delete the # before it.", *live]
    keys = (f"#   {name:<24}  {field.description}\n" for name, field in Member.model_fields.items())
    lines.append(_MEMBERS + "".join(keys))
    for name, peak in market.with_ahead().generation.max().items():
        heading = tomli_w.dumps({"members": {name: {}}}).strip()
        unset = "min_commitment_mw" not in portfolio.members[str(name)].model_fields_set
        lines.append(
            f"{heading}\n# size_mw = {round(peak, 4)}  # its highest output\nbattery_mwh = 0.0\n"
            f"{'# ' * unset}min_commitment_mw = -inf  # lets a battery buy a day ahead\n"
        )
    return "\n".join(lines)


def _line(name: str, value: Any, meaning: str, unset: bool = False) -> str:
    setting = "# " * unset + tomli_w.dumps({name: value}).strip()
    return f"{setting:<32}  # {meaning}"
