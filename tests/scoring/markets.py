"""A synthetic market whose every day is the same, so that its scores can be worked by hand.

Output is 2 MW and the forecast 3 MW. The day-ahead price is 20 until noon and 60 after it, and the
real-time price is 10 lower, so the penalty is 30 and then 90. The battery holds 4 MWh, losslessly.

    hindsight  sells 2 MW a day ahead and moves 4 MWh past noon   24 * 80 + 4 * 40 = 2080
    forecast   is always 1 MW short                               12 * (30 + 90)   = 1440
    nothing    sells 2 MW as surplus                              24 * (10 + 50)   = 1440
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

HINDSIGHT, FORECAST = 2080, 1440


def write_market(folder, name="site", forecast=3.0, battery=4.0, late_price=60.0):
    time = pd.date_range("2024-01-01", periods=24 * 120, freq="h", tz="UTC", name="time")
    da = np.where(time.hour < 12, 20.0, late_price)
    folder.mkdir(parents=True, exist_ok=True)
    pd.DataFrame({"da": da, "rt": da - 10}, time).to_csv(folder / "prices.csv")
    pd.DataFrame({name: 2.0}, time).to_csv(folder / "generation.csv")
    pd.DataFrame({name: forecast}, time).to_csv(folder / "forecast.csv")
    settings = {"currency": "EUR", "members": {name: {"size_mw": 4.0, "battery_mwh": battery}}}
    (folder / "portfolio.toml").write_text(tomli_w.dumps(settings), encoding="utf-8")
    return folder


class Exact:
    """Bids the true output: 1920 a day, and no surplus is left to charge from."""

    def act(self, view):
        return 2.0 if view.phase == "commit" else 0.0


class Idle:
    """Makes a perfect bid, then never uses the battery: 4 MWh sell at 10 and are bought at 90."""

    def act(self, view):
        return {0: 0.0, 1: 0.0, 12: 6.0}.get(view.step, 2.0) if view.phase == "commit" else 0.0


class Random:
    def reset(self, seed):
        self.generator = np.random.default_rng(seed)

    def __call__(self, observation):
        return self.generator.uniform(-1, 1, 1)


class FailsOnThirdDay(Exact):
    def __init__(self, fault):
        self.fault, self.days = fault, 0

    def reset(self, seed):
        self.days += 1

    def act(self, view):
        if (self.days, view.phase, view.step) == (3, "dispatch", 5):
            return self.fault()
        return super().act(view)


class EndsItsWorkerOnce(Random):
    def __init__(self, marker):
        self.marker, self.parent = Path(marker), os.getpid()

    def reset(self, seed):
        super().reset(seed)
        if os.getpid() != self.parent and not self.marker.exists():
            self.marker.touch()
            os._exit(1)
