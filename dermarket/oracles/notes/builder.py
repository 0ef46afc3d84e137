"""A linopy model under construction, with the few operations that its blocks share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import linopy
import numpy as np
import xarray as xr

from dermarket.market.problem import Problem
from dermarket.oracles.notes.terms import NO_VARIABLE, Terms
from dermarket.oracles.notes.variables import (
    DAY_AHEAD,
    MEMBER,
    NET,
    PORTFOLIO,
    TRADES,
    Layer,
    member_data,
    portfolio_data,
    schedule_bounds,
    upper_bounds,
)

Condition = tuple[Terms, Any]  # "this expression is at most 0", and the most that it can be


@dataclass(frozen=True)
class Recipe:
    """One reading of one formulation."""

    rule: str
    blocks: tuple[Callable[["Builder"], None], ...]
    width: int  # about how many variables each party has in a step, without pairwise trades
    pairwise: tuple[str, ...] = ()  # the trades that are indexed by two members
    storage: bool = True
    sells_only_output: bool = True  # whether a member's surplus is at most its output
    commits_by_scenario: bool = False
    defect: str = ""

    @property
    def market(self) -> Layer:
        """The layer that the market settles."""
        return MEMBER if self.rule == "individual" else PORTFOLIO

    @property
    def battery(self) -> Layer:
        """The layer whose charge and discharge are the physical flows."""
        return self.market if self.rule in ("individual", "pooled") else NET


class Builder:
    """Gives blocks their variables by name, making each on first use."""

    def __init__(self, problem: Problem, recipe: Recipe) -> None:
        self.problem, self.recipe = problem, recipe
        self.model = linopy.Model()
        self._columns: dict[str, xr.Variable] = {}
        self.choices: list[tuple[list[str], list[Terms]]] = []
        self.from_surplus = problem.charging == "surplus"
        members = member_data(problem)
        self.data = {MEMBER: members, NET: members, PORTFOLIO: portfolio_data(problem, recipe.rule)}
        self.labels = problem.labels | {"peer": problem.members.rename("peer")}
        self._coords = xr.Dataset(coords=self.labels)
        self.most = schedule_bounds(self.data[recipe.battery])
        for layer, data in self.data.items():
            capped = layer is PORTFOLIO or recipe.sells_only_output
            self.most |= upper_bounds(
                layer,
                data,
                charges_when_short=not self.from_surplus,
                sells_only_output=self.from_surplus and capped,
            )
        self.most |= {trade: self.most[source] for trade, source in TRADES.items()}

    def __getitem__(self, name: str) -> Terms:
        return Terms.of(self._variable(name))

    def _variable(self, name: str) -> xr.Variable:
        """linopy's labels for a continuous variable."""
        if name not in self._columns:
            fixed = name in DAY_AHEAD and not (name == "x" and self.recipe.commits_by_scenario)
            dims = ["time"] if fixed else ["scenario", "time"]
            dims += ["member"] * ("member" in self.most[name].dims)
            dims += ["peer"] * (name in self.recipe.pairwise)
            layer = {MEMBER.commitment: MEMBER, PORTFOLIO.commitment: PORTFOLIO}.get(name)
            lower = 0.0 if layer is None else self.data[layer].min_commitment
            self._declare(name, dims, lower=lower, upper=self.most[name])
        return self._columns[name]

    def binary(self, name: str, like: Terms) -> Terms:
        """The binary of this name, made with one entry for each of `like` if it is new."""
        if name not in self._columns:
            self._declare(name, list(like.sizes), binary=True)
        return self[name]

    def _declare(self, name: str, dims: list[str], **kind: Any) -> None:
        coords = [self.labels[dim] for dim in dims]
        variable = self.model.add_variables(coords=coords, name=name, **kind)
        self._columns[name] = variable.labels.variable

    def add(self, name: str, left: Terms, sign: str, right: Any = 0, where: Any = None) -> None:
        """Add a family of rows."""
        coeffs, columns, constant = (left - right).arrays()
        signs = xr.Variable(constant.dims, np.full(constant.shape, sign))
        arrays = {"coeffs": coeffs, "vars": columns, "sign": signs, "rhs": 0.0 - constant}
        unused = [dim for dim in self.labels if dim not in constant.dims]
        data = self._coords.drop_vars(unused).assign(arrays)
        rows = linopy.Constraint(data, self.model, skip_broadcast=True)
        self.model.add_constraints(rows, name=name, mask=where)

    def maximise(self, money: list[Terms]) -> None:
        """Make the sum of everything in `money` the objective."""
        first, *others = (part.sum(*part.sizes) for part in money)
        coeffs, columns, _ = sum(others, first).arrays()
        # Terms of zero keep a variable: linopy cannot solve a model whose objective has none.
        data = xr.Dataset({"coeffs": coeffs, "vars": columns.clip(min=0)})
        self.model.add_objective(linopy.LinearExpression(data, self.model), sense="max")

    def before(self, layer: Layer) -> Terms:
        """Stored energy at the start of each step. The variable holds it after the step."""
        earlier = self._variable(layer.stored).shift(time=1, fill_value=NO_VARIABLE)
        first = xr.Variable("time", np.arange(len(self.problem.times)) == 0)
        return Terms.of(earlier) + first * self.data[layer].initial_charge.variable

    def total(self, name: str) -> Terms:
        """A trade summed over its second member, if it has one."""
        return self[name].sum("peer") if name in self.recipe.pairwise else self[name]

    def own(self, name: str) -> Terms:
        """A member's trade with itself."""
        if name not in self.recipe.pairwise:
            return self[name]
        pairs = self._variable(name)
        return Terms.of(xr.Variable(pairs.dims[:-1], pairs.values.diagonal(axis1=-2, axis2=-1)))

    def incoming(self, name: str) -> Terms:
        """A pairwise trade as its receiver sees it: entry (i, j) is what j sends to i."""
        pairs = self._variable(name)
        return Terms.of(xr.Variable(pairs.dims, pairs.values.swapaxes(-2, -1)))

    @property
    def others(self) -> xr.DataArray:
        """True for each pair of different members."""
        different = ~np.eye(len(self.problem.members), dtype=bool)
        return xr.DataArray(different, [self.labels["member"], self.labels["peer"]])

    def any_of(self, name: str, binaries: list[str], *conditions: Condition) -> None:
        """At least one condition holds: the first, unless a binary chooses a later one."""
        (first, most), *later = conditions
        chosen = [self.binary(binary, first) for binary in binaries]
        self.add(f"{name}_1", first, "<=", sum(chosen[1:], chosen[0]) * most)
        for number, (switch, (other, most)) in enumerate(zip(chosen, later, strict=True), 2):
            self.add(f"{name}_{number}", other, "<=", (-switch + 1) * most)
        self.choices.append((binaries, [terms for terms, _ in conditions]))

    def either(self, name: str, binary: str, first: str, second: str) -> None:
        """first <= M b and second <= M (1 - b)."""
        self.any_of(name, [binary], *((self[part], self.most[part]) for part in (first, second)))
