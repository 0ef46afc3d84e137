"""What differs between the solvers other than HiGHS."""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

from dermarket.errors import check_choice
from dermarket.oracles.general import commands
from dermarket.oracles.general.program import Ending

STDOUT, STDERR = 1, 2


class Dialect(NamedTuple):
    """How to talk to a solver. `bound` and `detail` are given the solver's own model object."""

    install: str = "install it"
    gap: str = ""  # the names of the options that `solve` sets
    seconds: str = ""
    quiet: Mapping[str, Any] = {}
    prints_to: tuple[int, ...] = (STDOUT,)  # in spite of `quiet`
    settings: Mapping[str, Any] = {}  # without these, it would prove less than it reports
    try_option: Callable[[str, Any], object] | None = None  # raises if it is wrong
    bound: Callable[[Any], float] | None = None  # on a search, where linopy reports none
    searches_always: bool = False  # so that it may stop an LP at a gap too
    detail: Callable[[Any], str] | None = None  # on why it ended, where linopy's status lacks it
    command: Callable[[Path, Mapping[str, Any]], Ending] | None = None  # runs it without linopy
    duration: Callable[[float], float] = float  # seconds, as its option takes them


def _try_scip_option(name: str, value: Any) -> None:
    import pyscipopt

    scip = pyscipopt.Model()
    emphasis, setting = pyscipopt.SCIP_PARAMEMPHASIS, pyscipopt.SCIP_PARAMSETTING
    presets = {"setEmphasis": emphasis, "setHeuristics": setting, "setPresolve": setting}
    if check_choice("solver_options", name, [*scip.getParams(), *presets]) in presets:
        getattr(presets[name], value.upper())
    else:
        scip.setParam(name, value)


def _try_gurobi_option(name: str, value: Any) -> None:
    import gurobipy

    with gurobipy.Env(empty=True) as env:  # an empty one takes no licence
        env.setParam(name, value)


def _try_cplex_option(name: str, value: Any) -> None:
    import cplex

    with cplex.Cplex() as model:
        reduce(getattr, name.split("."), model.parameters).set(value)


def _try_xpress_option(name: str, value: Any) -> None:
    import xpress

    try:
        xpress.problem().setControl({name: value})
    except SystemError:  # which says nothing about the option
        raise ValueError("out of range") from None


def _cplex_detail(model: Any) -> str:
    if not model.solution.get_status():
        model.solve()  # it never started, and linopy has swallowed the error
    return ""


def _xpress_detail(problem: Any) -> str:
    import xpress

    return str(xpress.StopType(problem.attributes.stopstatus).name)


DIALECTS = {
    "scip": Dialect(
        "run: pip install pyscipopt",
        "limits/gap",
        "limits/time",
        quiet={"display/verblevel": 0},
        prints_to=(STDOUT, STDERR),
        try_option=_try_scip_option,
        bound=lambda model: model.getDualbound(),
        searches_always=True,
    ),
    "gurobi": Dialect(
        "run: pip install gurobipy",
        "MIPGap",
        "TimeLimit",
        quiet={"OutputFlag": 0},
        try_option=_try_gurobi_option,
    ),
    "cplex": Dialect(
        "run: pip install cplex",
        "mip.tolerances.mipgap",
        "timelimit",
        settings={"mip.tolerances.absmipgap": 1e-8},
        try_option=_try_cplex_option,
        bound=lambda model: model.solution.MIP.get_best_objective(),
        detail=_cplex_detail,
    ),
    "xpress": Dialect(
        "run: pip install xpress",
        "miprelstop",
        "timelimit",
        quiet={"outputlog": 0},
        settings={"miprelcutoff": 0.0, "mipaddcutoff": 0.0},
        try_option=_try_xpress_option,
        bound=lambda problem: problem.attributes.bestbound,
        detail=_xpress_detail,
    ),
    "cbc": Dialect(
        "install the command cbc",
        "ratioGap",
        "seconds",
        settings={"timeMode": "elapsed", "increment": 1e-9},
        try_option=commands.try_cbc_option,
        command=commands.run_cbc,
    ),
    "glpk": Dialect(
        "install the command glpsol",
        "mipgap",
        "tmlim",
        try_option=commands.try_glpk_option,
        command=commands.run_glpk,
        duration=math.ceil,
    ),
    "copt": Dialect("run: pip install coptpy", "RelGap", "TimeLimit", quiet={"Logging": 0}),
    "mosek": Dialect(
        "run: pip install mosek", "MSK_DPAR_MIO_TOL_REL_GAP", "MSK_DPAR_OPTIMIZER_MAX_TIME"
    ),
}
