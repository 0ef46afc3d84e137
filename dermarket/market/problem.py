"""A trading problem: checked once, then immutable."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dermarket.compiled import Floats, Ints, Records, frozen
from dermarket.errors import InputError, check_choice
from dermarket.formats.files import PathLike
from dermarket.market.arguments import DIMENSIONS, is_default, position_in
from dermarket.market.declarations import DISPATCH, Decision
from dermarket.market.display import problem_html
from dermarket.market.fields import (
    ARGUMENTS,
    CHARGING,
    COMMITMENT,
    FLOW,
    SCHEDULE,
    TERM_OF,
    Unstated,
    checked_fields,
)
from dermarket.market.offers import cleared_levels
from dermarket.market.records import ASSET, ASSET_FIELDS, RATES, RULES, TERMS
from dermarket.market.steps import Series, every_series
from dermarket.market.terms import TERM_SERIES, terms_in
from dermarket.market.terms import TERMS as DECLARED

if TYPE_CHECKING:
    import xarray as xr

_ZERO_WITHOUT_LOAD = Unstated(0.0)


class Problem:
    """Members commit energy a day ahead; output, load and prices then follow one scenario.

    Energy is MWh per step and prices are money per MWh. Arguments may be lists, numpy, pandas or
    xarray; a scalar stands for every member. Each comes back as a read-only attribute of full
    shape, and the labels as `scenarios`, `times` and `members`.

    Parameters
    ----------
    generation : (scenario, time, member)
    da_price : (time), or (scenario, time) if it is unknown when bidding
    rt_price : (scenario, time), paid for surplus
    penalty_price : (time) or (scenario, time), charged for shortfall
    probability : (scenario), equal by default
    storage_capacity, initial_charge : (member)
    max_commitment : (member), by default peak output plus the most one step can discharge
    min_commitment : (member), below 0 buys a day ahead (not with surplus charging). With load,
        the default is minus the sum of peak load and the most one step can charge.
    max_charge, max_discharge : (member), at the meter, unlimited by default
    charge_efficiency, discharge_efficiency : (member), in (0, 1]
    cycle_cost : per MWh discharged at the meter
    terminal_price : paid on final minus initial stored energy
    curtailment : True spills surplus instead of selling it at a negative price; "dispatch" makes
        spill a decision
    charging : what a battery may charge from: "surplus", "generation" or "grid"
    own_battery_first : under rule `peer`, a short member must draw on its own battery
    redispatch_cost : per MWh of departure from a day-ahead battery schedule
    bid_prices : (edge) or (time, edge), the ascending edges between the levels of an offer curve
    load : (scenario, time, member) or (time, member), consumption that is always served
    max_export, max_import : (member), the grid connection, unlimited by default
    price_impact : each party that settles pays this times its position squared
    premium : (member), (time, member) or (scenario, time, member), earned on each MWh of output
        that is not spilled
    labels : names for unlabelled arrays, such as ``{"member": ["solar", "wind"]}``
    """

    generation: Floats
    da_price: Floats
    rt_price: Floats
    penalty_price: Floats
    probability: Floats
    storage_capacity: Floats
    initial_charge: Floats
    max_commitment: Floats
    min_commitment: Floats
    max_charge: Floats
    max_discharge: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    cycle_cost: float
    terminal_price: float
    curtailment: bool | Literal["dispatch"]
    charging: str
    own_battery_first: bool
    redispatch_cost: float
    bid_prices: Floats | None
    load: Floats
    max_export: Floats
    max_import: Floats
    price_impact: float
    premium: Floats
    scenarios: pd.Index
    times: pd.Index
    members: pd.Index

    def __init__(
        self,
        *,
        generation: ArrayLike,
        da_price: ArrayLike,
        rt_price: ArrayLike,
        penalty_price: ArrayLike,
        probability: ArrayLike | None = None,
        storage_capacity: ArrayLike = 0.0,
        initial_charge: ArrayLike = 0.0,
        max_commitment: ArrayLike | None = None,
        min_commitment: ArrayLike | None = _ZERO_WITHOUT_LOAD,
        max_charge: ArrayLike | None = None,
        max_discharge: ArrayLike | None = None,
        charge_efficiency: ArrayLike = 1.0,
        discharge_efficiency: ArrayLike = 1.0,
        cycle_cost: float = 0.0,
        terminal_price: float = 0.0,
        curtailment: bool | str = False,
        charging: str = "surplus",
        own_battery_first: bool = False,
        redispatch_cost: float = 0.0,
        bid_prices: ArrayLike | None = None,
        load: ArrayLike | None = None,
        max_export: ArrayLike | None = None,
        max_import: ArrayLike | None = None,
        price_impact: float = 0.0,
        premium: ArrayLike | None = None,
        labels: Mapping[str, Sequence[Any]] | None = None,
    ) -> None:
        self.__dict__.update(checked_fields(dict(locals())))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A Problem is immutable. Use problem.replace({name}=...).")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("A Problem is immutable.")

    def __repr__(self) -> str:
        return "Problem({} scenarios, {} steps, {} members)".format(*self.shape)

    def _repr_html_(self) -> str:
        return problem_html(repr(self), self.arguments())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Problem):
            return NotImplemented
        theirs = other._fields()
        return all(np.array_equal(value, theirs[name]) for name, value in self._fields().items())

    def __hash__(self) -> int:
        return hash((self.shape, self.charging))

    def __getstate__(self) -> dict[str, Any]:
        return self._fields()

    def __setstate__(self, fields: dict[str, Any]) -> None:
        sizes = dict(zip(DIMENSIONS, fields["generation"].shape, strict=True))
        self.__dict__.update(fields)
        for name, argument in ARGUMENTS.items():
            if name not in fields:  # a pickle may be older than some arguments
                self.__dict__[name] = argument.filled(sizes, argument.neutral)
            elif argument.dims and fields[name] is not None:
                self.__dict__[name] = frozen(fields[name])

    @property
    def shape(self) -> tuple[int, int, int]:
        """(scenarios, steps, members)."""
        scenarios, steps, members = self.generation.shape
        return scenarios, steps, members

    @property
    def labels(self) -> dict[str, pd.Index]:
        """The labels of each dimension."""
        return {"scenario": self.scenarios, "time": self.times, "member": self.members}

    @cached_property
    def market_terms(self) -> frozenset[str]:
        """The arguments whose values go beyond the source notes' market. Empty by default."""
        return terms_in(vars(self))

    @property
    def may_spill(self) -> bool:
        """Whether spill is a decision."""
        return self.curtailment == DISPATCH

    @cached_property
    def surplus_price(self) -> Floats:
        """What surplus earns: `rt_price`, or 0 where it is spilled. Shape (scenario, time)."""
        return frozen(np.maximum(self.rt_price, 0)) if self.curtailment is True else self.rt_price

    @cached_property
    def scenario_da_price(self) -> Floats:
        """`da_price` over (scenario, time), whether it is known or not."""
        return frozen(np.broadcast_to(self.da_price, self.rt_price.shape))

    @property
    def levels(self) -> int:
        """How many commitments a member offers for each step: one more than there are edges."""
        return 1 if self.bid_prices is None else self.bid_prices.shape[1] + 1

    @cached_property
    def cleared_level(self) -> Ints:
        """The level of the offers that each (scenario, time) clears."""
        if self.bid_prices is None:
            return frozen(np.zeros(self.rt_price.shape), np.int64)
        return frozen(cleared_levels(self.bid_prices, self.scenario_da_price), np.int64)

    def cleared(self, offer: Floats) -> Floats:
        """What an offer (level, time, member) commits, over (scenario, time, member)."""
        return offer[self.cleared_level, np.arange(self.shape[1])]

    @cached_property
    def assets(self) -> Records:
        """One record per member for the kernels, with power limits cut to what can flow."""
        assets = np.zeros(len(self.members), ASSET)
        for name in ASSET_FIELDS:
            assets[name] = getattr(self, name)
        capacity = self.storage_capacity
        assets["max_charge"] = np.minimum(self.max_charge, capacity / self.charge_efficiency)
        assets["max_discharge"] = np.minimum(
            self.max_discharge, capacity * self.discharge_efficiency
        )
        return frozen(assets, ASSET)

    @cached_property
    def term_series(self) -> dict[str, Floats]:
        """The series of the terms in use, over (scenario, time, member) or 1 along any."""
        used = (name for name in TERM_SERIES if TERM_OF[name] in self.market_terms)
        return {name: TERM_SERIES[name].as_series(getattr(self, name)) for name in used}

    @cached_property
    def series(self) -> Series:
        """What no decision changes, for the kernels."""
        prices = self.scenario_da_price, self.surplus_price, self.penalty_price
        return Series(self.generation, self.load, *prices, every_series(self.term_series))

    def decisions(self, schedule: bool = False) -> tuple[Decision, ...]:
        """What a plan decides, with or without a day-ahead battery `schedule`."""
        used = (term for name, term in DECLARED.items() if name in self.market_terms)
        added = (decision for term in used for decision in term.decisions)
        return (COMMITMENT, FLOW, *[SCHEDULE] * schedule, *added)

    def terms(self, rule: str, schedule: bool = False) -> Records:
        """The market's terms under `rule`, as one record for the kernels."""
        rates = {name: getattr(self, name) for name in RATES}
        rates["redispatch_cost"] *= schedule
        row = (
            RULES.index(check_choice("rule", rule, RULES)),
            CHARGING.index(self.charging),
            self.own_battery_first and rule == "peer",
            self.may_spill,
            *rates.values(),
        )
        return np.array([row], TERMS)[0]

    def arguments(self) -> dict[str, Any]:
        """Keyword arguments that make this problem again, less the market terms that it lacks."""
        names = [n for n in ARGUMENTS if n not in TERM_OF or TERM_OF[n] in self.market_terms]
        return {name: getattr(self, name) for name in names} | {"labels": self.labels}

    def replace(self, **changes: Any) -> "Problem":
        """A checked copy with some arguments changed.

        The limits on commitments stay unless named (None gives their defaults again), and so do
        the labels of each dimension; `labels=None` drops them all.
        """
        arguments = self.arguments()
        for name in changes:
            check_choice("replace", name, (*ARGUMENTS, "labels"))
        labels = {dim: own for dim, own in self.labels.items() if not is_default(own)}
        given = changes.pop("labels", {})
        arguments["labels"] = {**labels, **given} if isinstance(given, Mapping) else given
        return Problem(**(arguments | changes))

    def to_dataset(self) -> "xr.Dataset":
        """`arguments` as a dataset: arrays are its variables, and the others its attributes."""
        import xarray as xr

        scalars = self.arguments()
        labels = scalars.pop("labels")
        arrays = {name: scalars.pop(name) for name in list(scalars) if ARGUMENTS[name].dims}
        variables = {name: (ARGUMENTS[name].dims[-a.ndim :], a) for name, a in arrays.items()}
        return xr.Dataset(variables, labels, scalars)

    @classmethod
    def from_dataset(cls, dataset: "xr.Dataset") -> "Problem":
        """Undo `to_dataset`, with every check. Other variables and attributes are passed over."""
        held: dict[Any, Any] = {**dataset.attrs, **dataset.data_vars}
        return cls(**{n: held[n] for n in ARGUMENTS if n in held or n not in TERM_OF})

    @property
    def format_version(self) -> int:
        """The oldest version of saved files that can hold this problem."""
        return max((DECLARED[name].format_version for name in self.market_terms), default=1)

    def save(self, path: PathLike) -> None:
        """Write netCDF (`.nc`) or JSON (`.json`), for `dermarket.load`."""
        from dermarket.formats.documents import write_document

        write_document(path, "problem", self.to_dataset(), self.format_version)

    def scenario(self, index: Any) -> "Problem":
        """The problem in which one scenario is certain, by position or label."""
        position = self._position("scenario", index)
        own = self._along("scenario", [position])
        return self._derived(
            **own | {"probability": [1.0], "da_price": self.scenario_da_price[position]}
        )

    def select_members(self, indices: Iterable[Any]) -> "Problem":
        """The problem of some members on their own, by position or label."""
        listed = np.iterable(indices) and not isinstance(indices, str)
        keep = [self._position("member", one) for one in indices] if listed else []
        if not keep or len(set(keep)) < len(keep):
            raise InputError(f"indices is {indices!r:.60}. Give a list of members, each once.")
        return self._derived(**self._along("member", keep))

    def without_storage(self) -> "Problem":
        """The same days and commitment limits, with no batteries."""
        none = np.zeros(len(self.members))
        return self._derived(storage_capacity=none, initial_charge=none)

    def pooled(self) -> "Problem":
        """One member, `portfolio`: sums of energy and limits, and weighted means of rates."""
        return self._pooled

    def under(self, rule: str) -> "Problem":
        """The problem whose members act under `rule`: pooled for `pooled`, otherwise this one."""
        return self.pooled() if check_choice("rule", rule, RULES) == "pooled" else self

    @cached_property
    def _pooled(self) -> "Problem":
        fields = self._fields()
        pooled = {
            name: argument.pooled(fields[name], fields) for name, argument in ARGUMENTS.items()
        }
        return self._derived(**pooled, members=pd.Index(["portfolio"], name="member"))

    def _position(self, dim: str, key: Any) -> int:
        labels = self.labels[dim]
        if (position := position_in(labels, key)) is None:
            raise InputError(
                f"There is no {dim} {key!r}. Give a position from 0 to {len(labels) - 1}, or a "
                "label that is not a number."
            )
        return position

    def _along(self, dim: str, keep: list[int]) -> dict[str, Any]:
        """The labels of `dim` and every array over it, at the positions `keep`."""
        kept = {f"{dim}s": self.labels[dim][keep]}
        for name, argument in ARGUMENTS.items():
            values, dims = getattr(self, name), argument.dims
            if isinstance(values, np.ndarray) and dim in dims[-values.ndim :]:
                kept[name] = values.take(keep, dims.index(dim))
        return kept

    def _fields(self) -> dict[str, Any]:
        return {n: getattr(self, n) for n in (*ARGUMENTS, "scenarios", "times", "members")}

    def _derived(self, **changes: Any) -> "Problem":
        """A copy with changes that are valid by construction, so are not checked again."""
        problem = object.__new__(Problem)
        problem.__setstate__(self._fields() | changes)
        return problem
