"""The names of rules, and the record types in which compiled kernels receive a problem."""

import numpy as np

from dermarket.market.fields import ARGUMENTS, CHARGING
from dermarket.market.terms import TERM_SERIES

RULES = ("individual", "pooled", "shared", "peer")
INDIVIDUAL, POOLED, SHARED, PEER = range(len(RULES))
FROM_SURPLUS, FROM_GENERATION, FROM_GRID = range(len(CHARGING))

ASSET_FIELDS = [n for n, a in ARGUMENTS.items() if a.dims == ("member",) and n not in TERM_SERIES]
RATES = [name for name, a in ARGUMENTS.items() if not a.dims and a.reader is None]

ASSET = np.dtype([(name, "f8") for name in ASSET_FIELDS])
TERMS = np.dtype(
    [(name, "i8") for name in ("rule", "charging", "own_battery_first", "may_spill")]
    + [(name, "f8") for name in RATES]
)
