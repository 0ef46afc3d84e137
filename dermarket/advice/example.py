"""Synthetic files of the kind that an analyst has at gate closure, for the tutorial."""

import datetime
import os
from pathlib import Path

import pandas as pd

from dermarket.advice.local_day import LocalDay
from dermarket.data.tasks.clocks import DAY
from dermarket.data.tasks.task_file import Synthetic
from dermarket.errors import InputError
from dermarket.formats.files import PathLike, write_text

ZONE = "Europe/Berlin"
TOMORROW = datetime.date(2022, 12, 1)
SITES = {"Solar": ("solar", 8), "Wind": ("wind", 12)}


def write_example(folder: PathLike) -> list[Path]:
    """Write prices, meter readings and forecasts that end where `TOMORROW`'s bid needs them to."""
    root = Path(os.path.expanduser(folder))
    texts = {root / f"synthetic-{name}.csv": _as_text(frame) for name, frame in _tables().items()}
    for path, text in texts.items():
        if path.exists() and not (path.is_file() and path.read_bytes() == text.encode()):
            raise InputError(f"{path}: exists, and is not the example's. Choose another folder.")
    for path, text in texts.items():
        write_text(path, text)
    return list(texts)


def _tables() -> dict[str, pd.DataFrame]:
    members = {name: {"kind": kind, "size_mw": mw} for name, (kind, mw) in SITES.items()}
    market = Synthetic.model_validate({"seed": 2022, "timezone": ZONE, "members": members}).market()
    day = LocalDay.of(market, TOMORROW)
    output, forecast = (
        (1000 * frame).add_suffix(" (kWh)").round(1)
        for frame in (market.generation, market.frames["forecast"])
    )
    da, rt = (market.prices[name].round(2).to_frame("Price (EUR/MWh)") for name in ("da", "rt"))
    spans = {
        "day-ahead": (da, day.start),
        "imbalance": (rt, day.gate),
        "meters": (output, day.gate),
        "past-forecasts": (forecast, day.start),
    }
    tables = {name: frame[frame.index < end] for name, (frame, end) in spans.items()}
    return tables | {"forecast": forecast.loc[day.between(day.start, day.start + DAY)]}


def _as_text(frame: pd.DataFrame) -> str:
    return frame.tz_convert(ZONE).to_csv(index_label="Time", lineterminator="\n")
