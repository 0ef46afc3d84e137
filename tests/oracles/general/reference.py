"""The market's rules as a plain big-M model for SCIP, which shares no code with the oracles.

Every either-or has a binary everywhere, and price impact is a true square.
"""

from collections import defaultdict
from itertools import product

import numpy as np
import pytest

M = 150  # more than any energy in the tests' small problems


class Reference:
    """`v[name][s, t, i]` holds the variables, so that a test can add rows before `optimum`."""

    def __init__(self, request):
        self.scip = pytest.importorskip("pyscipopt").Model()
        self.scip.hideOutput()
        self.scip.setParam("numerics/feastol", 1e-7)
        self.scip.setParam("limits/gap", 1e-7)
        self.request, self.p = request, request.problem.under(request.rule)
        self.v = defaultdict(dict)
        scenarios, steps, members = self.p.shape
        self.profit = [0.0] * scenarios
        for t, i in product(range(steps), range(members)):
            self._day_ahead(t, i)
        for s, t in product(range(scenarios), range(steps)):
            self._step(s, t)

    def require(self, *rows):
        for row in rows:
            self.scip.addCons(row)

    def parts(self, amount):
        """The positive and the negative part."""
        above, below, pick = self.scip.addVar(), self.scip.addVar(), self.scip.addVar(vtype="B")
        self.require(above - below == amount, above <= M * pick, below <= M * (1 - pick))
        return above, below

    def never_both(self, first, second):
        pick = self.scip.addVar(vtype="B")
        self.require(first <= M * pick, second <= M * (1 - pick))

    def _battery(self, i, before):
        p = self.p
        charge, discharge = self.parts(self.scip.addVar(lb=None))
        stored = self.scip.addVar(ub=p.storage_capacity[i])
        gain = p.charge_efficiency[i] * charge - discharge / p.discharge_efficiency[i]
        self.require(stored == before + gain)
        self.require(charge <= min(p.max_charge[i], M), discharge <= min(p.max_discharge[i], M))
        return charge, discharge, stored

    def _day_ahead(self, t, i):
        p, v = self.p, self.v
        for level in range(p.levels):
            v["offer"][level, t, i] = self.scip.addVar(
                lb=p.min_commitment[i], ub=p.max_commitment[i]
            )
            if level:
                self.require(v["offer"][level, t, i] >= v["offer"][level - 1, t, i])
        if self.request.schedule:
            before = v["planned"][t - 1, i] if t else p.initial_charge[i]
            charge, discharge, v["planned"][t, i] = self._battery(i, before)
            v["schedule"][t, i] = charge - discharge

    def _member(self, s, t, i):
        """Return the bid, the output after spill, charge, discharge and the position."""
        p, v, request = self.p, self.v, self.request
        price = p.scenario_da_price[s, t]
        bid = v["offer"][0 if p.bid_prices is None else (p.bid_prices[t] <= price).sum(), t, i]
        before = v["stored"][s, t - 1, i] if t else p.initial_charge[i]
        charge, discharge, stored = self._battery(i, before)
        output, load = p.generation[s, t, i], p.load[s, t, i]
        spill = self.scip.addVar(ub=output if p.curtailment == "dispatch" else 0)
        own = {"charge": charge, "discharge": discharge, "stored": stored, "spill": spill}
        for name, variable in own.items():
            v[name][s, t, i] = variable
        sent = output - spill - load - charge + discharge
        self.require(sent <= min(p.max_export[i], M))
        self.require(sent >= min(-min(p.max_import[i], M), output - load))
        self.profit[s] += price * bid - p.cycle_cost * discharge
        self.profit[s] += p.premium[s, t, i] * (output - spill)
        if t == p.shape[1] - 1:
            self.profit[s] += p.terminal_price * (stored - p.initial_charge[i])
        if request.storage_price is not None:
            self.profit[s] -= request.storage_price[s, t, i] * stored
        if request.schedule:
            departure = sum(self.parts(charge - discharge - v["schedule"][t, i]))
            self.profit[s] -= p.redispatch_cost * departure
        if request.rule == "peer" and p.own_battery_first:
            dues = bid - output, p.discharge_efficiency[i] * before, min(p.max_discharge[i], M)
            picks = [self.scip.addVar(vtype="B") for _ in dues]
            self.require(sum(picks) == 1)
            self.require(*(discharge >= d - M * (1 - b) for d, b in zip(dues, picks, strict=True)))
        return np.array([bid, output - spill, charge, discharge, sent - bid], object)

    def _step(self, s, t):
        p, rule = self.p, self.request.rule
        members = [self._member(s, t, i) for i in range(p.shape[2])]
        parties = [sum(members)] if rule in ("shared", "peer") else members
        for bid, output, charge, discharge, _ in members if rule == "peer" else parties:
            if p.charging == "generation":
                self.require(charge <= output)
            elif p.charging == "surplus":
                self.require(charge <= self.parts(output - bid)[0])
                if rule != "peer":
                    self.require(discharge <= bid)
                    self.never_both(charge, discharge)
        for k, (_, _, charge, _, position) in enumerate(parties):
            surplus, shortfall = self.parts(position)
            self.v["surplus"][s, t, k], self.v["shortfall"][s, t, k] = surplus, shortfall
            self.profit[s] += p.surplus_price[s, t] * surplus - p.penalty_price[s, t] * shortfall
            if p.price_impact:
                square = self.scip.addVar()
                self.require(square >= (surplus + shortfall) ** 2)
                self.profit[s] -= p.price_impact * square
            if rule == "peer" and p.charging == "surplus":
                self.never_both(charge, shortfall)
                beyond = sum(self.parts(own - output)[0] for _, output, _, _, own in members)
                self.require(beyond <= sum(self.parts(member[-1])[1] for member in members))

    def optimum(self, least_cvar=None):
        """The best objective, or the best mean given `least_cvar`. None if there is no plan."""
        odds, risk = self.p.probability, self.request.risk
        cvar = threshold = self.scip.addVar(lb=None)
        for chance, profit in zip(odds, self.profit, strict=True):
            loss = self.scip.addVar()
            self.require(loss >= threshold - profit)
            cvar = cvar - chance / (1 - risk.level) * loss
        mean = sum(chance * profit for chance, profit in zip(odds, self.profit, strict=True))
        weight = risk.weight if least_cvar is None else 0
        if least_cvar is not None:
            self.require(cvar >= least_cvar)
        self.scip.setObjective((1 - weight) * mean + weight * cvar, "maximize")
        self.scip.optimize()
        return self.scip.getObjVal() if self.scip.getNSols() else None
