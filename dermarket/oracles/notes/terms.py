"""Sums of variables on named dimensions, which become linopy rows in one step.

linopy's own operators align labels at every `+` and `*`, which costs seconds for a model of forty
row families however small its data. Here every array is on the one problem's labels already.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

ORDER = ("scenario", "time", "member", "peer")
TERM = "_term"
NO_VARIABLE = -1


def _unlabelled(value: Any) -> xr.Variable:
    if isinstance(value, xr.DataArray):
        return value.variable
    return value if isinstance(value, xr.Variable) else xr.Variable((), float(value))


@dataclass(frozen=True, eq=False)
class Terms:
    """The sum of coefficient * variable over `parts` and any `_term` dimension, plus `constant`.

    A variable is given by its linopy labels. Write a `Terms` on the left of any operator.
    """

    parts: tuple[tuple[xr.Variable, xr.Variable], ...]
    constant: xr.Variable

    @classmethod
    def of(cls, labels: Any) -> "Terms":
        """One variable, from its labels."""
        return cls(((_unlabelled(1), _unlabelled(labels)),), _unlabelled(0))

    @property
    def sizes(self) -> dict[str, int]:
        arrays = [self.constant, *(array for part in self.parts for array in part)]
        found = {dim: size for array in arrays for dim, size in array.sizes.items()}
        return {dim: found[dim] for dim in ORDER if dim in found}

    def __add__(self, other: Any) -> "Terms":
        if isinstance(other, Terms):
            return Terms(self.parts + other.parts, self.constant + other.constant)
        return Terms(self.parts, self.constant + _unlabelled(other))

    def __mul__(self, factor: Any) -> "Terms":
        scale = _unlabelled(factor)
        parts = tuple((weight * scale, labels) for weight, labels in self.parts)
        return Terms(parts, self.constant * scale)

    def __neg__(self) -> "Terms":
        return self * -1

    def __sub__(self, other: Any) -> "Terms":
        return self + -other

    def sum(self, *dims: str) -> "Terms":
        """Sum over `dims`."""
        weights, labels, constant = self.arrays()
        kept = [dim for dim in constant.dims if dim not in dims]

        def folded(array: xr.Variable) -> xr.Variable:
            values = array.transpose(*kept, ...).values
            return xr.Variable([*kept, TERM], values.reshape(*values.shape[: len(kept)], -1))

        return Terms(((folded(weights), folded(labels)),), constant.sum(dims))

    def arrays(self) -> tuple[xr.Variable, xr.Variable, xr.Variable]:
        """Coefficients, labels and the constant, each at full size."""
        sizes = self.sizes
        columns = [
            [array.set_dims(sizes | {TERM: part[1].sizes.get(TERM, 1)}).values for array in part]
            for part in self.parts
        ]
        weights, labels = (np.concatenate(kind, axis=-1) for kind in zip(*columns, strict=True))
        labels = np.where(weights == 0, NO_VARIABLE, labels)
        dims = [*sizes, TERM]
        return xr.Variable(dims, weights), xr.Variable(dims, labels), self.constant.set_dims(sizes)

    def at(self, point: np.ndarray) -> np.ndarray:
        """The value where each variable is `point[label]`."""
        weights, labels, constant = (array.values for array in self.arrays())
        return np.where(labels == NO_VARIABLE, 0, weights * point[labels]).sum(axis=-1) + constant
