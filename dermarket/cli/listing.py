"""`dermarket list`."""

import json

from dermarket.cli.options import Json
from dermarket.cli.streams import emit

_RULES = {
    "individual": "Each member settles on its own",
    "pooled": "One aggregator with one battery",
    "shared": "The portfolio settles; any member's surplus may charge any battery",
    "peer": "The portfolio settles; a battery charges from its owner's surplus",
}
_TIMINGS = {
    "notes": "One day; bids see the day-ahead prices, and dispatch sees its imbalance price",
    "live": "Consecutive days; both prices are hidden until a trader would know them",
}
_PRICINGS = {
    "markup": "Surplus at the real-time price; shortfall at a markup on the higher price",
    "fixed": "Surplus at the real-time price; a penalty known a day ahead",
    "dual": "Surplus at the lower of the two prices; shortfall at the higher",
    "single": "Both at the real-time price",
}


def list_command(as_json: Json = False) -> None:
    """List the tasks, baselines, rules, environments, timings, pricings and formulations."""
    from dermarket.data.tasks import DEFAULT_TASK, catalogue
    from dermarket.data.tasks.loading import catalogue_timings
    from dermarket.oracles.catalogue import CATALOGUE
    from dermarket.policies import BASELINES

    timings = catalogue_timings()
    tasks = catalogue()
    tasks[DEFAULT_TASK] += " (default)"
    sections = {
        "tasks": tasks,
        "baselines": {
            name: (make.__doc__ or "").split("\n")[0] for name, make in BASELINES.items()
        },
        "rules": _RULES,
        "environments": {
            f"dermarket/{rule.title()}-v{version}": f"Rule {rule}, timing {timing}"
            for version, timing in enumerate(_TIMINGS)
            for rule in _RULES
        },
        "timings": _TIMINGS,
        "pricings": _PRICINGS,
        "formulations": {
            name: f"Rule {model.rule}, {'with' if model.storage else 'no'} storage"
            + (", scheduled a day ahead" if model.schedule else "")
            for name, model in CATALOGUE.items()
        },
    }
    if as_json:
        emit(json.dumps(sections | {"task_timings": timings}, indent=2))
    else:
        sections["tasks"] = {name: f"{timings[name]:5}  {text}" for name, text in tasks.items()}
        emit("\n\n".join(_section(heading, entries) for heading, entries in sections.items()))


def _section(heading: str, entries: dict[str, str]) -> str:
    width = max(map(len, entries))
    lines = (f"  {name:{width}}  {meaning.rstrip('.')}" for name, meaning in entries.items())
    return "\n".join([heading.title(), *lines])
