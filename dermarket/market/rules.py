"""What the four market rules allow in one step, and how other actions are repaired.

`members` holds each member's step. Every repair leaves a legal action unchanged, and a rounding
error in an action stays a rounding error in the money.
"""

from dermarket.compiled import Records, inlined_kernel, inner_kernel, kernel
from dermarket.market.battery import flow_range
from dermarket.market.records import FROM_GENERATION, FROM_GRID, FROM_SURPLUS, PEER, SHARED

UNLIMITED = 1e300
# Some rules switch charging off outright. An excess of the size of float32 rounding does not.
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
    """The flows that the charging rule allows one party with this unspilled output."""
    if charging == FROM_SURPLUS:
        return -commitment, max(output - commitment, 0.0)
    return -UNLIMITED, output if charging == FROM_GENERATION else UNLIMITED


@kernel
def connection_range(asset: Records, output: float, load: float) -> tuple[float, float]:
    """The least and the most of spill + flow that one member's grid connection allows.

    Load is served even above the import limit, but nothing may then add to it.
    """
    return output - load - asset.max_export, max(output - load + asset.max_import, 0.0)


@inlined_kernel
def repair_dispatch(terms: Records, assets: Records, members: Records) -> None:
    """Make one step's `flow` and `spill` legal, in place: each member's, then the portfolio's."""
    for i in range(len(members)):
        members[i].flow, members[i].spill = _repair_member(terms, assets[i], members[i])
    if terms.rule == SHARED and terms.charging != FROM_GRID:
        _cut_charge(assets, members, _repair_shared(terms.charging, members))
    elif terms.rule == PEER and terms.charging == FROM_SURPLUS:
        _cut_charge(assets, members, _repair_peer(assets, members))
    if terms.may_spill:
        for i, step in enumerate(members):
            least = connection_range(assets[i], step.output, step.load)[0]
            step.spill = min(max(step.spill, least - step.flow), step.output)


@inlined_kernel
def _repair_member(terms: Records, asset: Records, step: Records) -> tuple[float, float]:
    """One member's legal flow, and its spill before any that the export limit forces."""
    output, commitment = step.output, step.commitment
    spill = min(max(step.spill, 0.0), output) if terms.may_spill else 0.0
    least, most = connection_range(asset, output, step.load)
    low, high = flow_range(asset, step.stored)
    low = max(low, min(least - spill, 0.0))
    if terms.rule != SHARED and terms.rule != PEER:
        low = max(low, charging_range(terms.charging, output, commitment)[0])
    flow = min(max(step.flow, low), high)
    spill = min(spill, max(most - flow, 0.0))
    flow = min(flow, most)
    rounding = NEGLIGIBLE * (asset.storage_capacity + output)
    if terms.rule != SHARED:
        flow = min(flow, charging_range(terms.charging, output - spill, commitment)[1])
        if terms.charging == FROM_SURPLUS and commitment > asset.max_export + rounding:
            flow = min(flow, 0.0)  # the connection leaves it short, whatever its output
    due = min(commitment - output, -low) if terms.own_battery_first else 0.0
    return min(flow, -due) if due > rounding else flow, spill


@inner_kernel
def _repair_shared(charging: int, members: Records) -> float:
    """Cancel opposite flows (surplus charging only), and scale discharge to its limit.

    Return the MWh that charge and spill may take together.
    """
    charge = discharge = output = commitment = 0.0
    for step in members:
        charge += max(step.flow, 0.0)
        discharge += max(-step.flow, 0.0)
        output += step.output
        commitment += step.commitment
    low, high = charging_range(charging, output, commitment)
    opposed = min(charge, discharge) if charging == FROM_SURPLUS else 0.0
    kept_charge = _fraction(charge - opposed, charge)
    kept_discharge = _fraction(min(discharge - opposed, -low), discharge)
    for step in members:
        step.flow *= kept_charge if step.flow > 0 else kept_discharge
    return high


@inner_kernel
def _repair_peer(assets: Records, members: Records) -> float:
    """Scale discharge beyond own commitments to others' shortfall.

    Return the MWh that charge and spill may take together, short of making the portfolio short.
    """
    excess = shortfall = 0.0
    for i, step in enumerate(members):
        injected = min(step.output - step.spill - step.flow, assets[i].max_export)
        excess += max(-step.flow - step.commitment, 0.0)
        shortfall += max(step.commitment - injected, 0.0)
    kept_excess, room = _fraction(shortfall, excess), 0.0
    for step in members:
        step.flow += (1 - kept_excess) * max(-step.flow - step.commitment, 0.0)
        room += step.output - step.commitment + max(-step.flow, 0.0)
    return room


@inner_kernel
def _cut_charge(assets: Records, members: Records, room: float) -> None:
    """Keep the largest share of all charge under which charge and spill fit in `room`.

    What a member at its export limit does not store it must spill, so their sum is convex and
    piecewise linear in the share. Newton's method reaches the answer in a pass for each kink.
    """
    share = 1.0
    for _ in range(len(members) + 1):
        taken = slope = size = 0.0
        for i, step in enumerate(members):
            least = connection_range(assets[i], step.output, step.load)[0]
            charge = max(step.flow, 0.0)
            taken += max(step.spill + share * charge, least)
            slope += charge if step.spill + share * charge > least else 0.0
            size += assets[i].storage_capacity + step.output if least > 0 else 0.0
        if taken <= room + NEGLIGIBLE * size or share == 0:
            break
        share = max(share - (taken - room) / slope, 0.0) if slope else 0.0
        if size == 0:
            break  # no member is at its export limit, so there are no kinks
    for step in members:
        if step.flow > 0:
            step.flow *= share


@inner_kernel
def _fraction(allowed: float, asked: float) -> float:
    return 1.0 if asked <= max(allowed, 0.0) else max(allowed, 0.0) / asked
