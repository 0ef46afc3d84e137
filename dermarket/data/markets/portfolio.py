"""The settings in `portfolio.toml`: members' sizes and batteries, and the market's terms."""

import math
from collections.abc import Iterable
from typing import Any, Literal, Self

from pydantic import Field, create_model, field_validator, model_validator

from dermarket.data.markets.settings import Settings
from dermarket.data.reading.times.zones import zone_name
from dermarket.market.terms import TERMS

DELAYS = ("meter_delay_hours", "imbalance_price_delay_hours")
LONGEST_DELAY_HOURS = 28 * 24


class _Growing(Settings):
    """Settings that have gained keys since they were first released."""

    def __setstate__(self, state: dict[Any, Any]) -> None:
        super().__setstate__(state)
        for name, field in type(self).model_fields.items():  # a pickle may be older than some
            self.__dict__.setdefault(name, field.default)


def _key(default: Any, meaning: str, **limits: Any) -> Any:
    """A key, with the comment beside it in a file that `import` writes."""
    return Field(default=default, description=meaning, **limits)


def _keys_of_terms(name: str, per_member: bool) -> Any:
    """The keys that terms declare. They follow the others, as fingerprints expect."""
    keys = (key for term in TERMS.values() for key in term.keys if key.per_member == per_member)
    fields: Any = {
        k.name: (k.kind, _key(k.default, k.meaning, ge=k.least, le=k.most)) for k in keys
    }
    return create_model(name, __base__=_Growing, **fields)


class _Site(_Growing):
    size_mw: float | None = _key(None, "nameplate; by default the peak on training days", ge=0)
    rescale: bool = _key(False, "true scales the column so that this peak is size_mw")
    battery_mwh: float = _key(0.0, "what the battery holds", ge=0)
    battery_mw: float | None = _key(None, "its power each way; by default unlimited", ge=0)
    initial_charge_mwh: float = _key(0.0, "at the start of each episode; by default 0", ge=0)
    charge_efficiency: float = _key(1.0, "by default 1", gt=0, le=1)
    discharge_efficiency: float = _key(1.0, "by default 1", gt=0, le=1)
    max_commitment_mw: float | None = _key(None, "by default size_mw plus the battery's power")
    min_commitment_mw: float = _key(
        0.0,
        "below 0 buys a day ahead, and -inf all it can take; by default 0, or -inf with load",
        allow_inf_nan=True,
    )


_MemberKeys: Any = _keys_of_terms("MemberKeys", per_member=True)
_MarketKeys: Any = _keys_of_terms("MarketKeys", per_member=False)


class Member(_MemberKeys, _Site):
    """One site and its battery."""

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.initial_charge_mwh > self.battery_mwh:
            raise ValueError(
                f"initial_charge_mwh is {self.initial_charge_mwh:g}, above battery_mwh "
                f"({self.battery_mwh:g}). Lower it, or give a larger battery."
            )
        if not self.min_commitment_mw < math.inf:
            raise ValueError("min_commitment_mw is no limit. Give a number, or -inf.")
        if self.rescale and self.size_mw is None:
            raise ValueError("rescale is true, but there is no size to scale to. Give size_mw.")
        if self.max_commitment_mw is not None and self.max_commitment_mw < self.min_commitment_mw:
            raise ValueError("max_commitment_mw is below min_commitment_mw. Change one of them.")
        return self


class NotesKeys(_Growing):
    """The keys of the source notes' market."""

    timezone: str = _key("UTC", "days and gate closure follow this zone's clock")
    currency: str = _key("", "a label only: nothing is converted")
    gate_closure_hour: int = _key(
        12, "bids use only what was known by this hour of the day before", ge=0, le=24
    )
    pricing: Literal["markup", "fixed", "dual", "single"] = _key(
        "markup", "markup, fixed, dual or single"
    )
    penalty_factor: float = _key(
        1.5, "under markup, a shortfall costs this times max(da, rt, 0)", ge=0
    )
    charging: Literal["surplus", "generation", "grid"] = _key(
        "surplus", "what batteries may charge from: surplus (not with load), generation or grid"
    )
    curtailment: bool = _key(False, "spill surplus instead of selling it at a negative price")
    own_battery_first: bool = False
    cycle_cost_per_mwh: float = _key(0.0, "battery wear, per MWh discharged", ge=0)
    terminal_price_per_mwh: float = _key(0.0, "paid on the change in stored energy over an episode")
    redispatch_cost_per_mwh: float = Field(default=0.0, ge=0)


class _Timing(NotesKeys):
    timing: Literal["notes", "live"] | None = _key(
        None, "live hides what a trader cannot know; load and connection limits need it"
    )
    episode_days: int = _key(7, "days in a row, over which stored energy carries on", ge=1, le=366)
    da_price_known: bool = _key(False, "false: bids see only a forecast of the day-ahead price")
    imbalance_price_known: bool = _key(
        False, "false: a step's imbalance prices appear after its dispatch"
    )
    meter_delay_hours: float = _key(
        0.0, "how old the latest meter reading is at gate closure", ge=0, le=LONGEST_DELAY_HOURS
    )
    imbalance_price_delay_hours: float = _key(
        0.0, "how old the latest imbalance price is then", ge=0, le=LONGEST_DELAY_HOURS
    )

    @property
    def metered_hour(self) -> float:
        """The hour of the day before delivery until which a bidder has meter readings.

        Below 0, it lies in an earlier day.
        """
        return self.gate_closure_hour - self.meter_delay_hours

    @property
    def priced_hour(self) -> float:
        """As `metered_hour`, for imbalance prices."""
        return self.gate_closure_hour - self.imbalance_price_delay_hours

    @property
    def known_hour(self) -> float:
        """As `metered_hour`, for both."""
        return min(self.metered_hour, self.priced_hour)


class Terms(_MarketKeys, _Timing):
    """How the market settles, and what batteries may do."""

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
            if -math.inf < member.min_commitment_mw < 0 and self.charging == "surplus":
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
