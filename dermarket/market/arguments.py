"""Turn lists, numpy, pandas and xarray arguments into checked arrays on named dimensions."""

import numbers
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from dermarket.compiled import Floats, frozen
from dermarket.errors import InputError, check_choice
from dermarket.formats.files import MAX_VALUES

DIMENSIONS = ("scenario", "time", "member")
MAX_MAGNITUDE = 1e12

_DEEPEST = 8  # of nested lists; no argument has more than three dimensions


def as_numbers(name: str, value: Any) -> Floats:
    """Copy `value` into a float array, refusing text, ragged lists and oversized input."""
    if isinstance(value, Mapping):
        raise InputError(
            f"{name} is a {type(value).__name__}. Give a list or array, or a pandas Series or "
            "xarray DataArray for values with labels."
        )
    _check_size(name, value)
    _check_not_text(name, value)
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries. Fill them or leave those days out.")
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and not any(isinstance(v, str | bytes) for v in array.flat):
            array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{name} is not a regular array of numbers. Give rows of equal length."
        ) from None
    if array.dtype.kind in "OUS":
        _check_not_text(name, array.tolist())
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} holds values of type {array.dtype}. Give real numbers.")
    return np.array(array, dtype=np.float64, order="C")


def is_labelled(value: Any) -> bool:
    """Whether `value` is a pandas or xarray array."""
    return isinstance(value, pd.Series | pd.DataFrame) or _is_xarray(value)


def _is_xarray(value: Any) -> bool:
    return hasattr(value, "dims") and hasattr(value, "transpose") and not isinstance(value, Mapping)


def position_in(labels: pd.Index, key: Any) -> int | None:
    """The position that `key` names, if any. A whole number is a position; the rest are labels."""
    if getattr(key, "shape", None) == () and not isinstance(key, np.generic):
        key = np.asarray(key)[()]
    if isinstance(key, numbers.Integral) and not isinstance(key, bool):
        return int(key) if 0 <= int(key) < len(labels) else None
    if isinstance(key, numbers.Number | np.bool_):
        return None
    try:
        found = labels.get_loc(key)
    except (KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
        return None
    return int(found) if isinstance(found, numbers.Integral) else None


def is_default(labels: pd.Index) -> bool:
    """Whether `labels` are 0, 1, 2, ..., as those of unlabelled data are."""
    return bool(labels.equals(pd.RangeIndex(len(labels))))


def _as_labels(dim: str, values: Any) -> pd.Index:
    if not isinstance(values, str | set | frozenset) and np.iterable(values):
        with suppress(TypeError, ValueError):
            labels = pd.Index(values)
            if labels.dtype == object:
                hash(tuple(labels))
            return labels
    raise InputError(f"labels: {dim} is {values!r:.60}. Give a flat list of labels, in order.")


def _check_not_text(name: str, value: Any) -> None:
    """Before numpy sees a list: it would make every entry as long as the longest text."""
    level = [value]
    for _ in range(_DEEPEST):
        kinds = set(map(type, level))
        if any(issubclass(kind, str | bytes) for kind in kinds):
            position, text = next(_texts(value, ()))
            raise InputError(
                f"{name} holds values that are text: {name}{''.join(f'[{k}]' for k in position)} "
                f"is {text[:40]!r}. Give numbers, without quotes and with a decimal point."
            )
        if not kinds & {list, tuple}:
            return
        rows = (row for row in level if isinstance(row, list | tuple))
        level = list(chain.from_iterable(level if kinds <= {list, tuple} else rows))
    raise InputError(f"{name} is nested too deeply. Give an array of at most three dimensions.")


def _texts(value: Any, position: tuple[int, ...]) -> Iterator[tuple[tuple[int, ...], Any]]:
    if isinstance(value, str | bytes):
        yield position, value
    elif isinstance(value, list | tuple) and len(position) < _DEEPEST:
        for k, item in enumerate(value):
            if not isinstance(item, float | int):
                yield from _texts(item, (*position, k))


def _check_size(name: str, value: Any) -> None:
    size = 1
    while isinstance(value, list | tuple) and value:
        size, value = size * len(value), value[0]
    size *= getattr(value, "size", 1)
    if size > MAX_VALUES:
        raise InputError(
            f"{name} has {size:,} values; the limit is {MAX_VALUES:,}. "
            "Use fewer scenarios, steps or members."
        )


class Axes:
    """The sizes and labels of the dimensions, which every argument must agree with."""

    def __init__(self, labels: Mapping[str, Sequence[Any]] | None) -> None:
        self.sizes: dict[str, int] = {}
        self._labels: dict[str, tuple[str, pd.Index]] = {}
        if not isinstance(labels, Mapping | None):
            raise InputError('labels must be a mapping, such as {"member": ["solar", "wind"]}.')
        for dim, values in (labels or {}).items():
            self.agree("labels", check_choice("labels", dim, DIMENSIONS), _as_labels(dim, values))

    def index(self, dim: str) -> pd.Index:
        """The labels of `dim`: the user's own, or 0, 1, 2, ..."""
        if dim not in self._labels:
            return pd.RangeIndex(self.sizes[dim], name=dim)
        source, labels = self._labels[dim]
        if len(labels) != self.sizes[dim]:
            raise InputError(
                f"{source} has {len(labels)} {dim} labels, but generation has "
                f"{self.sizes[dim]} along {dim}. Give one label for each."
            )
        return labels.rename(dim)

    def take(
        self,
        name: str,
        value: Any,
        *forms: tuple[str, ...],
        finite: bool = True,
        broadcast: bool = True,
    ) -> Floats:
        """Check `value` against one of `forms`, and `broadcast` it to the last of them."""
        array = as_numbers(name, self.unlabelled(name, value, forms))
        dims = next((form for form in forms if len(form) == array.ndim), None)
        if dims is not None and not self.sizes:
            self.sizes = dict(zip(dims, array.shape, strict=True))
        if dims is None or array.shape != self._shape(dims):
            wanted = " or ".join(self._describe(form) for form in forms)
            raise InputError(f"{name} has shape {array.shape}. Give {wanted}.")
        if array.size == 0:
            raise InputError(f"{name} is empty. Give at least one scenario, step and member.")
        usable = np.abs(array) <= MAX_MAGNITUDE if finite else ~np.isnan(array)
        fix = f"Give a finite number (not NaN) of size up to {MAX_MAGNITUDE:g}."
        self.require(name, array, usable, fix, dims)
        shape = self._shape(forms[-1] if broadcast else dims)
        return frozen(np.broadcast_to(array, shape)).reshape(shape)

    def require(self, name: str, array: Any, ok: Any, fix: str, dims: tuple[str, ...]) -> None:
        """Raise for the first entry of `array` that is not `ok`, naming its place."""
        if np.all(ok):
            return
        position = np.unravel_index(np.argmin(ok), np.shape(ok))
        place = ", ".join(f"{d} {self.index(d)[k]}" for d, k in zip(dims, position, strict=True))
        found = np.asarray(array)[position]
        raise InputError(f"{name} is {found:g}{' at ' + place if place else ''}. {fix}")

    def _shape(self, dims: tuple[str, ...]) -> tuple[int, ...]:
        return tuple(self.sizes[dim] for dim in dims)

    def _describe(self, dims: tuple[str, ...]) -> str:
        if not dims:
            return "one number"
        sizes = f" = {self._shape(dims)}" if set(dims) <= set(self.sizes) else ""
        return f"an array over ({', '.join(dims)}){sizes}"

    def unlabelled(self, name: str, value: Any, forms: Sequence[tuple[str, ...]]) -> Any:
        """`value` with any named dimensions in the order of a form, once its labels agree."""
        if _is_xarray(value):
            dims = next((form for form in forms if set(form) == set(value.dims)), None)
            if dims is None:
                wanted = " or ".join(self._describe(form) for form in forms)
                raise InputError(f"{name} has dimensions {value.dims}. Give {wanted}.")
            for dim in dims:
                if dim in value.indexes:
                    self.agree(name, dim, value.indexes[dim])
            return value.transpose(*dims)
        if isinstance(value, pd.Series | pd.DataFrame):
            dims = next((form for form in forms if len(form) == value.ndim), ())
            timed = value.index.name == "time" or isinstance(value.index, pd.DatetimeIndex)
            if timed and dims == ("member",) and ("time", "member") in forms:
                raise InputError(
                    f"{name} is a Series over time, but a Series stands for the members here. "
                    "Give a DataFrame with a column for each member."
                )
            if value.ndim == 2 and dims and _names_crossed(value, dims):
                value = value.T
            for dim, labels in zip(dims, value.axes, strict=False):
                # Default labels say nothing, unless the same numbers stand in another order.
                known = self._labels[dim][1] if dim in self._labels else pd.Index([])
                if not is_default(labels) or set(known) == set(labels):
                    self.agree(name, dim, labels)
        return value

    def agree(self, name: str, dim: str, labels: pd.Index) -> None:
        """Take `labels` as those of `dim`, or check them against the ones that it has."""
        labels = labels.to_flat_index()
        if labels.has_duplicates:
            twice = labels[labels.duplicated()][0]
            raise InputError(f"{name} has the {dim} label {twice!r} twice. Make labels unique.")
        source, known = self._labels.setdefault(dim, (name, labels))
        if not known.equals(labels):
            pairs = zip(labels, known, strict=False)
            first = next((f"{a!r} against {b!r}" for a, b in pairs if a != b), None)
            raise InputError(
                f"{name} and {source} have different {dim} labels "
                f"({first or f'{len(labels)} against {len(known)} labels'}). "
                "Give the same labels in the same order; nothing is realigned for you."
            )


def _names_crossed(frame: pd.DataFrame, dims: tuple[str, ...]) -> bool:
    """Whether a table's own axis names say that it is the other way round."""
    return bool(frame.index.name == dims[1] or frame.columns.name == dims[0])
