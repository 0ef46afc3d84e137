"""The settings in `portfolio.toml`: members' sizes and batteries, and the market's terms."""

from collections.abc import Iterable
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class Settings(BaseModel):
    """A table of a TOML file. Unknown keys are refused, so that a typo cannot pass unseen."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Member(Settings):
    """One site and its battery."""

    size_mw: float | None = Field(
        default=None, ge=0
    )  # nameplate; None takes the training days' peak
    rescale: bool = False  # scale the column so that its peak on training days is size_mw
    battery_mwh: float = Field(default=0.0, ge=0)
    battery_mw: float | None = Field(
        default=None, ge=0
    )  # at the meter, each way; None is unlimited
    initial_charge_mwh: float = Field(default=0.0, ge=0)
    charge_efficiency: float = Field(default=1.0, gt=0, le=1)
    discharge_efficiency: float = Field(default=1.0, gt=0, le=1)
    max_commitment_mw: float | None = None  # None is size_mw plus the battery's discharge
    min_commitment_mw: float = 0.0


class Terms(Settings):
    """How the market settles, and what batteries may do."""

    timezone: str = "UTC"
    currency: str = ""
    gate_closure_hour: int = Field(
        default=12, ge=0, le=24
    )  # standard time, on the day before delivery
    pricing: Literal["markup", "fixed", "dual", "single"] = "markup"
    penalty_factor: float = Field(default=1.5, ge=0)
    charging: Literal["surplus", "generation", "grid"] = "surplus"
    curtailment: bool = False
    own_battery_first: bool = False
    cycle_cost_per_mwh: float = Field(default=0.0, ge=0)
    terminal_price_per_mwh: float = 0.0
    redispatch_cost_per_mwh: float = Field(default=0.0, ge=0)


class Portfolio(Terms):
    """The terms and the members, by column name."""

    format_version: int = 1
    members: dict[str, Member]


def default_portfolio(columns: Iterable[str]) -> Portfolio:
    """For a folder with no `portfolio.toml`: 10 MW sites, each with a 5 MWh, 2.5 MW battery."""
    site = Member(
        size_mw=10,
        rescale=True,
        battery_mwh=5,
        battery_mw=2.5,
        charge_efficiency=0.95,
        discharge_efficiency=0.95,
    )
    return Portfolio(curtailment=True, members=dict.fromkeys(columns, site))
