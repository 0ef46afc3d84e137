"""The notes' variables, and the most that each can be. Every big M is one of these bounds."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from dermarket.market.arguments import DIMENSIONS
from dermarket.market.problem import Problem
from dermarket.market.records import ASSET


@dataclass(frozen=True)
class Layer:
    """The names that the notes give to one party's energy, and to its three binaries."""

    name: str
    commitment: str
    surplus: str
    shortfall: str
    charge: str
    discharge: str
    stored: str
    surplus_or_shortfall: str
    shortfall_or_charge: str
    charge_or_discharge: str


# A member before trades, the same member after them, and all members together.
MEMBER = Layer("member", "x", "y_plus", "y_minus", "z_charge", "z_discharge", "z",
               "rho", "delta", "zeta")  # fmt: skip
NET = Layer("net", "x", "e_plus", "e_minus", "e_charge", "e_discharge", "z",
            "q3", "q4", "q5")  # fmt: skip
PORTFOLIO = Layer("portfolio", "alpha", "beta_plus", "beta_minus", "gamma_charge",
                  "gamma_discharge", "gamma", "mu", "eta", "lambda")  # fmt: skip

# Each trade is part of a member's energy before or after trading, so shares its bound.
TRADES = {
    "d": "y_plus",
    "d_plus": "y_plus",
    "d_minus": "y_minus",
    "d_hat_charge": "z_charge",
    "d_tilde_charge": "e_charge",
    "d_hat_discharge": "z_discharge",
    "d_tilde_discharge": "e_discharge",
}
DAY_AHEAD = ("x", "alpha", "schedule_charge", "schedule_discharge", "schedule_stored")


def member_data(problem: Problem) -> xr.Dataset:
    """Members' output and assets, on the problem's labels."""
    assets = {name: ("member", problem.assets[name]) for name in ASSET.names or ()}
    return xr.Dataset({"output": (DIMENSIONS, problem.generation)} | assets, problem.labels)


def portfolio_data(problem: Problem, rule: str) -> xr.Dataset:
    """The same for the portfolio. Only under `pooled` are its batteries one device."""
    data = member_data(problem.pooled()).isel(member=0, drop=True)
    if rule != "pooled":
        for name in ("max_charge", "max_discharge"):
            data[name] = problem.assets[name].sum()
    return data


def upper_bounds(
    layer: Layer, data: xr.Dataset, *, charges_when_short: bool, sells_only_output: bool
) -> dict[str, xr.DataArray]:
    """The most that each of a layer's variables can be, from its balance and its limits."""
    surplus = np.maximum(data.output - data.min_commitment + data.max_discharge, 0)
    shortfall = data.max_commitment - data.output + charges_when_short * data.max_charge
    return {
        layer.commitment: data.max_commitment,
        layer.surplus: data.output.clip(max=surplus)
        if sells_only_output
        else xr.DataArray(surplus),
        layer.shortfall: shortfall.clip(min=0),
        layer.charge: data.max_charge,
        layer.discharge: data.max_discharge,
        layer.stored: data.storage_capacity,
    }


def schedule_bounds(data: xr.Dataset) -> dict[str, xr.DataArray]:
    """The most that a day-ahead schedule, and a departure from it, can be."""
    return {
        "schedule_charge": data.max_charge,
        "schedule_discharge": data.max_discharge,
        "schedule_stored": data.storage_capacity,
        "redispatch": data.max_charge + data.max_discharge,
    }
