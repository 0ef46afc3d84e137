"""`dermarket bid`."""

from pathlib import Path
from typing import Annotated, Any

from dermarket.cli import options as shared
from dermarket.cli.options import Text, option
from dermarket.cli.streams import emit, note, output_diverted
from dermarket.errors import InputError
from dermarket.formats.files import real_path

Date = Annotated[str, option("The local day of delivery, such as 2025-03-30.", "DATE")]
Out = Annotated[Path, option("Write the bids to this CSV file.", "FILE")]
Forecast = Annotated[Path | None, option("Members' forecast output over that day.", "FILE")]
Prices = Annotated[
    Path | None, option("Day-ahead prices that are known: that day's, or today's.", "FILE")
]
Stored = Annotated[
    list[str] | None,
    option("Stored energy when the day begins: in all, or as NAME=MWH for each member.", "MWH"),
]
Weight = Annotated[float, option("From 0 (expected profit; the default) to 1 (safety).", "W")]
Level = Annotated[float, option("Safety is the mean of the worst 1 - L. Default: 0.95.", "L")]
Policy = Annotated[str, option("The baseline to play. Default: stochastic-dp.", "NAME")]
TrainUntil = Annotated[Text, option("The last day to learn from and size members on.", "DATE")]
MwStep = Annotated[float | None, option("Round volumes to this step, such as 0.1.", "MW")]
PriceStep = Annotated[float | None, option("Round prices to this step, such as 0.01.", "PRICE")]
PriceLimits = Annotated[
    Text, option("The exchange's lowest and highest price, such as -500,4000.", "LOW,HIGH")
]


def bid_command(
    date: Date,
    out: Out,
    data: shared.Data = None,
    task: shared.TaskName = None,
    forecast: Forecast = None,
    prices: Prices = None,
    stored: Stored = None,
    risk_weight: Weight = 0.0,
    risk_level: Level = 0.95,
    policy: Policy = "stochastic-dp",
    rule: shared.Rule = None,
    pricing: shared.Pricing = None,
    timezone: shared.Zone = None,
    portfolio: shared.PortfolioFile = None,
    timing: shared.Timing = None,
    episode_days: shared.EpisodeDays = None,
    da_price_known: shared.DaPriceKnown = None,
    imbalance_price_known: shared.ImbalancePriceKnown = None,
    bid_levels: shared.BidLevels = None,
    train_until: TrainUntil = None,
    as_json: shared.Json = False,
    mw_step: MwStep = None,
    price_step: PriceStep = None,
    price_limits: PriceLimits = None,
    report: shared.Report = None,
) -> None:
    """Write the bids for one local day, from history that ends at its gate closure."""
    given: dict[str, Any] = dict(locals()) | {"stored": _stored(stored)}
    del given["as_json"]
    from dermarket.advice.bidding import bid

    written = {"--out": out} | ({} if report is None else {"--report": report})
    for flag, path in written.items():
        _check_not_an_input(flag, path, data, [forecast, prices, portfolio, task])
    shared.check_outputs(report)
    with output_diverted():
        bids = bid(**given)
    for text in bids.summary["notes"]:
        note(text)
    emit(bids.to_json() if as_json else str(bids))
    for path in written.values():
        note(str(path), label="Wrote")


def _stored(given: list[str] | None) -> float | dict[str, float] | None:
    if not given:
        return None
    pairs = [text.rpartition("=") for text in given]
    try:
        held = {name: float(mwh) for name, _, mwh in pairs}
    except ValueError:
        held = {}
    if len(held) < len(given) or ("" in held and len(held) > 1):
        raise InputError(
            f"--stored is {', '.join(map(repr, given))}. Give one total in MWh, such as 2.5, or "
            "each member once, such as --stored solar=1 --stored wind=1.5."
        )
    return held.get("", held)


def _check_not_an_input(flag: str, out: Path, data: Path | None, inputs: list[Any]) -> None:
    """Bids must not replace a file that they are made from."""
    from dermarket.data.markets.folder import STEPS_FILE
    from dermarket.data.markets.history import MEMBER_FRAMES

    stem = out.name.casefold().partition(".")[0]
    in_market = data is not None and real_path(out).parent == real_path(data)
    if real_path(out) in map(real_path, filter(None, inputs)) or (
        in_market and stem in ("prices", "portfolio", STEPS_FILE, *MEMBER_FRAMES)
    ):
        raise InputError(f"{flag}: {out} is the name of an input. Give another name.")
