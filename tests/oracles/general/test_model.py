"""The general model is held to a separate big-M model, to the notes' models, and to its page."""

import os
import re
from dataclasses import replace

import numpy as np
import pytest

import dermarket as dm
from dermarket.market.plan import Plan
from dermarket.market.risk import Risk
from dermarket.oracles import routes
from dermarket.oracles.catalogue import CATALOGUE, ORACLE_FOR_RULE
from dermarket.oracles.dual.search import QUICK
from dermarket.oracles.general import blocks, objective, surplus_blocks, term_blocks
from dermarket.oracles.general.frame import Frame
from dermarket.oracles.general.model import blocks_for
from dermarket.oracles.general.solving import solve_general
from dermarket.oracles.general.term_blocks import TERM_BLOCKS
from dermarket.oracles.outcome import Goal
from dermarket.oracles.request import Request
from tests.oracles.general.reference import Reference
from tests.oracles.general.support import random_request
from tests.support import ROOT, random_problem, random_terms_problem
from tests.terms.examples import DAY, EXAMPLES

PROBLEMS = 4 * int(os.environ.get("DERMARKET_EXAMPLES", "25"))


def near(value):
    return pytest.approx(value, rel=1e-5, abs=1e-4)


def exact(request, **decided):
    outcome = solve_general(request, Goal(0), **decided)
    assert (outcome.gap <= 1e-7, outcome.failure) == (True, "")
    return outcome.objective


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(PROBLEMS))
def test_every_route_agrees_with_the_general_model(seed):
    request = random_request(seed, 1 + seed // 4 % 3, 2, 2)
    optimum = exact(request)
    fast = routes.answer(request, Goal(0))
    assert (request.value(fast.ledger), fast.bound) == near((optimum, optimum))
    rough = routes.answer(request, Goal(), QUICK, exact=False)
    for outcome in (rough, solve_general(request, Goal(), exact=False)):
        assert request.value(outcome.ledger) - 1e-4 <= optimum <= outcome.bound + 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(PROBLEMS))
def test_the_general_model_agrees_with_the_notes(seed):
    name = dm.FORMULATIONS[seed % len(dm.FORMULATIONS)]
    problem, spec = random_problem(seed, 2, 2, 2), CATALOGUE[name]
    notes = dm.solve(problem, name, method="big-m", gap=0).objective
    assert exact(Request(spec.scope(problem), spec.rule, spec.schedule)) == near(notes)


@pytest.mark.parametrize("seed", range(PROBLEMS // 2))
def test_the_general_model_agrees_with_plain_big_m_on_every_term(seed):
    hardest = {"charging": "surplus", "curtailment": "dispatch"} if seed % 3 == 0 else {}
    request = random_request(seed, 2, 2, 2, **hardest)
    assert exact(request) == near(Reference(request).optimum())


@pytest.mark.parametrize("seed", range(16))
def test_a_given_bid_and_schedule_are_kept_and_dispatched_at_their_best(seed):
    request, rng = replace(random_request(seed), schedule=seed > 7), np.random.default_rng(seed)
    acting = request.acting
    shape = (acting.levels,) * (acting.levels > 1) + acting.shape[1:]
    planned = rng.normal(0, 2, acting.shape[1:]) if request.schedule else None
    plan = request.settle(Plan(rng.uniform(-2, 9, shape), np.zeros(acting.shape), planned)).plan
    outcome = solve_general(request, Goal(0), commitment=plan.commitment, schedule=plan.schedule)
    np.testing.assert_allclose(outcome.ledger.plan.commitment, plan.commitment)
    reference = Reference(request)
    for name, values in (("offer", plan.offer), ("schedule", plan.schedule)):
        reference.require(*(v == values[cell] for cell, v in reference.v[name].items()))
    assert (outcome.objective, outcome.bound) == near((reference.optimum(),) * 2)


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_tangents_end_even_where_the_objective_is_near_zero(solver):
    if solver == "scip":
        pytest.importorskip("pyscipopt")
    # Bidding x earns 3 x - 7.25 - 0.5 (x - 1)^2 - 0.5 (x - 3)^2. The most is 0, at x = 3.5.
    prices = {"da_price": [-0.625], "rt_price": [[-3.625]] * 2, "penalty_price": [-3.625]}
    problem = dm.Problem(generation=[[[1]], [[3]]], max_commitment=9, price_impact=1, **prices)
    outcome = solve_general(Request(problem, "pooled", solver=solver), Goal(0))
    assert (outcome.objective, outcome.bound) == pytest.approx((0, 0), abs=1e-5)
    assert solver == "scip" or outcome.gap <= 1e-7


def test_a_term_that_no_route_takes_goes_to_the_general_model():
    request = Request(random_problem(0), "pooled")
    assert routes.route_for(request) is not None
    vars(request)["needs"] = frozenset({"a term of the future"})
    assert routes.route_for(request) is None


def test_ordinary_prices_need_no_binaries_unless_charging_is_from_surplus():
    prices = {"da_price": [30] * 3, "rt_price": [[20] * 3] * 2, "penalty_price": [50] * 3}
    problem = random_terms_problem(1, charging="grid", charge_efficiency=0.9, **prices)
    frame = built(Request(problem.replace(storage_capacity=9), "shared"))[0]
    assert not frame.integer.any()


@pytest.mark.parametrize("rule", ["pooled", "peer"])
@pytest.mark.parametrize("energy", [1e-4, 1e4])
def test_units_do_not_matter(rule, energy):
    terms = {"charging": "grid", "curtailment": "dispatch", "price_impact": 2.0}
    problem = random_terms_problem(2, load=np.ones((3, 2)), **terms)
    names = ["generation", "load", "storage_capacity", "initial_charge"]
    names += [name for name in problem.arguments() if name.startswith(("max_", "min_"))]
    scaled = problem.replace(
        **{n: getattr(problem, n) * energy for n in names}, price_impact=2 / energy
    )
    optima = [exact(Request(p, rule, risk=Risk(0.5, 0.6))) for p in (problem, scaled)]
    assert optima[1] == pytest.approx(optima[0] * energy, rel=1e-6, abs=2e-7)


def test_a_model_that_is_too_large_is_refused():
    problem = random_problem(0, 1100, 24, 20)
    with pytest.raises(dm.InputError, match=r"extend.*528,000.*500,000.*fewer"):
        dm.solve(problem, ORACLE_FOR_RULE["shared"], extend=print)


def built(request):
    """The model, and the names of the rows that each block added."""
    frame, names = Frame(request, None, None, None), {}
    for block in blocks_for(frame):
        before = set(frame.rows)
        block(frame)
        names[block.__name__] = {re.sub(r"_\d$", "", name) for name in frame.rows.keys() - before}
    return frame, names


def test_the_page_lists_each_blocks_rows():
    in_code = {}
    for seed in range(80):
        own_first = {"curtailment": False, "max_export": None, "load": None} if seed % 5 else {}
        request = random_request(seed)
        if own_first and request.rule == "peer":
            request = replace(
                request, problem=request.problem.replace(**own_first, own_battery_first=True)
            )
        for block, names in built(request)[1].items():
            in_code.setdefault(block, set()).update(names)
    for name in TERM_BLOCKS.keys() - in_code.keys():  # a term that no random problem has
        day = Request(dm.Problem(**DAY | EXAMPLES[name].arguments), "pooled")
        in_code[name] = built(day)[1][name]
    page = (ROOT / "docs" / "solvers.md").read_text(encoding="utf-8")
    sections = re.findall(r"^### `(\w+)`\n(.*?)(?=^##|\Z)", page, re.M | re.S)
    assert {name: set(re.findall(r"^\| `(\w+)`", t, re.M)) for name, t in sections} == in_code
    modules = vars(blocks) | vars(surplus_blocks) | vars(term_blocks) | vars(objective)
    assert all(modules[name].__doc__ for name in in_code)
