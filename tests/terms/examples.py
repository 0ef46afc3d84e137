"""An example of each declared term, which `test_every_term.py` puts through the whole product."""

from dataclasses import dataclass, field

import numpy as np

# A certain day of two steps. With no term, the members sell 8 MWh at 30 and 6 at 50: 540.
DAY = {
    "generation": [[[6, 2], [2, 4]]],
    "da_price": [30, 50],
    "rt_price": [[10, 10]],
    "penalty_price": [80, 80],
    "charging": "grid",
    "max_commitment": 12,
    "min_commitment": -12,
}
SPILL = {"curtailment": "dispatch"}
NEGATIVE = {"da_price": [-20, 50], "rt_price": [[-30, 10]], "penalty_price": [5, 80]}


@dataclass(frozen=True)
class Example:
    arguments: dict | None  # changes to DAY; None if the term has no argument of `Problem`
    pooled_profit: float = 0.0  # of that day, worked by hand
    neutral: dict = field(default_factory=dict)  # arguments that must change nothing
    keys: dict = field(default_factory=dict)  # of a live portfolio that uses it
    member_keys: dict = field(default_factory=dict)  # of that portfolio's first member
    decides_the_plan: bool = True  # the best plan under `neutral` must then lose over 2% with it
    scales: bool = True  # whether two equal members, pooled, earn twice what one does


EXAMPLES = {
    "da_price": Example(
        {"da_price": [[30, 50]]}, 540, {"da_price": [30, 50]}, decides_the_plan=False
    ),
    "bid_prices": Example(
        {"bid_prices": [40]}, 540, {"bid_prices": []}, {"bid_levels": 3}, decides_the_plan=False
    ),
    # The first step's output is spilled, and the second's sold at 50.
    "curtailment": Example(NEGATIVE | SPILL, 300, {"curtailment": False}, {"curtailment": True}),
    # 4 MWh are left to sell at 30, and 2 must be bought at 50.
    "load": Example({"load": [[1, 3], [0, 8]]}, 20, {"load": 0}),
    # The two connections take 5 MWh in each step.
    "max_export": Example(
        {"max_export": [3, 2]} | SPILL,
        400,
        {"max_export": np.inf},
        {"curtailment": True},
        {"max_export_mw": 3},
    ),
    # 8 MWh of output and 3 from the grid are stored at 30, and sold at 50: 220 more.
    "max_import": Example(
        {"max_import": [1, 2], "storage_capacity": [12, 0], "max_commitment": 30},
        760,
        {"max_import": None},
        member_keys={"max_import_mw": 1},
    ),
    "deviation_fee": Example(None, keys={"deviation_fee_per_mwh": 3}),
    # A surplus n in the first step gains 10 n - 2.5 n², at most 10.
    "price_impact": Example(
        {"price_impact": 2.5, "rt_price": [[40, 50]], "penalty_price": [40, 50]},
        550,
        {"price_impact": 0},
        {"price_impact": 0.5},
        scales=False,
    ),
    # The first step's pooled premium is (6 x 10 + 2 x 90) / 8 = 30, so its 8 MWh earn 10 each.
    # The second's 6 MWh earn 300, and premiums of 2 x 10 + 4 x 90.
    "premium": Example(
        {"premium": [10, 90]} | NEGATIVE | SPILL,
        760,
        {"premium": [0, 0]},
        {"curtailment": True},
        {"premium_per_mwh": 25, "premium_stops_below_zero": True},
    ),
}
