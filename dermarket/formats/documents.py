"""A saved document: one dataset with a kind and a format version, as netCDF or JSON."""

import errno
import json
import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dermarket.errors import InputError
from dermarket.formats.files import (
    FORMAT_VERSION,
    MAX_VALUES,
    PathLike,
    atomic_path,
    check_format_version,
    memory_reported,
    write_text,
)
from dermarket.formats.labels import restored, storable
from dermarket.formats.size_checks import MAX_JSON_BYTES, MAX_JSON_VALUES, check_json_size
from dermarket.formats.text import decode, read_bytes

NEWEST_VERSION = 3
MAX_NETCDF_VALUES = 8 * MAX_VALUES

_NETCDF_STARTS = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_DAMAGE = (
    ArithmeticError,
    AttributeError,
    IndexError,
    KeyError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)
_SAVE_AGAIN = "Give a file that dermarket saved, or save it again."


def write_document(
    path: PathLike, kind: str, dataset: xr.Dataset, version: int = FORMAT_VERSION
) -> None:
    """Write `dataset` atomically, in the format that the suffix names.

    Attributes may be anything that JSON can hold, and labels anything that `storable` takes.
    Give the oldest `version` that holds the content, so that earlier releases can open it.
    """
    suffix = check_suffix(path)
    header = {"kind": kind, "format_version": version}
    groups = {
        "coords": {name: _stored(name, array) for name, array in dataset.coords.items()},
        "variables": {name: _stored(name, array) for name, array in dataset.data_vars.items()},
    }
    attributes = _plain(dataset.attrs)
    if suffix == ".nc":
        header["attributes"] = json.dumps(attributes)
        with atomic_path(path) as temporary:
            _write_netcdf(xr.Dataset(groups["variables"], groups["coords"], header), temporary)
        return
    count = sum(variable.size for variable in dataset.variables.values())
    _check_values(path, count, MAX_JSON_VALUES, "Save it as netCDF (.nc).")
    entries = {key: {n: _entry(v) for n, v in group.items()} for key, group in groups.items()}
    content = header | {"attributes": attributes} | entries
    write_text(path, json.dumps(content, allow_nan=False) + "\n")


def _write_netcdf(stored: xr.Dataset, path: Path) -> None:
    try:
        stored.to_netcdf(path, engine="netcdf4")
    except (OSError, RuntimeError) as error:
        # The library calls a full disk "HDF error" or "Permission denied", so ask the system.
        with path.open("ab") as file:
            file.write(bytes(1 << 20))
        raise OSError(errno.EIO, str(error)) from error


def read_document(path: PathLike) -> tuple[str, xr.Dataset]:
    """The kind and the dataset that `write_document` was given."""
    return _read_netcdf(path) if is_netcdf(path) else document_from_json(path, read_json(path))


def check_suffix(path: PathLike) -> str:
    """Return ".nc" or ".json", whichever `path` ends in."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".nc", ".json"):
        raise InputError(f"{path}: the format is not known. End the name in .nc or .json.")
    return suffix


def is_netcdf(path: PathLike) -> bool:
    """Whether `path` is a netCDF file, going by its content."""
    try:
        if not (located := Path(os.path.expanduser(path))).is_file():
            return False
        with located.open("rb") as file:
            return file.read(4) in _NETCDF_STARTS
    except (OSError, RuntimeError, TypeError):
        return False  # the text reader says why it cannot be read


def read_json(path: PathLike) -> dict[str, Any]:
    """The JSON object in a file."""
    with memory_reported(path):
        raw = read_bytes(path, limit=MAX_JSON_BYTES)
        check_json_size(path, raw)
        text = decode(raw, str(path))[0]
        del raw
    try:
        with naming(path), memory_reported(path):
            content = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}). "
            "JSON takes straight double quotes and decimal points, and no comments or final commas."
        ) from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError(f"{path}: a list is too deep or a number too long. Mend it.") from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: this is not a JSON object. Give one, as {{...}}.")
    return content


def document_from_json(path: PathLike, content: dict[str, Any]) -> tuple[str, xr.Dataset]:
    """The kind and the dataset in the parsed JSON of a saved document."""
    _check_header(path, content)
    with damage_reported(path):
        coords, variables = (
            {name: _variable(entry) for name, entry in content[group].items()}
            for group in ("coords", "variables")
        )
        return content["kind"], _rebuilt(xr.Dataset(variables, coords), content["attributes"])


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put the file's name before any complaint about its content."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(str(path)):
            raise
        raise InputError(f"{path}: {error}") from None


@contextmanager
def damage_reported(path: PathLike) -> Iterator[None]:
    """Report a saved file whose content is not as it was written."""
    try:
        with naming(path), memory_reported(path):
            yield
    except InputError:
        raise
    except _DAMAGE as error:
        cause = f"it lacks {str(error)[:80]}" if isinstance(error, KeyError) else str(error)[:200]
        raise InputError(f"{path}: the file is damaged ({cause}). {_SAVE_AGAIN}") from error


def _read_netcdf(path: PathLike) -> tuple[str, xr.Dataset]:
    # An absolute path, so that the netCDF library cannot take it for a web address.
    located = Path(os.path.expanduser(path)).resolve()
    import netCDF4

    # Sizes come first, because xarray reads every label as it opens a file.
    with damage_reported(path), netCDF4.Dataset(located) as unread:
        sizes = [math.prod(variable.shape) for variable in unread.variables.values()]
        _check_values(path, sum(sizes), MAX_NETCDF_VALUES, "Split it into smaller files.")
    with damage_reported(path), xr.open_dataset(located, engine="netcdf4") as stored:
        _check_header(path, stored.attrs)
        return stored.attrs["kind"], _rebuilt(stored, json.loads(stored.attrs["attributes"]))


def _check_header(path: PathLike, header: dict[str, Any]) -> None:
    if "format_version" not in header or not isinstance(header.get("kind"), str):
        raise InputError(f"{path}: it has no kind and format_version. {_SAVE_AGAIN}")
    check_format_version(path, _plain(header["format_version"]), NEWEST_VERSION)


def _check_values(path: PathLike, count: int, limit: int, fix: str) -> None:
    if count > limit:
        raise InputError(f"{path}: that is {count:,} values; the limit is {limit:,}. {fix}")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if key in content:
            raise InputError(f"the key {key!r:.80} is given twice. Keep one.")
        content[key] = value
    return content


def _stored(name: Any, array: xr.DataArray) -> xr.Variable:
    values, notes = storable(name, array.to_index() if array.dims == (name,) else array.data)
    return xr.Variable(array.dims, values, array.attrs | notes)


def _rebuilt(stored: xr.Dataset, attributes: Any) -> xr.Dataset:
    def rebuilt(array: xr.DataArray) -> xr.Variable:
        notes = dict(array.attrs)
        return xr.Variable(array.dims, restored(array.values, notes), notes)

    return xr.Dataset(
        {name: rebuilt(array) for name, array in stored.data_vars.items()},
        {name: rebuilt(array) for name, array in stored.coords.items()},
        _unplain(attributes),
    )


def _entry(variable: xr.Variable) -> dict[str, Any]:
    values = variable.values
    dtype = "str" if values.dtype.kind in "OU" else values.dtype.name
    if values.dtype.kind == "M":
        values = np.asarray(np.datetime_as_string(values))
    elif values.dtype.kind == "f" and not np.isfinite(values).all():
        values = np.where(np.isfinite(values), values.astype(object), values.astype(str))
    head = {"dims": variable.dims, "shape": values.shape, "dtype": dtype}
    return head | {"attributes": _plain(variable.attrs), "data": values.tolist()}


def _variable(entry: dict[str, Any]) -> xr.Variable:
    named = re.fullmatch(r"[\w<>|\[\]]{1,30}", entry["dtype"])
    dtype = np.dtype(entry["dtype"] if named else object)
    if dtype.kind not in "biufMU" or dtype.itemsize > 8:
        raise ValueError(f"{entry['dtype']!r:.60} is not a saved type")
    if dtype.kind == "U":
        # Every entry of an array of text takes the room of the longest.
        cells = np.array(entry["data"], object)
        if cells.size * max(map(len, cells.flat), default=0) > MAX_VALUES:
            raise ValueError("its labels are too long")
    values = np.array(entry["data"], dtype)
    if values.size == 0:
        values = values.reshape(entry["shape"])
    return xr.Variable(entry["dims"], values, _unplain(entry["attributes"]))


def _plain(value: Any) -> Any:
    """`value` in strict JSON, which has no infinity or NaN."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    return value


def _unplain(value: Any) -> Any:
    if isinstance(value, dict):
        if set(value) == {"$float"}:
            return float(value["$float"])
        return {key: _unplain(item) for key, item in value.items()}
    return [_unplain(item) for item in value] if isinstance(value, list) else value
