"""The names of rules, and the record types in which compiled kernels receive a problem."""

import numpy as np

RULES = ("individual", "pooled", "shared", "peer")
INDIVIDUAL, POOLED, SHARED, PEER = range(4)

CHARGING = ("surplus", "generation", "grid")
FROM_SURPLUS, FROM_GENERATION, FROM_GRID = range(3)

ASSET = np.dtype(
    [
        ("storage_capacity", "f8"),
        ("initial_charge", "f8"),
        ("max_commitment", "f8"),
        ("min_commitment", "f8"),
        ("max_charge", "f8"),
        ("max_discharge", "f8"),
        ("charge_efficiency", "f8"),
        ("discharge_efficiency", "f8"),
    ]
)

TERMS = np.dtype(
    [
        ("rule", "i8"),
        ("charging", "i8"),
        ("own_battery_first", "i8"),
        ("cycle_cost", "f8"),
        ("terminal_price", "f8"),
        ("redispatch_cost", "f8"),
    ]
)
