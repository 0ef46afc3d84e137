"""Share a first run's compiling with a second process.

numba compiles on one core. A comparison starts with the oracles, so meanwhile another core can
compile what settlement, the environment and the baselines will need, and hand it over on disk.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

# The first needs only the environment's kernels, which the run wants soonest.
PLAYERS = ("nothing", "stochastic-dp")


@contextmanager
def compiling_ahead(timing: str | None) -> Iterator[None]:
    """While the block runs, compile in the background if nothing has been compiled yet."""
    helper = _start(timing or "notes") if (os.cpu_count() or 1) > 1 and _is_first_run() else None
    try:
        yield
    finally:
        if helper is not None:
            helper.terminate()
            helper.wait()


def _is_first_run() -> bool:
    from dermarket.kernel_cache import is_unfilled
    from dermarket.market.settlement import dispatch_step

    return is_unfilled(dispatch_step)


def _start(timing: str) -> "subprocess.Popen[bytes] | None":
    quiet = subprocess.DEVNULL
    # It must find this same package, and no module that happens to lie in the working folder.
    settings = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    command = [sys.executable, "-P", "-m", __name__, timing]
    try:
        return subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=settings)
    except OSError:
        return None  # the run then compiles for itself


def play_baselines(timing: str) -> list[object]:
    """Play one synthetic day with each of `PLAYERS`, and return the results."""
    from dermarket.data.tasks import load_task
    from dermarket.scoring.jobs import Job
    from dermarket.scoring.runs.job_runner import JobRunner
    from dermarket.scoring.runs.policy_specs import specs_from

    task = load_task(timing=timing)
    runner = JobRunner(task, task.rule, specs_from(list(PLAYERS)), 0.0, regrets=False)
    return [runner.run(Job(player, int(task.split("validation")[0]))) for player in PLAYERS]


def settle_idle_plan() -> float:
    """Settle the smallest plan. The run needs that as soon as its first oracle is compiled."""
    import numpy as np

    from dermarket.market.ledger import settle
    from dermarket.market.plan import Plan
    from dermarket.market.problem import Problem

    problem = Problem(generation=[[[1.0]]], da_price=[2.0], rt_price=[[1.0]], penalty_price=[[3.0]])
    return settle(problem, "individual", Plan(np.zeros((1, 1)), np.zeros((1, 1, 1)))).profit


if __name__ == "__main__":
    settle_idle_plan()
    play_baselines(sys.argv[1])
