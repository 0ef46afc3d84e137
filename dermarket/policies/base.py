"""What the baselines share: a bid made once a day, then a flow and a spill at each step."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from dermarket.compiled import Floats, Records
from dermarket.market.rules import repair_dispatch
from dermarket.market.steps import portfolio_step
from dermarket.simulation.view import Dispatch, View

Result = TypeVar("Result")


class Baseline:
    """A policy in parts: `bid`, `dispatch` and `spill`. All give MWh for each acting member."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_worked_out"}

    def act(self, view: View) -> Floats | Dispatch:
        """The commitment, or the battery flow and any spill, for this turn: always legal ones."""
        if view.phase == "commit":
            offer = self._cached_daily("offer", view, self.offer)[:, view.step]
            return offer.copy() if len(offer) > 1 else offer[0].copy()
        flow = legal_flow(view, self.dispatch(view))
        if not view.terms["may_spill"]:
            return flow
        asked = np.broadcast_to(self.spill(view, flow), flow.shape)
        flow, spill = _repaired(view, flow, asked)
        return Dispatch(flow, np.where(asked > 0, spill, 0.0))

    def offer(self, view: View) -> Floats:
        """`bid` as `act` plays it: over (level, time, member), within limits and never falling."""
        low, high = view.assets["min_commitment"], view.assets["max_commitment"]
        bid = np.broadcast_to(np.clip(self.bid(view), low, high), view.offer.shape)
        return np.maximum.accumulate(bid, axis=0)

    def bid(self, view: View) -> Floats:
        """The day's commitments, over (time, member) or (level, time, member)."""
        raise NotImplementedError

    def dispatch(self, view: View) -> Floats:
        """This step's battery flows, which `act` cuts to what the rule allows. Idle by default."""
        return np.zeros(len(view.assets))

    def spill(self, view: View, flow: Floats) -> Floats:
        """This step's spill, where that is a decision. By default, only what a limit forces."""
        return np.zeros(len(view.assets))

    def _cached_daily(self, name: str, view: View, compute: Callable[[View], Result]) -> Result:
        """`compute(view)`, run at a day's first step and again only if the day's inputs change."""
        bidding = view.phase == "commit"
        key: list[Hashable] = [view.day, view.days, view.tomorrow is None]
        arrays = [view.assets, view.terms, view.da_price, view.forecast]
        arrays.append(view.stored if bidding else view.commitment)
        key += [values.tobytes() for values in arrays]
        cache = vars(self).setdefault("_worked_out", {})
        if view.step == 0 or cache.get(name, [None])[0] != key:
            cache[name] = key, compute(view)
        return cache[name][1]


def shows_latest_step(view: View) -> bool:
    """Whether a day has begun, and the view has its latest step, which late data may hide."""
    return view.phase == "dispatch" or 0 < view.step == len(view.output) == len(view.rt_price)


def legal_flow(view: View, flow: Floats) -> Floats:
    """What the market's rules make of `flow` at this step."""
    return _repaired(view, flow, 0.0)[0]


def current_step(view: View, **fields: Any) -> Records:
    """The step that is being dispatched, as a `portfolio_step` with these `fields` too."""
    steps, now = portfolio_step(len(view.assets)), view.step
    known = {name: values[now] for name, values in view.term_series.items() if len(values) > now}
    known |= {"output": view.output[-1], "load": view.load[-1], "stored": view.stored}
    members = steps[:-1]
    for name, values in (known | {"commitment": view.commitment[now]} | fields).items():
        members[name] = values
    return steps


def _repaired(view: View, flow: Floats, spill: Floats | float) -> tuple[Floats, Floats]:
    members = current_step(view, flow=flow, spill=spill)[:-1]
    repair_dispatch(view.terms, view.assets, members)
    return members["flow"].copy(), members["spill"].copy()
