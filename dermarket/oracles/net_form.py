"""The net form of each rule in linopy, with the staircase in place of big-M rows.

The portfolio settles as one, so `individual` and `pooled` come here one battery at a time. Each
block adds a binary only in the scenarios and steps whose prices could reward breaking its rule.
"""

from collections.abc import Callable
from typing import Any

import linopy
import numpy as np
import xarray as xr

from dermarket.compiled import Floats
from dermarket.market.arguments import DIMENSIONS
from dermarket.market.battery import flow_for
from dermarket.market.ledger import Ledger, Plan
from dermarket.market.problem import Problem
from dermarket.oracles.highs import Result, linopy_rules

CELL = ("scenario", "time")
DAY_AHEAD = ("time", "member")


class NetForm:
    """A model of `problem` whose total commitment lies in `total` and each member's in `own`.

    With `member_rows=False`, rule `peer` keeps only what it implies for the portfolio's sums: a
    relaxation, whose commitments still have to be shared out among members.
    """

    def __init__(
        self,
        problem: Problem,
        rule: str,
        *,
        schedule: bool = False,
        total: tuple[Floats, Floats] | None = None,
        own: tuple[Floats, Floats] | None = None,
        member_rows: bool = True,
    ) -> None:
        self.problem, self.rule = problem, rule
        self.coords = {d: np.arange(n) for d, n in zip(DIMENSIONS, problem.shape, strict=True)}
        self.asset = {n: self.on(problem.assets[n], "member") for n in problem.assets.dtype.names}
        self.output = self.on(problem.generation, *DIMENSIONS)
        self.surplus_price = self.on(problem.surplus_price, *CELL)
        self.penalty_price = self.on(problem.penalty_price, *CELL)
        self.odds = self.on(problem.probability, "scenario")
        limits = own or (problem.min_commitment, problem.max_commitment)
        self.low, self.high = (
            self.on(np.broadcast_to(v, problem.shape[1:]), *DAY_AHEAD) for v in limits
        )
        sums = total or (self.low.sum("member"), self.high.sum("member"))
        self.total_low, self.total_high = (self.on(v, "time") for v in sums)
        self.lossy = self.asset["charge_efficiency"] * self.asset["discharge_efficiency"] < 1
        self.offset = -problem.terminal_price * problem.initial_charge.sum()
        self.costs: list[Any] = []
        self.readers: dict[str, Callable[[Ledger], Any]] = {}
        with linopy_rules():
            self.model = linopy.Model()
            for block in self._blocks(schedule, member_rows):
                block(self)

    def _blocks(self, schedule: bool, member_rows: bool) -> list[Callable[["NetForm"], None]]:
        problem, peer = self.problem, self.rule == "peer"
        surplus_only = problem.charging == "surplus"
        several = np.count_nonzero(problem.storage_capacity) > 1
        wanted = {
            commitments: True,
            batteries: True,
            position: True,
            no_waste: True,
            surplus_charging: surplus_only,
            generation_charging: problem.charging == "generation" or (peer and surplus_only),
            one_direction: surplus_only and several and not peer,
            peer_members: peer and member_rows and surplus_only,
            own_battery_first: peer and member_rows and problem.own_battery_first,
            day_ahead_schedule: schedule,
            profit: True,
        }
        return [block for block, used in wanted.items() if used]

    def __getitem__(self, name: str) -> Any:
        return self.model.variables[name]

    def on(self, values: Any, *dims: str) -> xr.DataArray:
        return xr.DataArray(np.asarray(values), {d: self.coords[d] for d in dims}, dims)

    def add(self, name: str, dims: tuple[str, ...], upper: Any = np.inf, lower: Any = 0.0) -> Any:
        zeros = self.on(np.zeros([len(self.coords[d]) for d in dims]), *dims)
        return self.model.add_variables(zeros + lower, zeros + upper, name=name)

    def row(self, name: str, constraint: Any, where: Any = None) -> None:
        self.model.add_constraints(constraint, name=name, mask=where)

    def binary(self, name: str, where: xr.DataArray, reader: Callable[[Ledger], Any]) -> Any:
        """A binary wherever `where` holds; `reader` gives its values under a known plan."""
        self.readers[name] = reader
        return self.model.add_variables(binary=True, coords=where.coords, name=name, mask=where)

    def either(
        self,
        name: str,
        first: tuple[Any, Any],
        second: tuple[Any, Any],
        where: xr.DataArray,
        reader: Callable[[Ledger], Any],
    ) -> None:
        """Allow only one of two (amount, upper limit) pairs above 0. The binary picks the first."""
        if where.any():
            pick = self.binary(name, where, reader)
            self.row(f"{name}_first", first[0] - first[1] * pick <= 0, where)
            self.row(f"{name}_second", second[0] + second[1] * pick <= second[1] + 0 * where, where)

    def everywhere(self, *dims: str) -> xr.DataArray:
        return self.on(np.ones([len(self.coords[d]) for d in dims], bool), *dims)

    def start(self, ledger: Ledger) -> dict[str, Any]:
        """The binaries of a known plan, for a warm start."""
        return {name: reader(ledger) for name, reader in self.readers.items()}

    def plan(self, result: Result) -> Plan:
        """Read flows from the stored energy, which nets any charge and discharge in one step."""
        values = result.values
        schedule = self._flows(values["schedule_stored"]) if "schedule_stored" in values else None
        return Plan(values["commitment"], self._flows(values["stored"]), schedule)

    def _flows(self, stored: Floats) -> Floats:
        initial = np.broadcast_to(self.problem.initial_charge, stored[..., :1, :].shape)
        change = np.diff(stored, axis=-2, prepend=initial)
        return change * per_change(self.problem, change)


def per_change(problem: Problem, change: Floats) -> Floats:
    """Flow at the meter for each MWh of change in stored energy."""
    unit = np.array([[flow_for(asset, 1.0), -flow_for(asset, -1.0)] for asset in problem.assets])
    return np.where(change > 0, unit[:, 0], unit[:, 1])


def _positions(ledger: Ledger) -> Floats:
    return ledger.problem.generation - ledger.plan.commitment - ledger.plan.flow


def commitments(form: NetForm) -> None:
    own = form.add("commitment", DAY_AHEAD, form.high, form.low)
    total = form.add("total", ("time",), form.total_high, form.total_low)
    form.row("total", own.sum("member") - total == 0)


def _store(form: NetForm, prefix: str, dims: tuple[str, ...]) -> tuple[Any, Any]:
    """One set of batteries: z' = z + eta_c charge - discharge / eta_d, within room and stock."""
    asset = form.asset
    charge = form.add(f"{prefix}charge", dims, asset["max_charge"])
    discharge = form.add(f"{prefix}discharge", dims, asset["max_discharge"])
    stored = form.add(f"{prefix}stored", dims, asset["storage_capacity"])
    before = (1 * stored).shift(time=1).fillna(0)
    initial = asset["initial_charge"] * form.on(form.coords["time"] == 0, "time")
    gained, drawn = asset["charge_efficiency"] * charge, discharge / asset["discharge_efficiency"]
    form.row(f"{prefix}storage", stored - before - gained + drawn == initial)
    form.row(f"{prefix}stock", drawn - before <= initial)
    form.row(f"{prefix}room", gained + before <= asset["storage_capacity"] - initial)
    return charge, discharge


def batteries(form: NetForm) -> None:
    _store(form, "", DIMENSIONS)


def position(form: NetForm) -> None:
    """Output - commitment - flow = surplus - shortfall, and only one of the two is positive."""
    output, surplus_only = form.output.sum("member"), form.problem.charging == "surplus"
    charge, discharge = form["charge"].sum("member"), form["discharge"].sum("member")
    most_charge = float(form.asset["max_charge"].sum())
    longest = (output - form.total_low + form.asset["max_discharge"].sum()).clip(min=0)
    shortest = (form.total_high - output + (0 if surplus_only else most_charge)).clip(min=0)
    longest = np.minimum(longest, output) if surplus_only else longest
    surplus, shortfall = form.add("surplus", CELL, longest), form.add("shortfall", CELL, shortest)
    form.row("position", form["total"] + charge - discharge + surplus - shortfall == output)
    peer = form.rule == "peer" and surplus_only
    tempted = (form.surplus_price > form.penalty_price) & (longest > 0) | peer
    where = tempted & (shortest > 0)
    form.either(
        "long",
        (surplus, longest),
        (shortfall, shortest),
        where,
        lambda ledger: _positions(ledger).sum(axis=2) > -1e-9,
    )
    if peer and where.any():
        form.row("charge_when_long", charge - most_charge * form["long"] <= 0, where)


def no_waste(form: NetForm) -> None:
    """Charging and discharging at once burns energy, which pays only at a negative price."""
    negative = form.surplus_price < 0
    if form.problem.charging != "surplus":
        negative |= form.penalty_price < 0
    form.either(
        "charging",
        (form["charge"], form.asset["max_charge"]),
        (form["discharge"], form.asset["max_discharge"]),
        negative & form.lossy & (form.asset["storage_capacity"] > 0),
        lambda ledger: ledger.plan.flow > 0,
    )


def staircase(
    form: NetForm, name: str, bid: Any, low: Any, high: Any, output: xr.DataArray
) -> tuple[Any, Any]:
    """Return `met` = min(bid, output) and the binary `short` = [bid > output], over scenarios.

    The bid fills the segments between the sorted outputs in order, so sorting orders the binaries.
    """
    dims, level = output.dims, output.clip(low, high)
    order = np.argsort(output.values, axis=0, kind="stable")
    rank = form.on(np.argsort(order, axis=0), *dims)
    ordered = form.on(np.take_along_axis(level.values, order, axis=0), *dims)
    width = ordered - ordered.shift(scenario=1).fillna(low)
    next_width = ordered.shift(scenario=-1).fillna(high) - ordered

    def read(ledger: Ledger) -> Any:
        own = ledger.plan.commitment
        return (own if "member" in dims else own.sum(axis=1)) > ordered.values + 1e-9

    # Here `scenario` counts sorted places: filled[k] is min(bid, k-th lowest output) - low.
    filled = form.add(f"{name}_filled", dims)
    above = form.binary(f"{name}_short", form.everywhere(*dims), read)
    last = form.on(form.coords["scenario"] == len(output) - 1, "scenario")
    segment = filled - (1 * filled).shift(scenario=1).fillna(0)
    following = (1 * filled).shift(scenario=-1).fillna(0) + last * (bid - low) - filled
    form.row(f"{name}_width", segment <= width)
    form.row(f"{name}_full", segment - width * above >= 0)
    form.row(f"{name}_next_empty", following - next_width * above <= 0)
    form.row(f"{name}_top", following.isel(scenario=-1, drop=True) >= 0)
    form.row(f"{name}_order", above - (1 * above).shift(scenario=-1).fillna(0) >= 0)

    def by_scenario(variable: Any) -> Any:
        labels = np.take_along_axis(variable.labels.values, rank.values, axis=0)
        data = variable.data.assign(labels=(dims, labels))
        return 1 * linopy.Variable(data, form.model, variable.name)

    # Where the output is below every allowed bid, the bid is short whatever the binary says.
    always = output < low
    return by_scenario(filled) + np.minimum(low, output), by_scenario(above) * ~always + always


def surplus_charging(form: NetForm) -> None:
    """-commitment <= flow <= max(output - commitment, 0), on the portfolio's sums."""
    output, total = form.output.sum("member"), form["total"]
    met, short = staircase(form, "total", total, form.total_low, form.total_high, output)
    charge, discharge = form["charge"].sum("member"), form["discharge"].sum("member")
    most_charge = np.minimum(form.asset["max_charge"].sum(), output)
    most_discharge = float(form.asset["max_discharge"].sum())
    if form.rule == "peer":
        form.row("discharge_within_commitment", discharge - total <= 0)
        passed = form.add("passed", CELL)  # from one battery to another
        form.row("passed", charge - passed >= 0)
        charge, discharge = charge - passed, discharge - passed
    cover = form.add("cover", CELL)
    form.row("cover_from_discharge", discharge - cover >= 0)
    form.row("sell", discharge - cover - met <= 0)
    form.row("cover", cover + met - total <= 0)
    form.row("cover_when_short", cover - most_discharge * short <= 0)
    form.row("charge_from_surplus", charge + met <= output)
    form.row("charge_when_not_short", charge + most_charge * short <= most_charge)
    form.row("shortfall", form["shortfall"] + cover + met - total == 0)


def generation_charging(form: NetForm) -> None:
    """Charge is at most output: each member's under `peer`, otherwise the portfolio's."""
    if form.rule == "peer":
        form.row("charge_from_output", form["charge"] <= form.output)
    else:
        form.row("charge_from_output", form["charge"].sum("member") <= form.output.sum("member"))


def one_direction(form: NetForm) -> None:
    """Under `shared`, no battery charges while another discharges."""
    form.either(
        "portfolio_charging",
        (form["charge"].sum("member"), float(form.asset["max_charge"].sum())),
        (form["discharge"].sum("member"), float(form.asset["max_discharge"].sum())),
        form.everywhere(*CELL),
        lambda ledger: ledger.plan.flow.sum(axis=2) > 0,
    )


def peer_members(form: NetForm) -> None:
    """Members charge from their own surplus, and discharge beyond their bid only for others."""
    own, output = form["commitment"], form.output
    met, _ = staircase(form, "own", own, form.low, form.high, output)
    form.row("charge_from_own_surplus", form["charge"] + met <= output)
    excess, need = form.add("excess", DIMENSIONS), form.add("need", DIMENSIONS)
    form.row("excess", form["discharge"] - own - excess <= 0)
    form.row("excess_for_others", (excess - need).sum("member") <= 0)
    # `need` counts only real shortfall: at most max(own - output - discharge, 0).
    needy = form.binary(
        "needy", form.everywhere(*DIMENSIONS), lambda ledger: _positions(ledger) < -1e-9
    )
    slack = (output + form.asset["max_discharge"] - form.low).clip(min=0)
    form.row("need_when_needy", need - (form.high - output).clip(min=0) * needy <= 0)
    form.row("need", need - own + form["discharge"] + slack * needy <= slack - output)


def own_battery_first(form: NetForm) -> None:
    """A short member discharges at least min(shortfall, stock, limit), and does not charge."""
    asset, own, output = form.asset, form["commitment"], form.output
    efficiency, limit = asset["discharge_efficiency"], asset["max_discharge"]
    discharge, everywhere = form["discharge"], form.everywhere(*DIMENSIONS)
    reach = (form.high - output).clip(min=0)

    def is_short(ledger: Ledger) -> Any:
        return ledger.plan.commitment > ledger.problem.generation + 1e-9

    def is_empty(ledger: Ledger) -> Any:
        return is_short(ledger) & (ledger.stored < 1e-9)

    def at_limit(ledger: Ledger) -> Any:
        return is_short(ledger) & (ledger.plan.flow < 1e-9 - limit.values)

    short = form.binary("member_short", everywhere, is_short)
    emptied = form.binary("emptied", everywhere, is_empty)
    limited = form.binary("limited", everywhere, at_limit)
    form.row("member_short", own - reach * short <= output)
    form.row(
        "short_never_charges", form["charge"] + asset["max_charge"] * short <= asset["max_charge"]
    )
    form.row("own_first", own - discharge - reach * (emptied + limited) <= output)
    stock = efficiency * asset["storage_capacity"]
    form.row("emptied", efficiency * form["stored"] + stock * emptied <= stock)
    form.row("limited", discharge - limit * limited >= 0)


def day_ahead_schedule(form: NetForm) -> None:
    """A schedule that obeys battery physics, and the cost of departing from it."""
    planned_charge, planned_discharge = _store(form, "schedule_", DAY_AHEAD)
    form.either(
        "schedule_charging",
        (planned_charge, form.asset["max_charge"]),
        (planned_discharge, form.asset["max_discharge"]),
        form.everywhere(*DAY_AHEAD) & form.lossy,
        lambda ledger: np.asarray(ledger.plan.schedule) > 0,
    )
    # With one direction each, |flow - schedule| splits by direction, and waste cannot lower it.
    pairs = {"charge": planned_charge, "discharge": planned_discharge}
    for name, planned in pairs.items():
        departure = form.add(f"{name}_departure", DIMENSIONS)
        form.row(f"{name}_above_schedule", departure - form[name] + planned >= 0)
        form.row(f"{name}_below_schedule", departure + form[name] - planned >= 0)
        form.costs.append((form.problem.redispatch_cost * form.odds * departure).sum())


def profit(form: NetForm) -> None:
    problem, odds = form.problem, form.odds
    money = (form.on(problem.da_price, "time") * form["total"]).sum()
    money += (odds * form.surplus_price * form["surplus"]).sum()
    money -= (odds * form.penalty_price * form["shortfall"]).sum()
    money -= (problem.cycle_cost * odds * form["discharge"]).sum()
    money += (problem.terminal_price * odds * form["stored"].isel(time=-1, drop=True)).sum()
    for cost in form.costs:
        money -= cost
    form.model.add_objective(money, sense="max")
