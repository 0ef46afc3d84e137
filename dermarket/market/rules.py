"""What the four market rules allow in one step, and how other actions are repaired.

Arrays are over members. Every repair leaves a legal action unchanged, and a rounding error in
an action stays a rounding error in the money.
"""

from dermarket.compiled import Floats, Records, inner_kernel, kernel
from dermarket.market.battery import flow_range
from dermarket.market.records import (
    FROM_GENERATION,
    FROM_GRID,
    FROM_SURPLUS,
    PEER,
    SHARED,
)

UNLIMITED = 1e300
# A discharge that is due rules out charging, so one of the size of float32 rounding is not due.
NEGLIGIBLE = 1e-6


@kernel
def repair_commitment(asset: Records, commitment: float) -> float:
    """Clip a commitment to the member's limits."""
    return min(max(commitment, asset.min_commitment), asset.max_commitment)


@kernel
def repair_schedule(asset: Records, stored: float, flow: float) -> float:
    """Clip a scheduled flow to battery physics. The charging rule does not bind a schedule."""
    low, high = flow_range(asset, stored)
    return min(max(flow, low), high)


@kernel
def charging_range(charging: int, output: float, commitment: float) -> tuple[float, float]:
    """The flows that the charging rule allows one party with this output and commitment."""
    if charging == FROM_SURPLUS:
        return -commitment, max(output - commitment, 0.0)
    return -UNLIMITED, output if charging == FROM_GENERATION else UNLIMITED


@kernel
def repair_flows(
    terms: Records,
    assets: Records,
    output: Floats,
    commitment: Floats,
    stored: Floats,
    flow: Floats,
) -> None:
    """Make one step's `flow` legal, in place: each member's limits first, then the portfolio's."""
    for i in range(len(flow)):
        low, high = flow_range(assets[i], stored[i])
        if terms.rule != SHARED:
            floor, ceiling = charging_range(terms.charging, output[i], commitment[i])
            high = min(high, ceiling)
            if terms.rule != PEER:
                low = max(low, floor)
        due = min(commitment[i] - output[i], -low) if terms.own_battery_first else 0.0
        if due > NEGLIGIBLE * (assets[i].storage_capacity + output[i]):
            high = -due
        flow[i] = min(max(flow[i], low), high)
    if terms.rule == SHARED and terms.charging != FROM_GRID:
        _repair_shared(terms.charging, output, commitment, flow)
    elif terms.rule == PEER and terms.charging == FROM_SURPLUS:
        _repair_peer(output, commitment, flow)


@inner_kernel
def _repair_shared(charging: int, output: Floats, commitment: Floats, flow: Floats) -> None:
    """Cancel opposite flows (surplus charging only), then scale each direction to its limit."""
    charge = discharge = total_output = total_commitment = 0.0
    for i in range(len(flow)):
        charge += max(flow[i], 0.0)
        discharge += max(-flow[i], 0.0)
        total_output += output[i]
        total_commitment += commitment[i]
    low, high = charging_range(charging, total_output, total_commitment)
    opposed = min(charge, discharge) if charging == FROM_SURPLUS else 0.0
    kept_charge = _fraction(min(charge - opposed, high), charge)
    kept_discharge = _fraction(min(discharge - opposed, -low), discharge)
    for i in range(len(flow)):
        flow[i] *= kept_charge if flow[i] > 0 else kept_discharge


@inner_kernel
def _repair_peer(output: Floats, commitment: Floats, flow: Floats) -> None:
    """Scale discharge beyond own commitments to others' shortfall, then charge to the surplus."""
    excess = shortfall = 0.0
    for i in range(len(flow)):
        excess += max(-flow[i] - commitment[i], 0.0)
        shortfall += max(commitment[i] + flow[i] - output[i], 0.0)
    kept_excess = _fraction(shortfall, excess)
    charge = spare = 0.0
    for i in range(len(flow)):
        flow[i] += (1 - kept_excess) * max(-flow[i] - commitment[i], 0.0)
        charge += max(flow[i], 0.0)
        spare += output[i] - commitment[i] + max(-flow[i], 0.0)
    kept_charge = _fraction(spare, charge)
    for i in range(len(flow)):
        if flow[i] > 0:
            flow[i] *= kept_charge


@inner_kernel
def _fraction(allowed: float, asked: float) -> float:
    return 1.0 if asked <= max(allowed, 0.0) else max(allowed, 0.0) / asked
