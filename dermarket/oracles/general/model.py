"""The general model: the four rules with every market term, as one mixed-integer program."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from dermarket.compiled import Floats
from dermarket.market.battery import flow_for, stored_after
from dermarket.market.ledger import Ledger
from dermarket.market.plan import Plan
from dermarket.market.risk import Risk
from dermarket.market.terms import ENERGY_TERMS, refuse_unknown
from dermarket.oracles.general import blocks, objective, surplus_blocks, term_blocks
from dermarket.oracles.general.algebra import Linear, over
from dermarket.oracles.general.frame import EitherOr, Frame, Limits, Side
from dermarket.oracles.general.program import Program, energy_scale
from dermarket.oracles.general.term_blocks import TERM_BLOCKS
from dermarket.oracles.outcome import ROUNDING
from dermarket.oracles.request import Request

# A solver's rows hold to this, in rescaled units, so a smaller error cannot be cut off.
SOLVER_TOLERANCE = 2e-7
# The last tangents are multiplied by this, so that they hold that much more exactly.
FINE_WEIGHT = 128.0
# Binaries go only where an either-or is broken this many times, and then everywhere.
PATIENT_ROUNDS = 3


@dataclass(frozen=True)
class Floor:
    """The least that a plan must be worth in a measure other than the one that is maximised."""

    risk: Risk
    value: float
    loose: bool = False  # whether the model's own row gives way a little

    @property
    def slack(self) -> float:
        """What rounding may take."""
        return ROUNDING / 2 * max(abs(self.value), 1.0)


def blocks_for(m: Frame, member_rows: bool = True) -> list[Callable[[Frame], None]]:
    """The blocks that a model needs, in order."""
    problem = m.problem
    stores = np.count_nonzero(problem.storage_capacity)
    members = m.peer and member_rows and stores > 0
    wanted = {
        blocks.bids: True,
        blocks.batteries: True,
        blocks.one_way: stores > 0,
        blocks.connection: True,
        blocks.settlement: True,
        # Without a battery there is no rule to state, but the staircase still tightens `long`.
        surplus_blocks.surplus_charging: m.from_surplus and (stores or (m.earned > m.paid).any()),
        blocks.generation_charging: problem.charging == "generation" or (m.peer and m.from_surplus),
        surplus_blocks.one_direction: m.from_surplus and m.request.rule == "shared" and stores > 1,
        surplus_blocks.peer_members: members and m.from_surplus,
        blocks.own_battery_first: members and problem.own_battery_first,
        blocks.schedule: m.request.schedule,
        **{block: name in problem.market_terms for name, block in TERM_BLOCKS.items()},
        objective.expected_profit: True,
        objective.risk: m.request.averse,
    }
    return [block for block, used in wanted.items() if used]


class GeneralModel(Frame):
    """A relaxation of `request` that is made exact wherever a solution shows the need.

    With `member_rows=False`, rule `peer` keeps only what it implies for the portfolio's sums, and
    the commitments still have to be shared out among members.
    """

    def __init__(
        self,
        request: Request,
        *,
        total: Limits | None = None,
        own: Limits | None = None,
        planned: Floats | None = None,
        member_rows: bool = True,
        floor: Floor | None = None,
    ) -> None:
        known = ENERGY_TERMS.union(TERM_BLOCKS)
        refuse_unknown("The general model", known, request.problem.market_terms)
        super().__init__(request, total, own, planned)
        self.floor, self.scale = floor, energy_scale(request.acting)
        for block in blocks_for(self, member_rows):
            block(self)
        if floor is not None:
            tail = objective.conditional_value_at_risk(self, floor.risk.level)
            self.add("tail_floor", tail, ">=", floor.value - floor.slack / 4 * floor.loose)

    def program(self, scale: float | None = None) -> Program:
        """The model as matrices, by default with energies brought to ordinary magnitudes."""
        return super().program(scale or self.scale)

    def plan(self, point: Floats) -> Plan:
        """A solution's decisions. Flows are read from stored energy, which nets opposed ones."""
        schedule = self.planned
        if "schedule_stored" in self.variables:
            schedule = self._flows(self["schedule_stored"].at(point))[0]
        return Plan(
            commitment=over(self[self.bid_name].at(point), self.bid_dims),
            flow=self._flows(self["stored"].at(point)),
            schedule=schedule,
            spill=self["spill"].at(point),
        )

    def _flows(self, stored: Floats) -> Floats:
        initial = np.broadcast_to(self.problem.initial_charge, stored[:, :1].shape)
        change = np.diff(stored, axis=1, prepend=initial)
        rates = np.array([[flow_for(asset, 1.0), -flow_for(asset, -1.0)] for asset in self.assets])
        return change * np.where(change > 0, rates[:, 0], rates[:, 1])

    def as_settled(self, point: Floats, ledger: Ledger) -> Floats:
        """`point`, with the ledger's values in the variables that extensions are written on."""
        plan, position = ledger.plan, self.party(ledger.position)
        values = {
            self.bid_name: plan.offer,
            "total": self.party(plan.offer),
            "charge": plan.flow.clip(0),
            "discharge": (-plan.flow).clip(0),
            "stored": ledger.stored,
            "spill": 0.0 if plan.spill is None else plan.spill,
            "surplus": position.clip(0),
            "shortfall": (-position).clip(0),
        }
        if plan.schedule is not None:
            values |= {
                "schedule_charge": plan.schedule.clip(0),
                "schedule_discharge": (-plan.schedule).clip(0),
                "schedule_stored": scheduled_energy(self.assets, plan.schedule),
            }
        settled = point.copy()
        for name in values.keys() & self.variables.keys():
            self[name].fill(settled, values[name])
        return settled

    def binaries(self, ledger: Ledger) -> Floats:
        """A point that holds the binaries of a legal plan, and NaN for the other variables."""
        point = np.full(len(self.lower), np.nan)
        for name, reader in self.readers.items():
            self[name].fill(point, reader(ledger))
        return point

    def shut_lesser_sides(self, point: Floats, upper: Floats) -> bool:
        """Where `point` breaks an either-or, limit its lesser side to 0 in `upper`."""
        shut = False
        for choice in self.either_ors:
            broken = self._broken(choice, point)
            first_wins = _amount(choice.first, point) > _amount(choice.second, point)
            for side, lost in ((choice.first, ~first_wins), (choice.second, first_wins)):
                for amount, _ in side:
                    upper[amount.columns[(broken & lost)[..., None] & (amount.factors != 0)]] = 0.0
            shut |= broken.any()
        return shut

    def enforce_broken(self, point: Floats) -> None:
        """Add binaries for the either-ors that `point` breaks."""
        for choice in self.either_ors:
            broken = self._broken(choice, point)
            patient = choice.rounds < PATIENT_ROUNDS or not broken.any()
            self.enforce(choice, broken if patient else choice.unenforced)

    def _broken(self, choice: EitherOr, point: Floats) -> Any:
        both = np.minimum(_amount(choice.first, point), _amount(choice.second, point))
        return choice.unenforced & (both * self.scale > SOLVER_TOLERANCE)

    def add_tangents(self, point: Floats, gap: float) -> bool:
        """Cut off `point` if it understates price impact by enough to matter to `gap`."""
        if "impact" not in self.variables:
            return False
        size = term_blocks.position_size(self).at(point)
        errors = (self.problem.price_impact * size**2 - self["impact"].at(point)).clip(0)
        stated = self._profit.at(point).ravel()
        true, odds = stated - errors.sum(axis=(1, 2)), self.problem.probability
        worth, measure = self.request.risk.measure(odds, true), self.request.risk.measure
        near = measure(odds, stated) - worth <= max(gap, ROUNDING) / 4 * max(abs(worth), 1.0)
        if floor := self.floor:
            near &= floor.risk.measure(odds, true) >= floor.value - floor.slack * 0.75
        # A tangent close to an earlier one gains nothing, so rounding cannot keep this going.
        distance = reduce(np.minimum, (abs(size - known) for known in self.tangent_sizes), size)
        gains = np.minimum(errors, self.problem.price_impact * distance**2) * self.scale
        where = gains > max(SOLVER_TOLERANCE / FINE_WEIGHT, 1e-4 * gains.max())
        if near or not where.any():
            return False
        fine = gains.max() < SOLVER_TOLERANCE * FINE_WEIGHT
        term_blocks.add_tangents(self, size, where, FINE_WEIGHT if fine else 1.0)
        return True

    @cached_property
    def _profit(self) -> Linear:
        return objective.scenario_profit(self)


def scheduled_energy(assets: Any, schedule: Floats) -> Floats:
    """The stored energy after each step of a legal schedule, over (time, member)."""
    stored = np.empty_like(schedule)
    for i, asset in enumerate(assets):
        level = asset["initial_charge"]
        for t, flow in enumerate(schedule[:, i]):
            stored[t, i] = level = stored_after(asset, level, flow)
    return stored


def _amount(side: Side, point: Floats) -> Floats:
    return np.sum([amount.at(point) for amount, _ in side], axis=0)
