"""Read a market folder."""

import io
from pathlib import Path

import pandas as pd

from dermarket.data.history import Market
from dermarket.data.portfolio import Portfolio, default_portfolio, read_settings
from dermarket.data.zones import time_zone
from dermarket.errors import InputError
from dermarket.files import PathLike
from dermarket.text import read_text


def read_market(
    folder: PathLike, *, portfolio: PathLike | None = None, timezone: str | None = None
) -> Market:
    """Read prices, generation, any forecast and any `portfolio.toml` from `folder`."""
    root = Path(folder)
    prices, generation, forecast = (_frame(root, n) for n in ("prices", "generation", "forecast"))
    if prices is None or generation is None:
        raise InputError(f"{root}: a market folder needs prices.csv and generation.csv.")
    notes = []
    if portfolio or (root / "portfolio.toml").exists():
        settings = read_settings(portfolio or root / "portfolio.toml", Portfolio)
    else:
        settings = default_portfolio(generation.columns)
        notes.append("There is no portfolio.toml, so the default portfolio is used.")
    if timezone:
        settings = settings.model_copy(update={"timezone": str(time_zone(timezone))})
    index = pd.date_range(prices.index[0], prices.index[-1], freq=prices.index.diff().min())
    return Market(
        root.resolve().name,
        prices.reindex(index),
        generation.reindex(index).clip(lower=0),
        None if forecast is None else forecast.reindex(index).clip(lower=0),
        settings,
        tuple(notes),
    )


def _frame(root: Path, name: str) -> pd.DataFrame | None:
    for path in (root / f"{name}.csv", root / f"{name}.csv.gz"):
        if path.exists():
            frame = pd.read_csv(io.StringIO(read_text(path)), index_col="time")
            return frame.set_axis(pd.to_datetime(frame.index, utc=True)).astype(float)
    return None
