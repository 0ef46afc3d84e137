"""`dermarket compare`."""

from pathlib import Path
from typing import Annotated, Any

from dermarket.cli import options as shared
from dermarket.cli.options import flag, option
from dermarket.cli.streams import emit, note, output_diverted
from dermarket.cli.warming import compiling_ahead
from dermarket.errors import PolicyError

Policies = Annotated[
    list[str] | None,
    option(
        "Your policy, or a Stable-Baselines3 FILE.zip. Add what it was trained under with +, as in "
        "agent.zip+vecnormalize.pkl. May be repeated. " + shared.RUNS_CODE,
        "MODULE:ATTR",
    ),
]
Schedule = Annotated[bool, flag("--schedule", "Batteries are scheduled a day ahead too.")]
WithCeiling = Annotated[
    bool, flag("--ceiling", "Also bound what any causal policy can earn. Synthetic tasks only.")
]
Out = Annotated[
    Path | None, option("Save the scorecard (.nc or .json) for dermarket.load.", "FILE")
]


def compare_command(
    task: shared.TaskName = None,
    data: shared.Data = None,
    rule: shared.Rule = None,
    pricing: shared.Pricing = None,
    timezone: shared.Zone = None,
    portfolio: shared.PortfolioFile = None,
    timing: shared.Timing = None,
    episode_days: shared.EpisodeDays = None,
    da_price_known: shared.DaPriceKnown = None,
    imbalance_price_known: shared.ImbalancePriceKnown = None,
    bid_levels: shared.BidLevels = None,
    schedule: Schedule = False,
    ceiling: WithCeiling = False,
    split: shared.Split = "test",
    days: shared.DayCount = None,
    seed: shared.Seed = 0,
    seeds: shared.Seeds = 1,
    policy: Policies = None,
    baselines: shared.Baselines = None,
    time_limit: shared.Limit = None,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    no_cache: shared.NoCache = False,
    report: shared.Report = None,
    out: Out = None,
    as_json: shared.Json = False,
) -> None:
    """Score the baselines, and any policies of yours, against the oracles on the same days."""
    given = dict(locals())
    shared.check_outputs(report, out)
    with output_diverted(), compiling_ahead(timing):
        card, failure = _scored(given)
    emit(card.to_json() if as_json else str(card))
    with output_diverted():
        for path, write in ((out, card.save), (report, card.report)):
            if path is not None:
                write(path)
                note(str(path), label="Wrote")
    if failure is not None:
        raise failure


def _scored(given: dict[str, Any]) -> tuple[Any, PolicyError | None]:
    from dermarket.cli.agents import chosen_baselines, load_policy
    from dermarket.scoring.evaluation import evaluate

    policies = chosen_baselines(given["baselines"])
    policies |= {source: load_policy(source) for source in given["policy"] or []}
    task = shared.task_from(given)
    if given["data"] is not None and not task.actual(0).storage_capacity.any():
        note("No member has a battery, so only bids are scored. See portfolio.toml.")
    game = ("rule", "episode_days", "schedule", "ceiling", "split")
    running = ("seed", "seeds", "time_limit", "workers", "scheduler")
    arguments = {name: given[name] for name in (*game, *running)}
    arguments["days"] = shared.day_count(given["days"])
    try:
        card = evaluate(
            policies, task=task, cache=not given["no_cache"], progress=True, **arguments
        )
    except PolicyError as error:
        if error.scorecard is None:
            raise
        return error.scorecard, error
    return card, None
