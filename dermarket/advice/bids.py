"""One day's bids, and how they are shown and written."""

import csv
import io
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from dermarket.advice.curves import Curves
from dermarket.advice.local_day import LocalDay
from dermarket.advice.prospects import Prospects
from dermarket.compiled import Floats
from dermarket.data.reading.times.zones import time_zone
from dermarket.data.tasks import Task
from dermarket.errors import InputError
from dermarket.formats.files import PathLike, real_path, write_text, write_texts
from dermarket.formats.html import html_card
from dermarket.formats.spreadsheets import spreadsheet_text
from dermarket.market.offers import cleared_levels
from dermarket.market.problem import Problem
from dermarket.market.risk import Risk
from dermarket.oracles.request import Request
from dermarket.scoring.report.layout import TextTable, paragraphs, text_table
from dermarket.scoring.report.wording import SHARE, counted, decimals_for, number, printable
from dermarket.simulation.view import View
from dermarket.version import __version__

JSON_VERSION = 1
BAND = (0.1, 0.9)  # the quantiles of the scenarios that `plan` calls low and high


@dataclass(frozen=True, eq=False, repr=False)
class Bids:
    """The bids for one local day, and what to expect of them. `dermarket.bid` makes them."""

    table: pd.DataFrame  # time, member, min_price, mw: a row for each step, member and level
    scenario_profit: pd.Series  # by the past day that each scenario comes from
    summary: dict[str, Any]  # the figures and notes, as plain JSON
    plan: pd.DataFrame | None = None  # by time, summed over members: all that `report` draws

    def __repr__(self) -> str:
        summary = self.summary
        profit = number(summary["expected_profit"], ",.2f")
        facts = f"{counted(summary['steps'], 'step')}, rule {summary['rule']!r}"
        return f"Bids({summary['date']}, {facts}, expected profit {profit})"

    def __str__(self) -> str:
        heading = "\n".join(self._heading())
        return f"{heading}\n\n{text_table(self._figures())}\n\n{paragraphs(self._meaning())}"

    def _repr_html_(self) -> str:
        title, about = self._heading()
        tables = self._figures().as_html(), self._first_rows().as_html()
        return html_card(title, *tables, notes=[about, *self._meaning(), *self.summary["notes"]])

    def to_json(self) -> str:
        """`summary` as text."""
        return json.dumps(self.summary, indent=2, allow_nan=False)

    def to_csv(self, path: PathLike) -> None:
        """Write `table`, with UTC offsets on its times."""
        write_text(path, self._csv())

    def report(self, path: PathLike) -> None:
        """Draw the bids beside the forecasts and the stored energy, as one HTML page."""
        self._write(None, path)

    def _write(self, out: PathLike | None, report: PathLike | None) -> None:
        """Write either file or both. If one fails, neither is replaced."""
        texts = {} if out is None else {out: self._csv()}
        if report is not None:
            from dermarket.advice.report.bid_page import bid_page

            if out is not None and real_path(out) == real_path(report):
                raise InputError(f"report and out are both {out}. Give each its own file.")
            if self.plan is None:
                raise InputError("These bids were pickled without a plan to draw. Bid again.")
            shown = self._heading(), self._meaning(), self._figures(), self._first_rows()
            texts[report] = bid_page(self.plan, self.summary, *shown)
        write_texts(texts)

    def _csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(self.table.columns)
        for time, member, price, mw in self.table.itertuples(index=False):
            writer.writerow([time.isoformat(), spreadsheet_text(member), _plain(price), _plain(mw)])
        return text.getvalue()

    def _heading(self) -> tuple[str, str]:
        s = self.summary
        source = printable(s["task"]) + " (synthetic)" * s["synthetic"]
        steps = f"{counted(s['steps'], 'step')} of {s['step_minutes']:g} minutes"
        steps += f", {s['levels']} levels" * (s["levels"] > 1)
        return (
            f"Bids of {source} for {s['date']} in {s['timezone']}: {steps}",
            f"Policy {s['policy']}, rule {s['rule']}, pricing {s['pricing']}, timing {s['timing']}"
            f"; trained until {s['trained_until']}",
        )

    def _figures(self) -> TextTable:
        s = self.summary
        currency, worst = printable(s["currency"]) or "money", f"{1 - s['risk_level']:.3g}"
        money = f",.{decimals_for(max(abs(s['lowest_profit']), abs(s['highest_profit'])))}f"
        rows = [
            ("Expected profit", "expected_profit", money, currency),
            ("Its spread (standard deviation)", "profit_spread", money, currency),
            (f"Mean of the worst {float(worst) * 100:g}%", "worst_profit", money, currency),
            ("Best scenario", "highest_profit", money, currency),
            ("Expected imbalance", "expected_imbalance_mwh", ",.2f", "MWh"),
            ("Expected net sales, day ahead", "expected_sales_mwh", ",.2f", "MWh"),
            ("Stored when the day begins", "stored_mwh", ",.2f", "MWh"),
            ("Proven gap", "gap", SHARE, ""),
        ]
        cells = [[label, number(s[key], spec), unit] for label, key, spec, unit in rows]
        return TextTable((f"On {counted(s['scenarios'], 'scenario')}", "Figure", "Unit"), cells)

    def _first_rows(self) -> TextTable:
        curve = self.table["min_price"].notna().any()
        rows = [
            [time.isoformat(" ", "minutes"), printable(member), _plain(price, 2), _plain(mw, 3)]
            for time, member, price, mw in self.table.itertuples(index=False)
        ]
        table = TextTable(("Time", "Member", "From price", "MW"), rows)
        return table if curve else table.columns(0, 1, 3)

    def _meaning(self) -> list[str]:
        s = self.summary
        prices = "known day-ahead prices" if s["da_price_known"] else "forecast day-ahead prices"
        measure = "expected profit"
        if s["risk_weight"]:
            measure = f"mix of expected and worst profit (risk weight {s['risk_weight']:g})"
        return [
            f"The scenarios lay recent days' errors over the forecast output and the {prices}. "
            "In each, the policy dispatches without seeing ahead, and the change in stored energy "
            "counts as profit. A real day can fall outside them.",
            "The gap holds in the planning model, whose dispatch sees ahead: there, no bid's "
            f"{measure} beats this one's by more. It promises nothing about the real day.",
        ]


def bids_of(
    task: Task,
    day: LocalDay,
    curves: Curves,
    scenarios: Problem,
    prospects: Prospects,
    planned: Request,
    policy: str,
    notes: Sequence[str],
) -> Bids:
    """The result of bidding for the last day of `task`."""
    profit, risk = prospects.profit, planned.risk
    summary = {
        "format_version": JSON_VERSION,
        "version": __version__,
        "task": task.name,
        "date": day.date.isoformat(),
        "gate_closure": day.on_clock(day.gate),
        "trained_until": str(task.dates[task.split("train")[-1]]),
        "policy": policy,
        "rule": planned.rule,
        **{key: getattr(task, key) for key in _GAME},
        "steps": len(day.times),
        "step_minutes": task.step_hours * 60,
        "levels": int(curves.written.sum(axis=0).max()),
        **asdict(curves.ticks),
        "scenarios": len(profit),
        "risk_weight": float(risk.weight),
        "risk_level": float(risk.level),
        "stored_mwh": float(scenarios.initial_charge.sum()),
        "expected_profit": float(profit.mean()),
        "profit_spread": float(profit.std()),
        "lowest_profit": float(profit.min()),
        "highest_profit": float(profit.max()),
        "worst_profit": Risk(1.0, risk.level).measure(scenarios.probability, profit),
        "expected_imbalance_mwh": float(prospects.imbalance.mean()),
        "expected_sales_mwh": float(scenarios.cleared(prospects.offer).sum() / len(profit)),
        "objective": float(prospects.objective),
        "bound": float(prospects.bound),
        "gap": float(prospects.gap),
        "notes": [*task.notes, *notes],
    }
    summary["price_limits"] = summary["price_limits"] and list(summary["price_limits"])
    times, mw = day.times.tz_convert(time_zone(day.zone)), prospects.offer / task.step_hours
    table = _table(times, curves, mw.round(9) if curves.ticks.mw_step else mw)
    plan = _plan(curves.view, scenarios, prospects, task.step_hours).set_index(times.rename("time"))
    return Bids(table, pd.Series(profit, scenarios.scenarios, name="profit"), summary, plan)


_GAME = ("synthetic", "pricing", "timing", "da_price_known", "currency", "timezone")


def _table(times: pd.DatetimeIndex, curves: Curves, mw: Floats) -> pd.DataFrame:
    step, member, level = np.nonzero(
        np.broadcast_to(curves.written[..., None], mw.shape).transpose(1, 2, 0)
    )
    columns = {
        "time": times[step],
        "member": curves.view.members.to_numpy()[member],
        "min_price": curves.min_price[level, step],
        "mw": mw[level, step, member],
    }
    return pd.DataFrame(columns)


def _plan(view: View, day: Problem, prospects: Prospects, hours: float) -> pd.DataFrame:
    offer = prospects.offer.sum(axis=2) / hours
    cleared = (
        0 if day.bid_prices is None else cleared_levels(day.bid_prices, view.da_price[None])[0]
    )
    columns = {
        "bid_mw": offer[cleared, np.arange(view.steps)],
        "bid_mw_low": offer[0],
        "bid_mw_high": offer[-1],
        "forecast_mw": (view.forecast - view.load_forecast).sum(axis=1) / hours,
        "price": view.da_price,
        "stored_mwh": day.probability @ prospects.stored,
    }
    outcomes = {
        "forecast_mw": (day.generation - day.load).sum(axis=2) / hours,
        "price": day.scenario_da_price,
        "stored_mwh": prospects.stored,
    }
    for name, values in outcomes.items():
        columns[f"{name}_low"], columns[f"{name}_high"] = np.quantile(values, BAND, axis=0)
    limits = {
        "export_limit_mw": day.max_export.sum() / hours,
        "battery_mwh": day.storage_capacity.sum(),
    }
    return pd.DataFrame(columns | limits)


def _plain(value: float, decimals: int = 9) -> str:
    """With no exponent and no trailing zeros; empty for NaN."""
    return "" if np.isnan(value) else f"{value:z.{decimals}f}".rstrip("0").rstrip(".")
