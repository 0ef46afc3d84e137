"""A ledger as labelled tables: its plan, who sent what to whom, and CSV."""

import csv
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dermarket.errors import InputError
from dermarket.formats.files import MAX_VALUES, PathLike, atomic_path
from dermarket.formats.spreadsheets import spreadsheet_text
from dermarket.market.arguments import DIMENSIONS
from dermarket.market.plan import SettledPlan
from dermarket.market.trades import member_energy, member_money, receiving_shares


def plan_dataset(ledger: SettledPlan) -> xr.Dataset:
    """The plan in MWh. In every step, for every member,

    generation + discharge + received + shortfall
    = commitment + charge + sent + surplus + load + spill.

    `load` and `spill` are there if the problem has them. With edges, `commitment` is what each
    scenario clears of `offer`.
    """
    acting, plan = ledger.problem.under(ledger.rule), ledger.plan
    commitment = plan.commitment if acting.bid_prices is None else ledger.cleared
    arrays = {"generation": acting.generation, "commitment": commitment}
    arrays |= member_energy(ledger)._asdict() | {"stored": ledger.stored}
    load = acting.load if "load" in acting.market_terms else None
    optional = plan.decided("commit") | {"load": load} | plan.decided("dispatch")
    shown = ("commitment", "flow")  # above, as what clears and as charge and discharge
    arrays |= {n: values for n, values in optional.items() if values is not None and n not in shown}
    variables = {name: (DIMENSIONS[-a.ndim :], a, {"units": "MWh"}) for name, a in arrays.items()}
    variables["offer"] = ("level", *DIMENSIONS[1:]), plan.offer, {"units": "MWh"}
    labels = acting.labels | {"level": pd.RangeIndex(acting.levels, name="level")}
    return xr.Dataset(variables, labels, {"rule": ledger.rule})


def pairwise_trades(ledger: SettledPlan, *, by_step: bool = False) -> xr.DataArray:
    """Expected MWh over the day by (sender, receiver), or by scenario and time too."""
    acting = ledger.problem.under(ledger.rule)
    scenarios, steps, members = acting.shape
    size = members**2 * (scenarios * steps if by_step else 1)
    if size > MAX_VALUES:
        raise InputError(
            f"Pairwise trades among {members:,} members come to {size:,} values; the limit is "
            f"{MAX_VALUES:,}. Use {'by_step=False, or ' if by_step else ''}each member's "
            "`sent` and `received` in ledger.dataset."
        )
    energy = member_energy(ledger)
    shares = receiving_shares(energy)
    coords = [acting.members.rename("sender"), acting.members.rename("receiver")]
    if by_step:
        values = energy.sent[..., None] * shares[:, :, None]
        coords = [acting.scenarios, acting.times, *coords]
    else:
        expected = energy.sent * acting.probability[:, None, None]
        values = expected.reshape(-1, members).T @ shares.reshape(-1, members)
    return xr.DataArray(values, coords, name="trades", attrs={"units": "MWh"})


def write_ledger(ledger: SettledPlan, path: PathLike) -> None:
    """Write the plan and each acting member's money, one row for each scenario, step and member."""
    arrays = plan_dataset(ledger).drop_vars("offer").data_vars
    columns = {name: array.values for name, array in arrays.items()}
    columns["money"] = member_money(ledger)
    # The byte-order mark is what makes Excel read names as UTF-8.
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8-sig", newline="") as f:
        writer = csv.writer(f, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow([*DIMENSIONS, "probability", *columns, "format_version"])
        writer.writerows(_rows(ledger, list(columns.values())))


def _rows(ledger: SettledPlan, columns: list[np.ndarray]) -> Iterator[list[Any]]:
    acting = ledger.problem.under(ledger.rule)
    scenarios, times, members = map(_cells, acting.labels.values())
    for s, chance in enumerate(acting.probability.tolist()):
        day = np.stack([values[s] if values.ndim == 3 else values for values in columns], axis=-1)
        for time, step in zip(times, day, strict=True):
            for member, numbers in zip(members, step.tolist(), strict=True):
                yield [scenarios[s], time, member, chance, *numbers, acting.format_version]


def _cells(labels: pd.Index) -> list[Any]:
    if labels.dtype.kind in "iuf":
        return labels.tolist()
    if labels.dtype.kind == "M":
        return [label.isoformat() for label in labels]
    return [spreadsheet_text(label) for label in labels]
