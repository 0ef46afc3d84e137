"""The settings in `portfolio.toml`: members' sizes and batteries, and the market's terms."""

from collections.abc import Iterable
from typing import Any, Literal, Self

from pydantic import (
    Field,
    field_validator,
    model_validator,
)

from dermarket.data.markets.settings import Settings
from dermarket.data.reading.times.zones import zone_name


class _Growing(Settings):
    """Settings that have gained keys since they were first released."""

    def __setstate__(self, state: dict[Any, Any]) -> None:
        super().__setstate__(state)
        for name, field in type(self).model_fields.items():  # a pickle may be older than some
            self.__dict__.setdefault(name, field.default)


class Member(_Growing):
    """One site and its battery."""

    size_mw: float | None = Field(default=None, ge=0)  # nameplate; None is the training days' peak
    rescale: bool = False  # scale the column so that its peak on training days is size_mw
    battery_mwh: float = Field(default=0.0, ge=0)
    battery_mw: float | None = Field(default=None, ge=0)  # at the meter; None is unlimited
    initial_charge_mwh: float = Field(default=0.0, ge=0)
    charge_efficiency: float = Field(default=1.0, gt=0, le=1)
    discharge_efficiency: float = Field(default=1.0, gt=0, le=1)
    max_commitment_mw: float | None = None  # None is size_mw plus the battery's discharge
    min_commitment_mw: float = 0.0  # if unstated and there is load, its peak plus charging, bought
    max_export_mw: float | None = Field(default=None, ge=0)  # the connection; None is unlimited
    max_import_mw: float | None = Field(default=None, ge=0)

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.initial_charge_mwh > self.battery_mwh:
            raise ValueError(
                f"initial_charge_mwh is {self.initial_charge_mwh:g}, above battery_mwh "
                f"({self.battery_mwh:g}). Lower it, or give a larger battery."
            )
        if self.rescale and self.size_mw is None:
            raise ValueError("rescale is true, but there is no size to scale to. Give size_mw.")
        if self.max_commitment_mw is not None and self.max_commitment_mw < self.min_commitment_mw:
            raise ValueError("max_commitment_mw is below min_commitment_mw. Change one of them.")
        return self


class Terms(_Growing):
    """How the market settles, and what batteries may do."""

    timezone: str = "UTC"
    currency: str = ""
    gate_closure_hour: int = Field(default=12, ge=0, le=24)  # local, on the day before
    pricing: Literal["markup", "fixed", "dual", "single"] = "markup"
    penalty_factor: float = Field(default=1.5, ge=0)
    charging: Literal["surplus", "generation", "grid"] = "surplus"
    curtailment: bool = False
    own_battery_first: bool = False
    cycle_cost_per_mwh: float = Field(default=0.0, ge=0)
    terminal_price_per_mwh: float = 0.0
    redispatch_cost_per_mwh: float = Field(default=0.0, ge=0)
    deviation_fee_per_mwh: float = Field(default=0.0, ge=0)
    price_impact: float = Field(default=0.0, ge=0)
    timing: Literal["notes", "live"] | None = None  # None is live if a term needs it
    episode_days: int = Field(default=7, ge=1, le=366)
    da_price_known: bool = False
    imbalance_price_known: bool = False
    bid_levels: int = Field(default=1, ge=1, le=32)

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, name: str) -> str:
        return zone_name(name)

    @field_validator("pricing", "charging", "timing", mode="before")
    @classmethod
    def _fold_choice(cls, value: Any) -> Any:
        return value.strip().lower() if isinstance(value, str) else value


class Portfolio(Terms):
    """The terms and the members, by column name."""

    format_version: int = 1
    members: dict[str, Member] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_buying(self) -> Self:
        for name, member in self.members.items():
            if member.min_commitment_mw < 0 and self.charging == "surplus":
                raise ValueError(
                    f"members.{name}.min_commitment_mw is below 0, which buys a day ahead. "
                    'Set it to 0, or set charging = "grid".'
                )
        return self


def default_portfolio(columns: Iterable[str], load: bool = False) -> Portfolio:
    """For a folder with no `portfolio.toml`: 10 MW sites, each with a 5 MWh, 2.5 MW battery.

    Members with `load` buy as well as sell, so their batteries charge from the grid.
    """
    site = Member(
        size_mw=10,
        rescale=True,
        battery_mwh=5,
        battery_mw=2.5,
        charge_efficiency=0.95,
        discharge_efficiency=0.95,
    )
    members = dict.fromkeys(columns, site)
    return Portfolio(curtailment=True, charging="grid" if load else "surplus", members=members)
