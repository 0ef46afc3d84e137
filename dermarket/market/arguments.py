"""Turn lists, numpy, pandas and xarray arguments into checked arrays on named dimensions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dermarket.compiled import Floats, frozen
from dermarket.errors import InputError, check_choice

DIMENSIONS = ("scenario", "time", "member")
MAX_VALUES = 100_000_000
MAX_MAGNITUDE = 1e12


def as_numbers(name: str, value: Any) -> Floats:
    """Copy `value` into a float array, refusing text, ragged lists and oversized input."""
    _check_size(name, value)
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
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} holds values of type {array.dtype}. Give real numbers.")
    return np.array(array, dtype=np.float64, order="C")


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
            if isinstance(values, str) or not np.iterable(values):
                raise InputError(f"labels: {dim} is {values!r}. Give a list of labels.")
            self._agree("labels", check_choice("labels", dim, DIMENSIONS), pd.Index(values))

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

    def take(self, name: str, value: Any, *forms: tuple[str, ...], finite: bool = True) -> Floats:
        """Check `value` against one of `forms`, and broadcast it to the last of them."""
        array = as_numbers(name, self._unlabelled(name, value, forms))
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
        shape = self._shape(forms[-1])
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
        sizes = f" = {self._shape(dims)}" if self.sizes else ""
        return f"an array over ({', '.join(dims)}){sizes}"

    def _unlabelled(self, name: str, value: Any, forms: Sequence[tuple[str, ...]]) -> Any:
        if hasattr(value, "dims") and hasattr(value, "transpose"):
            dims = next((form for form in forms if set(form) == set(value.dims)), None)
            if dims is None:
                wanted = " or ".join(self._describe(form) for form in forms)
                raise InputError(f"{name} has dimensions {value.dims}. Give {wanted}.")
            for dim in dims:
                if dim in value.indexes:
                    self._agree(name, dim, value.indexes[dim])
            return value.transpose(*dims)
        if isinstance(value, pd.Series | pd.DataFrame):
            dims = next((form for form in forms if len(form) == value.ndim), ())
            for dim, labels in zip(dims, value.axes, strict=False):
                if not labels.equals(pd.RangeIndex(len(labels))):
                    self._agree(name, dim, labels)
        return value

    def _agree(self, name: str, dim: str, labels: pd.Index) -> None:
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
