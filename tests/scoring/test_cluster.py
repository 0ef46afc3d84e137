import itertools
import os
import re
import socket
import subprocess
import sys
import threading
from functools import partial

import numpy as np
import pytest

import dermarket as dm
from dermarket.cli import run
from dermarket.scoring.runs import cluster
from dermarket.scoring.runs.cache import DiskCache
from dermarket.scoring.runs.job_runner import JobRunner
from dermarket.simulation import DispatchOnly
from tests.oracles.general.support import AMPLE_SECONDS
from tests.scoring.markets import EndsItsWorkerOnce, Exact, Random
from tests.scoring.test_isolation import DAYS, InGlobal, OnInstance
from tests.support import ROOT

pytestmark = pytest.mark.slow

distributed = pytest.importorskip("distributed")
evaluate = partial(dm.evaluate, time_limit=AMPLE_SECONDS)


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", AMPLE_SECONDS)


def started():
    return distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )


@pytest.fixture(scope="module")
def address():
    with started() as running:
        yield running.scheduler_address


def test_a_local_cluster_loses_a_worker_and_gives_the_serial_numbers(tmp_path):
    policies = {"random": EndsItsWorkerOnce(tmp_path / "ended"), "newsvendor": "newsvendor"}
    options = {"days": 3, "seeds": 2, "cache": False}
    serial = evaluate(policies, **options)
    assert not (tmp_path / "ended").exists()
    parallel = evaluate(policies, workers=2, **options)
    assert (tmp_path / "ended").exists()
    assert parallel.dataset.identical(serial.dataset)


def test_a_scheduler_gives_the_serial_numbers(steady, address):
    options = {"task": steady, "days": 3, "cache": False}
    remote = evaluate(Random, scheduler=address, **options)
    assert remote.to_dict() == evaluate(Random, **options).to_dict()


def test_a_failure_on_a_worker_is_the_serial_one(steady, address):
    def outcome(**options):
        with pytest.raises(dm.PolicyError) as caught:
            evaluate(lambda observation: np.full(1, np.nan), task=steady, days=3, **options)
        return str(caught.value), caught.value.scorecard.to_dict()

    assert outcome(scheduler=address) == outcome()


def test_a_policy_that_cannot_travel_is_named(steady, address):
    policy = Exact()
    policy.lock = threading.Lock()
    with pytest.raises(dm.InputError, match="'Exact' cannot be sent to workers"):
        evaluate(policy, task=steady, days=1, scheduler=address)


def test_a_worker_with_other_code_is_refused():
    with pytest.raises(dm.InputError, match="Install the same versions"):
        cluster._unpickle_runner(b"", "another")


def test_an_address_with_no_scheduler_is_named(steady, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        silent = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(dm.InputError, match=f"scheduler: '{silent}' cannot be used"):
            evaluate(Exact, task=steady, days=1, scheduler=silent)


def test_a_worker_lets_no_play_see_another_of_the_same_day(address):
    policies = {"instance": OnInstance(), "global": InGlobal(), "again": InGlobal()}
    rows = evaluate(policies, seeds=2, scheduler=address, **DAYS).policies
    profits = [profit for name in policies for profit in rows[name]["seed_profits"]]
    assert profits == pytest.approx([rows["forecast"]["profit"]] * 6)


def test_live_episodes_and_wrapped_agents_give_the_serial_numbers(steady, address):
    policies = {
        "wrapped": dm.Wrapped(lambda observation: observation[1:2], DispatchOnly),
        "members": dm.PerMember(lambda observation: observation[2:3]),
    }
    options = {"task": steady, "timing": "live", "episode_days": 2, "days": 3, "cache": False}
    remote = evaluate(policies, scheduler=address, **options)
    assert remote.dataset.identical(evaluate(policies, **options).dataset)


def compare_and_lose_the_scheduler(how, where, *command):
    """Run the command, and lose its scheduler when two jobs are cached and no more have ended."""
    play, write, go_on = JobRunner.run, DiskCache.write, threading.Event()
    begun, kept, running = itertools.count(1), itertools.count(1), started()
    scheduler = running.scheduler

    def two_jobs_only(runner, job):
        if next(begun) > 2:
            go_on.wait()
        return play(runner, job)

    def lose_after_two(*arguments):
        write(*arguments)
        if next(kept) != 2:
            return
        if how == "shut down":
            go_on.set()  # it waits for its workers
            running.sync(scheduler.close)
        elif how == "killed":
            for stream in list(scheduler.client_comms.values()):
                running.loop.add_callback(stream.abort)
        else:
            scheduler.handlers["identity"] = lambda **_: scheduler.finished()
            cluster.SILENT_SECONDS = 0.1

    JobRunner.run, DiskCache.write = two_jobs_only, lose_after_two
    cluster.SILENT_SECONDS = cluster.CONNECT_SECONDS = AMPLE_SECONDS
    distributed.LocalCluster = lambda **_: running
    code = run([*command, where, "2" if where == "--workers" else running.scheduler_address])
    os._exit(code)  # a job is still waiting


@pytest.mark.parametrize(
    ("how", "where"),
    [("killed", "--scheduler"), ("frozen", "--scheduler"), ("shut down", "--workers")],
)
def test_a_lost_scheduler_is_one_line_and_the_run_resumes(
    how, where, steady_folder, tmp_path, monkeypatch
):
    monkeypatch.setenv("DERMARKET_CACHE", str(tmp_path))
    command = ["compare", "--data", str(steady_folder), "--days", "3", "--policy", "forecast"]
    command += ["--time-limit", str(AMPLE_SECONDS)]
    # Dask leaves sockets open after a loss, and logs to the standard error that it was born with.
    program = "import sys, tests.scoring.test_cluster as t\n"
    program += "t.compare_and_lose_the_scheduler(*sys.argv[1:])"
    arguments = [sys.executable, "-c", program, how, where, *command]
    ran = subprocess.run(arguments, capture_output=True, text=True, cwd=ROOT)
    lines = [line for line in ran.stderr.splitlines() if not line.startswith(("Note: ", "Scoring"))]
    assert (ran.returncode, ran.stdout, len(lines)) == (1, "", 1), ran.stderr
    assert re.match("Error: The .*scheduler .*was lost.*resumes", lines[0])
    cached, solved = {entry.name for entry in tmp_path.glob("*/*")}, set()
    monkeypatch.setattr(DiskCache, "write", lambda _, key, result: solved.add(key))
    assert run(command) == 0
    assert len(cached) == 2 and solved and not solved & cached
