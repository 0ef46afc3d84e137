"""A blueprint as a linopy model on the problem's own labels, and a user's changes to that model."""

import inspect
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import linopy
import numpy as np
import xarray as xr
from scipy import sparse

from dermarket.compiled import Floats, Ints
from dermarket.errors import InputError
from dermarket.oracles.general.algebra import Blueprint, Rows, Variables, over
from dermarket.oracles.general.guard import NO_VARIABLE, TERM, run_guarded

# A user's row holds if it is broken by less than this share of the amounts in it.
TOLERANCE = 1e-6

_building = threading.RLock()


@contextmanager
def linopy_rules() -> Iterator[None]:
    """Make linopy raise on NaN and mismatched labels. The option is global, hence the lock."""
    with _building, linopy.options:
        linopy.options["semantics"] = "v1"
        yield


def to_linopy(blueprint: Blueprint) -> linopy.Model:
    """The same variables, rows and objective, by the same names."""
    return _Export(blueprint).model


class _Export:
    """A blueprint's linopy model. `labels` has linopy's label for each of its columns."""

    def __init__(self, blueprint: Blueprint) -> None:
        self._blueprint, self.model = blueprint, linopy.Model()
        self._coords = xr.Dataset(coords=blueprint.labels)
        self.labels: Ints = np.empty(len(blueprint.lower), np.int64)
        with linopy_rules():
            for name, variables in blueprint.variables.items():
                if variables.present.any():
                    self._add_variables(name, variables)
            for name, rows in blueprint.rows.items():
                if rows.where.any():
                    self._add_rows(name, rows)
            self._add_objective()

    def _labelled(self, dims: tuple[str, ...], **arrays: xr.Variable) -> xr.Dataset:
        unused = [dim for dim in self._blueprint.labels if dim not in dims]
        return self._coords.drop_vars(unused).assign(arrays)

    def _array(self, dims: tuple[str, ...], values: Any) -> xr.DataArray:
        return self._labelled(dims, values=xr.Variable(dims, values))["values"]

    def _add_variables(self, name: str, variables: Variables) -> None:
        blueprint, dims = self._blueprint, variables.dims
        columns, present = over(variables.columns[..., 0], dims), over(variables.present, dims)
        kind: dict[str, Any] = {"binary": True}
        if not blueprint.integer[variables.numbers[0]]:
            limits = {"lower": blueprint.lower[columns], "upper": blueprint.upper[columns]}
            kind = {side: self._array(dims, limit) for side, limit in limits.items()}
        mask = None if present.all() else self._array(dims, present)
        coords = [blueprint.labels[dim] for dim in dims]
        added = self.model.add_variables(coords=coords, name=name, mask=mask, **kind)
        self.labels[columns[present]] = added.labels.values[present]

    def _add_rows(self, name: str, rows: Rows) -> None:
        expression = rows.expression
        dims, factors = expression.dims, expression.factors
        labels = np.where(factors == 0, NO_VARIABLE, self.labels[expression.columns])
        limit, where = 0.0 - over(expression.constant, dims), over(rows.where, dims)
        data = self._labelled(
            dims,
            coeffs=xr.Variable((*dims, TERM), over(factors, dims, 1).copy()),
            vars=xr.Variable((*dims, TERM), over(labels, dims, 1)),
            sign=xr.Variable(dims, np.full(np.shape(limit), rows.sign)),
            rhs=xr.Variable(dims, np.where(where, limit, 0.0)),
        )
        mask = None if where.all() else self._array(dims, where)
        constraint = linopy.Constraint(data, self.model, skip_broadcast=True)
        self.model.add_constraints(constraint, name=name, mask=mask)

    def _add_objective(self) -> None:
        cost = self._blueprint.cost()
        # linopy cannot solve a model whose objective has no variable.
        used = np.flatnonzero(cost) if cost.any() else [0]
        data = xr.Dataset({"coeffs": (TERM, cost[used]), "vars": (TERM, self.labels[used])})
        self.model.add_objective(linopy.LinearExpression(data, self.model), sense="max")


@dataclass(frozen=True)
class Extension:
    """What a user added to a blueprint: rows, and limits on variables."""

    rows: Any  # a scipy CSR array
    lower: Floats
    upper: Floats
    integers: Ints  # the columns of the user's own integer variables

    def holds(self, point: Floats, scale: float) -> bool:
        """Whether `point` satisfies all of it. Energies are ordinary when times `scale`."""
        known = point[: self.rows.shape[1]]
        values, slack = self.rows @ known, TOLERANCE * (abs(self.rows) @ (abs(known) + 1 / scale))
        inside = (values >= self.lower - slack) & (values <= self.upper + slack)
        whole = np.abs(point[self.integers] - point[self.integers].round()) <= TOLERANCE
        return bool(inside.all() and whole.all())


def extend(blueprint: Blueprint, hook: Callable[[linopy.Model], Any]) -> Extension:
    """Give `hook` the blueprint as a linopy model, and let the blueprint follow its changes."""
    export = _Export(blueprint)
    model, ours = export.model, len(export.labels)
    names = set(model.constraints)
    with _building:
        _check_returned(run_guarded(hook, model), model)
    matrices = _checked_matrices(model, export.labels, blueprint.cost())
    scaling = getattr(matrices, "var_scaling", np.ones(len(matrices.lb)))
    lower, upper = matrices.lb / scaling, matrices.ub / scaling
    rows = (matrices.A @ sparse.diags_array(scaling)).tocsr()
    row_lower = np.where(matrices.sense != "<", matrices.b, -np.inf)
    row_upper = np.where(matrices.sense != ">", matrices.b, np.inf)
    labels = [model.constraints[name].labels.values for name in set(model.constraints) - names]
    added = np.isin(matrices.clabels, np.concatenate([[], *map(np.ravel, labels)]))
    moved = np.flatnonzero((lower[:ours] != blueprint.lower) | (upper[:ours] != blueprint.upper))
    blueprint.lower, blueprint.upper, blueprint.integer = lower, upper, matrices.vtypes != "C"
    blueprint.replace_rows(rows, row_lower, row_upper)
    return Extension(
        sparse.vstack([rows[added], sparse.eye_array(len(lower), format="csr")[moved]]).tocsr(),
        np.append(row_lower[added], lower[moved]),
        np.append(row_upper[added], upper[moved]),
        ours + np.flatnonzero(blueprint.integer[ours:]),
    )


def _check_returned(returned: Any, model: linopy.Model) -> None:
    if isinstance(returned, linopy.Model) and returned is not model:
        raise InputError("extend returned another model. Change the model that it is given.")
    if inspect.isgenerator(returned):
        raise InputError("extend is a generator, so it added nothing. Take out its yield.")
    parts = list(returned) if isinstance(returned, list | tuple) else [returned]
    if any(getattr(part, "is_assigned", True) is False for part in parts):
        raise InputError(
            "extend returned a constraint without adding it. Call model.add_constraints(...) on it."
        )


def _checked_matrices(model: linopy.Model, labels: Ints, cost: Floats) -> Any:
    """The extended model's matrices, whose first columns are the blueprint's own."""
    if len(model.variables.sos):
        model.reformulate_sos_constraints()
    matrices = model.matrices
    indicators = any(getattr(rows, "is_indicator", False) for _, rows in model.constraints.items())
    if indicators or (matrices.vtypes == "S").any():
        raise InputError(
            "extend added indicator constraints or semi-continuous variables. "
            "State them with binary variables and linear rows."
        )
    if not np.array_equal(matrices.vlabels[: len(labels)], labels):
        raise InputError("extend removed a variable. Fix its value with a constraint instead.")
    unchanged = np.pad(cost, (0, len(matrices.vlabels) - len(cost)))
    if (
        model.is_quadratic
        or model.sense != "max"
        or not np.allclose(matrices.c, unchanged, 1e-9, 0)
    ):
        raise InputError(
            "extend changed the objective, but a solution's objective and bound are the market's "
            "profit. State the wish as a constraint, or as a cost in the Problem."
        )
    if np.isnan(matrices.b).any() or np.isnan(matrices.A.data).any():  # in the market's own rows
        raise InputError("extend added NaN. Give every coefficient and limit as a number.")
    return matrices
