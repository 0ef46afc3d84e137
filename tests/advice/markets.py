"""Small synthetic markets, cut as an analyst would hold them, and the bids that get scored."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dermarket import load_task
from dermarket.data.tasks.task_file import Synthetic
from dermarket.policies import BASELINES
from dermarket.simulation.acting import actor_for
from dermarket.simulation.env import env_for

BATTERY = {"battery_mwh": 4, "battery_mw": 2, "charge_efficiency": 0.9}
DAY = pd.Timedelta(days=1)


def market(days=40, member=BATTERY, kinds=("solar", "wind"), forecasts=True, start=None, **terms):
    """Without `forecasts`, those of output and of prices are left to be made from the past."""
    members = {kind: {"kind": kind, "size_mw": 10, **member} for kind in kinds}
    made = Synthetic(days=days, members=members, **terms).market()
    if not forecasts:
        made = replace(made, forecast=None, prices=made.prices[["da", "rt"]])
    if start is None:
        return made
    shift = pd.Timestamp(start, tz="UTC") - made.prices.index[0]
    return changed(made, lambda name, values: values.shift(freq=shift))


def with_terms(whole, **terms):
    return replace(whole, portfolio=whole.portfolio.model_copy(update=terms))


def with_sites(whole, **sites):
    """`whole` with some keys of its members set."""
    old = whole.portfolio.members
    return with_terms(whole, members={n: old[n].model_copy(update=sites.get(n)) for n in old})


def changed(whole, change):
    """`change(name, values)` is made to each column of prices and to each other table."""
    prices = pd.DataFrame({name: change(name, own.copy()) for name, own in whole.prices.items()})
    others = {name: change(name, f.copy()) for name, f in whole.frames.items() if name != "prices"}
    return replace(whole, prices=prices, **others)


def local_span(whole, date):
    zone, day = whole.portfolio.timezone, pd.Timestamp(date)
    return day.tz_localize(zone), (day + DAY).tz_localize(zone)


def standard_midnight(whole, date):
    winter = pd.Timestamp("2021-01-01", tz=whole.portfolio.timezone).utcoffset()
    return pd.Timestamp(date, tz="UTC") - winter


def at_gate(whole, date, prices_known=False, fill=lambda shape: np.nan):
    """The market with all that is unknown at the gate closure for `date` blanked or filled."""
    start, end = local_span(whole, date)
    terms, hours = whole.portfolio, lambda count: pd.Timedelta(hours=count)
    gate = (pd.Timestamp(date) - DAY + hours(terms.gate_closure_hour)).tz_localize(terms.timezone)
    since = {"da": end if prices_known else start, "forecast": end, "da_forecast": end}
    since |= dict.fromkeys(("generation", "load"), gate - hours(terms.meter_delay_hours))
    since["rt"] = gate - hours(terms.imbalance_price_delay_hours)

    def cut(name, values):
        later = values.index >= since.get(name, gate)
        values[later] = fill(values[later].shape)
        return values

    return changed(whole, cut)


def through(whole, date):
    """The history up to the end of the task day `date`."""
    end = standard_midnight(whole, date) + DAY
    return changed(whole, lambda name, values: values[values.index < end])


def blanked(whole, series, first, last=None, members=slice(None)):
    """`whole` without a price, or some members' columns of a table, from `first` to `last`."""

    def blank(name, values):
        if name in series.split():
            values.loc[
                (slice(first, last), members) if values.ndim == 2 else slice(first, last)
            ] = np.nan
        return values

    return changed(whole, blank)


def write_folder(whole, folder, portfolio):
    """The files that hold `whole`, each as far as it has values."""
    folder.mkdir(exist_ok=True)
    (folder / "portfolio.toml").write_text(portfolio)
    for name, frame in whole.frames.items():
        frame.dropna(how="all").to_csv(folder / f"{name}.csv", index_label="time")
    return folder


def said(bids):
    return " ".join(bids.summary["notes"])


def scored_offer(task, date, rule="pooled", policy="stochastic-dp"):
    """What the environment is offered for the first day of an episode: MW (time, member, level)."""
    task, player = load_task(task), BASELINES[policy]()
    if hasattr(player, "fit"):
        player.fit(task.training(), rule)
    env = env_for(task, rule, split="all")
    observation, _ = env.reset(options={"day": date})
    act = actor_for(player, env)
    for _ in range(env.steps):
        observation, *_ = env.step(act(observation))
    return env.view().offer.transpose(1, 2, 0) / task.step_hours
