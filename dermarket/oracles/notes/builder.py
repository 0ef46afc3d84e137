"""A linopy model under construction, with the few operations that its blocks share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import linopy
import numpy as np
import xarray as xr

from dermarket.market.problem import Problem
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

Expression = Any  # a linopy variable or linear expression
Condition = tuple[Expression, Any]  # "this expression is at most 0", and the most that it can be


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
        self.choices: list[tuple[list[str], list[Expression]]] = []
        self.from_surplus = problem.charging == "surplus"
        members = member_data(problem)
        self.data = {MEMBER: members, NET: members, PORTFOLIO: portfolio_data(problem, recipe.rule)}
        self.labels = problem.labels | {"peer": problem.members.rename("peer")}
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

    def __getitem__(self, name: str) -> Expression:
        if name not in self.model.variables:
            self._declare(name)
        return self.model.variables[name]

    def _declare(self, name: str) -> None:
        fixed = name in DAY_AHEAD and not (name == "x" and self.recipe.commits_by_scenario)
        dims = ["time"] if fixed else ["scenario", "time"]
        dims += ["member"] * ("member" in self.most[name].dims)
        dims += ["peer"] * (name in self.recipe.pairwise)
        layer = {MEMBER.commitment: MEMBER, PORTFOLIO.commitment: PORTFOLIO}.get(name)
        lower = 0.0 if layer is None else self.data[layer].min_commitment
        coords = [self.labels[dim] for dim in dims]
        self.model.add_variables(lower, self.most[name], coords, name)

    def add(self, name: str, constraint: Any, where: xr.DataArray | None = None) -> None:
        """Add a family of rows."""
        self.model.add_constraints(constraint, name=name, mask=where)

    def before(self, stored: str, layer: Layer) -> Expression:
        """Stored energy at the start of each step. The variable holds it after the step."""
        times = self.labels["time"]
        first = xr.DataArray(np.arange(len(times)) == 0, [times])
        return self[stored].shift(time=1).fillna(0) + first * self.data[layer].initial_charge

    def total(self, name: str) -> Expression:
        """A trade summed over its second member, if it has one."""
        return self[name].sum("peer") if name in self.recipe.pairwise else self[name]

    def own(self, name: str) -> Expression:
        """A member's trade with itself."""
        if name not in self.recipe.pairwise:
            return self[name]
        return self._rearranged(name, lambda values: values.diagonal(axis1=-2, axis2=-1))

    def incoming(self, name: str) -> Expression:
        """A pairwise trade as its receiver sees it: entry (i, j) is what j sends to i."""
        return self._rearranged(name, lambda values: values.swapaxes(-2, -1))

    def _rearranged(self, name: str, move: Callable[[np.ndarray], np.ndarray]) -> Expression:
        columns = move(self[name].labels.values)
        coords = [self.labels[dim] for dim in self[name].dims[: columns.ndim]]
        terms = xr.DataArray(columns, coords).expand_dims("_term", axis=-1)
        data = xr.Dataset({"vars": terms, "coeffs": xr.ones_like(terms, dtype=float)})
        return linopy.LinearExpression(data, self.model)

    @property
    def others(self) -> xr.DataArray:
        """True for each pair of different members."""
        different = ~np.eye(len(self.problem.members), dtype=bool)
        return xr.DataArray(different, [self.labels["member"], self.labels["peer"]])

    def binary(self, name: str, like: Expression) -> Expression:
        """The binary of this name, made with one entry for each of `like` if it is new."""
        if name not in self.model.variables:
            coords = [labels for dim, labels in self.labels.items() if dim in like.dims]
            self.model.add_variables(coords=coords, name=name, binary=True)
        return self.model.variables[name]

    def any_of(self, name: str, binaries: list[str], *conditions: Condition) -> None:
        """At least one condition holds: the first, unless a binary chooses a later one."""
        (first, most), *later = conditions
        chosen = [self.binary(binary, first) for binary in binaries]
        self.add(f"{name}_1", first - most * sum(chosen[1:], chosen[0]) <= 0)
        for number, (switch, (other, most)) in enumerate(zip(chosen, later, strict=True), 2):
            self.add(f"{name}_{number}", other + most * switch <= most)
        self.choices.append((binaries, [expression for expression, _ in conditions]))

    def either(self, name: str, binary: str, first: str, second: str) -> None:
        """first <= M b and second <= M (1 - b)."""
        self.any_of(name, [binary], *((self[part], self.most[part]) for part in (first, second)))
