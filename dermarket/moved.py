"""Import paths of earlier releases, which lead to the same modules in their present places."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "data.alignment": "data.markets.alignment",
    "data.assembly": "data.tasks.assembly",
    "data.days": "data.tasks.days",
    "data.energinet": "data.importing.energinet",
    "data.folder": "data.markets.folder",
    "data.forecasts": "data.tasks.forecasts",
    "data.history": "data.markets.history",
    "data.intervals": "data.reading.intervals",
    "data.nights": "data.importing.solar_gaps",
    "data.plausibility": "data.markets.plausibility",
    "data.portfolio": "data.markets.portfolio",
    "data.quantities": "data.markets.roles",
    "data.reading.clock": "data.reading.times.utc_placement",
    "data.reading.headers": "data.reading.tables.headers",
    "data.reading.matrix": "data.reading.tables.day_rows",
    "data.reading.selection": "data.reading.values.selection",
    "data.reading.sources": "data.reading.tables.sources",
    "data.reading.stamps": "data.reading.times.stamps",
    "data.reading.timing": "data.reading.times.row_times",
    "data.reading.zoning": "data.reading.times.zone_choice",
    "data.scenarios": "data.tasks.scenarios",
    "data.series": "data.reading.series",
    "data.summary": "data.importing.summary",
    "data.synthetic": "data.markets.synthetic",
    "data.task": "data.tasks.task",
    "data.task_file": "data.tasks.task_file",
    "data.writing": "data.markets.writing",
    "data.zones": "data.reading.times.zones",
    "files": "formats.files",
    "market.documents": "formats.documents",
    "market.labels": "formats.labels",
    "oracles.alone": "oracles.dual.separate_members",
    "oracles.battery_plans": "oracles.dynamic.battery_plans",
    "oracles.descent": "oracles.dual.lbfgs",
    "oracles.dual.descent": "oracles.dual.lbfgs",
    "oracles.dual.reweighing": "oracles.dual.cvar",
    "oracles.dual.same_choices": "oracles.dual.fixed_binaries",
    "oracles.dual.turns": "oracles.dual.block_ascent",
    "oracles.dual_terms": "oracles.dual.dual_terms",
    "oracles.formulations": "oracles.catalogue",
    "oracles.portfolio_plans": "oracles.dual.portfolio_plans",
    "oracles.relaxation": "oracles.dual.relaxation",
    "oracles.search": "oracles.dual.search",
    "oracles.together": "oracles.dual.joint_members",
    "policies.analogues": "policies.markov_chain",
    "policies.moves": "market.priced_step",
    "scoring.allocation": "allocation.methods",
    "scoring.cache": "scoring.runs.cache",
    "scoring.ceiling.law": "scoring.ceiling.distribution",
    "scoring.ceiling.pairing": "scoring.ceiling.control_variates",
    "scoring.cluster": "scoring.runs.cluster",
    "scoring.coalitions": "allocation.coalitions",
    "scoring.entrants": "scoring.runs.policy_specs",
    "scoring.figures": "scoring.metrics",
    "scoring.loading": "loading",
    "scoring.panels": "scoring.report.panels",
    "scoring.plots": "scoring.report.plots",
    "scoring.referee": "scoring.runs.job_runner",
    "scoring.results": "scoring.jobs",
    "scoring.running": "scoring.runs.run",
    "scoring.runs.entrants": "scoring.runs.policy_specs",
    "scoring.runs.filing": "scoring.runs.result_cache",
    "scoring.runs.memory": "scoring.runs.snapshot",
    "scoring.runs.referee": "scoring.runs.job_runner",
    "scoring.runs.traces": "scoring.runs.training_state",
    "scoring.shapley": "allocation.shapley",
    "scoring.tables": "scoring.report.tables",
    "scoring.wording": "scoring.report.wording",
    "text": "formats.text",
}


class MovedModules(MetaPathFinder, Loader):
    """Finds an old name only when it is asked for, so that it costs other programs nothing."""

    def find_spec(self, fullname: str, *_: Any, **__: Any) -> ModuleSpec | None:
        package, _dot, name = fullname.partition(".")
        return ModuleSpec(fullname, self) if package == "dermarket" and name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        present = MOVED[module.__name__.removeprefix("dermarket.")]
        sys.modules[module.__name__] = import_module(f"dermarket.{present}")
