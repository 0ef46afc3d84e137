"""The general model's blocks for bids, batteries, the connection and settlement.

docs/solvers.md gives each block's equations beside its row names. R is output, L load, w spill,
x the cleared commitment, c and d charge and discharge, and z stored energy.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dermarket.market.ledger import Ledger
from dermarket.oracles.general.algebra import Linear, placed
from dermarket.oracles.general.frame import CELLS, TINY, Frame


def bids(m: Frame) -> None:
    """Commitments, which never fall with the level, and the day-ahead revenue."""
    low, high = m.own_limits
    offer = m.variable(m.bid_name, m.bid_dims, high, low)
    if m.problem.levels > 1:
        above_lowest = placed(np.arange(m.problem.levels) > 0, ["level"])
        m.add("offer_rises", offer, ">=", offer.shift(1, "level"), above_lowest)
    if m.joint:
        low, high = m.party_limits
        m.add("total_bid", m.variable("total", m.bid_dims[:-1], high, low), "=", m.party(offer))
    m.money.append(m.problem.scenario_da_price[..., None] * m.party_bid)


def batteries(m: Frame) -> None:
    """z = z_before + eta_c c - d / eta_d, with wear and the terminal value."""
    gain = _store(m, "", CELLS)
    prices = {"discharge": -m.problem.cycle_cost}
    if m.request.storage_price is not None:
        prices["stored"] = -m.request.storage_price  # type: ignore[assignment]
    m.money += [price * m[name] for name, price in prices.items() if np.any(price)]
    if m.problem.terminal_price:  # on the summed gains, as linopy's objective takes no constant
        m.money.append(m.problem.terminal_price * gain)


def _store(m: Frame, prefix: str, dims: Sequence[str]) -> Linear:
    """Add a battery's variables and its recursion. Return the change in stored energy."""
    assets = m.assets
    charge = m.amount(f"{prefix}charge", dims, assets["max_charge"])
    discharge = m.amount(f"{prefix}discharge", dims, assets["max_discharge"])
    stored = m.amount(f"{prefix}stored", dims, assets["storage_capacity"])
    gain = assets["charge_efficiency"] * charge - 1 / assets["discharge_efficiency"] * discharge
    m.add(f"{prefix}stored_energy", stored, "=", stored_before(m, prefix) + gain)
    return gain


def stored_before(m: Frame, prefix: str = "") -> Linear:
    """Stored energy at the start of each step. The variable holds it after the step."""
    return m[f"{prefix}stored"].shift(1, "time", m.assets["initial_charge"])


def one_way(m: Frame) -> None:
    """A battery does not charge and discharge at once.

    Doing both burns energy, which pays at a negative price. It could also keep a full battery on
    its schedule, or feign a discharge that is due. Without losses the two flows simply net.
    """
    tempting, feigning = (m.earned < 0) | (m.redispatch_cost > 0), False
    if not m.from_surplus:
        tempting, feigning = tempting | (m.paid < 0), m.peer and m.problem.own_battery_first
    tempting = tempting & m.lossy | feigning
    _one_way(m, "", tempting, lambda ledger: ledger.plan.flow > 0)
    # Each flow fits the battery by itself. This is implied, but tightens the relaxation.
    assets, before, useful = m.assets, stored_before(m), tempting | m.from_surplus
    filled = before + assets["charge_efficiency"] * m["charge"]
    m.add("charge_room", filled, "<=", assets["storage_capacity"], useful)
    m.add("discharge_room", m["discharge"], "<=", assets["discharge_efficiency"] * before, useful)


def _one_way(m: Frame, prefix: str, tempting: Any, reader: Any) -> None:
    m.either(
        f"{prefix}charging",
        [(m[f"{prefix}charge"], m.assets["max_charge"])],
        [(m[f"{prefix}discharge"], m.assets["max_discharge"])],
        reader,
        tempting=tempting,
        matters=m.lossy | m.cautious,
    )


def connection(m: Frame) -> None:
    """min(-max_import, R - L) <= R - w - L - c + d <= max_export, for each member."""
    m.amount("spill", CELLS, m.most_spill)
    exports, imports = m.assets["max_export"], m.assets["max_import"]
    if np.isfinite(exports).any():
        m.add("export_limit", injection(m), "<=", exports, np.isfinite(exports))
    if np.isfinite(imports).any():
        least = np.minimum(-imports, m.output - m.load)
        m.add("import_limit", injection(m), ">=", least, np.isfinite(imports))


def injection(m: Frame) -> Linear:
    """What each member sends into the grid."""
    return m.output - m.load - m["spill"] - m["charge"] + m["discharge"]


def settlement(m: Frame) -> None:
    """Injection - x = surplus - shortfall for each party, which has only one of the two."""
    longest, shortest = extreme_positions(m)
    surplus = m.variable("surplus", m.parties, longest)
    shortfall = m.variable("shortfall", m.parties, shortest)
    m.add("position", m.party(injection(m)) - m.party_bid, "=", surplus - shortfall)
    m.money += [m.earned * surplus, -m.paid * shortfall]
    long, tempting = [(surplus, longest)], m.earned > m.paid
    if m.from_surplus:  # a short party does not charge either
        long.append((m.party(m["charge"]), m.party(m.assets["max_charge"])))
        tempting = tempting | m.peer | m.shortfall_beats_output

    def is_long(ledger: Ledger) -> Any:
        charges = m.party(ledger.plan.flow.clip(0)) > TINY
        return (m.party(ledger.position) > -TINY) | (charges & m.from_surplus)

    m.either("long", long, [(shortfall, shortest)], is_long, tempting=tempting, matters=m.cautious)


def extreme_positions(m: Frame) -> tuple[Any, Any]:
    """The largest surplus and the largest shortfall of each party, in any plan worth having."""
    assets, net = m.assets, m.output - m.load
    low, high = map(m.cleared, m.party_limits)
    most = np.minimum(net + assets["max_discharge"], assets["max_export"])
    longest = (m.party(most) - low).clip(0)
    if m.from_surplus:
        least = np.where(may_spill_while_short(m), 0.0, deliverable(m))
        return np.minimum(longest, m.party(m.output)), (high - least).clip(0)
    floor = np.minimum(-assets["max_import"], net)
    least = np.maximum(net - m.most_spill - assets["max_charge"], floor)
    return longest, (high - m.party(least)).clip(0)


def deliverable(m: Frame) -> Any:
    """The output above which a party's bid leaves nothing to charge from.

    Under `peer` one battery may charge while another's discharge meets the bid: all output.
    """
    return m.party(m.output if m.peer else np.minimum(m.output, m.assets["max_export"]))


def may_spill_while_short(m: Frame) -> Any:
    """Where spilling what a bid needs could pay. Under `peer` it lets other members discharge."""
    return m.shortfall_beats_output | (m.problem.may_spill and (m.peer or m.cautious))


def generation_charging(m: Frame) -> None:
    """c <= R - w: for each member, but on the sums under `shared`."""
    spare = m.output - m["spill"] - m["charge"]
    m.add("charge_from_output", spare if m.peer else m.party(spare), ">=")


def own_battery_first(m: Frame) -> None:
    """A member discharges at least min(x - R, what it holds, its limit)."""
    assets, discharge, limit = m.assets, m["discharge"], m.assets["max_discharge"]
    reach = (m.cleared(m.own_limits[1]) - m.output).clip(0)

    def empties(ledger: Ledger) -> Any:
        was_empty = ledger.stored - ledger.plan.flow * assets["charge_efficiency"] < TINY
        return (ledger.stored < TINY) | was_empty

    def at_limit(ledger: Ledger) -> Any:
        return ledger.plan.flow.clip(max=0) < TINY - limit

    emptied = m.binary("emptied", CELLS, reach > 0, empties)
    limited = m.binary("limited", CELLS, reach > 0, at_limit)
    m.add("covers_own_bid", m.bid - m.output - discharge, "<=", reach * (emptied + limited))
    left = stored_before(m) - 1 / assets["discharge_efficiency"] * discharge
    m.add("or_empties", left, "<=", assets["storage_capacity"] * (1 - emptied))
    m.add("or_at_full_power", limit * limited, "<=", discharge)


def schedule(m: Frame) -> None:
    """A day-ahead schedule that obeys battery physics, and the cost of departing from it."""
    planned: tuple[Any, Any]
    if m.planned is None:
        _store(m, "schedule_", CELLS[1:])
        _one_way(m, "schedule_", m.lossy, lambda ledger: np.asarray(ledger.plan.schedule) > 0)
        planned = m["schedule_charge"], m["schedule_discharge"]
    else:
        planned = m.planned.clip(0), (-m.planned).clip(0)
    # |flow - schedule| is split by direction, which tightens the relaxation.
    for flow, scheduled in zip(("charge", "discharge"), planned, strict=True):
        departure = m.variable(f"{flow}_departure", CELLS)
        m.add(f"more_{flow}", m[flow] - scheduled, "<=", departure)
        m.add(f"less_{flow}", scheduled - m[flow], "<=", departure)
        m.money.append(-m.redispatch_cost * departure)
