"""Battery physics. A flow is MWh at the meter in one step, and positive flow charges.

Because a step has one signed flow, a battery cannot charge and discharge at once.
"""

from dermarket.compiled import Records, kernel


@kernel
def stored_change(asset: Records, flow: float) -> float:
    """The change in stored energy that `flow` causes."""
    return flow * asset.charge_efficiency if flow > 0 else flow / asset.discharge_efficiency


@kernel
def flow_for(asset: Records, change: float) -> float:
    """The flow that changes stored energy by `change`."""
    return change / asset.charge_efficiency if change > 0 else change * asset.discharge_efficiency


@kernel
def flow_range(asset: Records, stored: float) -> tuple[float, float]:
    """The lowest and highest flow that the power limits and the stored energy allow."""
    return (
        max(-asset.max_discharge, flow_for(asset, -stored)),
        min(asset.max_charge, flow_for(asset, asset.storage_capacity - stored)),
    )


@kernel
def stored_after(asset: Records, stored: float, flow: float) -> float:
    """Stored energy after a legal `flow`. The clip removes only rounding error."""
    return min(max(stored + stored_change(asset, flow), 0.0), asset.storage_capacity)
