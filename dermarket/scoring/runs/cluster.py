"""Run jobs on Dask: a local cluster of spawned processes, or a scheduler that is running."""

import logging
import os
import pickle
import queue
import sys
import warnings
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

from dermarket.errors import InputError, PolicyError, SolverError, import_extra
from dermarket.scoring.agents import parts_of
from dermarket.scoring.faults import describe_error
from dermarket.scoring.jobs import Arrays, Job
from dermarket.scoring.runs.cache import code_version
from dermarket.scoring.runs.job_runner import ONE_JOB_AT_A_TIME, JobRunner

CONNECT_SECONDS = 10
WORKER_SECONDS = 300
POLL_SECONDS = 1.0
SILENT_SECONDS = 30  # a scheduler that does not answer for this long is lost
_LOGGERS = ("distributed", "distributed.client", "tornado.application")
_LOCAL_SETTINGS = {
    "distributed.worker.multiprocessing-method": "spawn",
    # A worker's loss counts against each job that it had queued, not only the one that it ran.
    "distributed.scheduler.allowed-failures": 5,
}
# A terminal sends Ctrl-C to the workers too. Closing the cluster stops them without tracebacks.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"
_CLOSE_QUIETLY = "import logging\nlogging.getLogger('distributed.core').disabled = True\n"


def run_on_cluster(
    runner: JobRunner, jobs: Sequence[Job], workers: int, scheduler: str | None
) -> Generator[tuple[Job, Arrays | PolicyError]]:
    """Yield each job with its result, in the order in which they finish."""
    distributed = import_extra("distributed", "dask")
    pickled = _pickle_runner(runner, by_value=scheduler is not None)
    version = None if scheduler is None else code_version()
    with _dask_logs_silenced(), _client(distributed, workers, scheduler) as client:
        with _loss_reported(client, scheduler):
            with warnings.catch_warnings():
                # Scattered data would be lost with its worker, but a task can be run again.
                warnings.filterwarnings("ignore", "Sending large graph")
                shared = client.submit(_PickledRunner, pickled, version, pure=False)
            futures = client.map(_run, [tuple(job) for job in jobs], pickled=shared, pure=False)
            job_of = dict(zip(futures, jobs, strict=True))
            finished = distributed.as_completed(futures, loop=client.loop)
        while job_of:
            with _loss_reported(client, scheduler):
                future = _next_finished(finished, client)
                try:
                    result = future.result(timeout=SILENT_SECONDS)
                except distributed.KilledWorker:
                    job = job_of[future]
                    raise SolverError(
                        f"Workers died again and again with {job.player!r} on "
                        f"{runner.task.dates[job.day]}. Give them more memory, or run without "
                        "workers to see the cause."
                    ) from None
                except TimeoutError:
                    if future.status == "error":
                        raise
                    finished.add(future)  # its worker may only be busy
                    _check_scheduler(client)
                    continue
            yield job_of.pop(future), result


def _next_finished(finished: Any, client: Any) -> Any:
    while True:
        try:
            return finished.queue.get(timeout=POLL_SECONDS)
        except queue.Empty:
            _check_scheduler(client)  # one that has shut down or frozen cancels nothing


def _check_scheduler(client: Any) -> None:
    if not _answers(client):
        raise CancelledError


@contextmanager
def _loss_reported(client: Any, scheduler: str | None) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Dask's kinds depend on the moment of the loss
        if not isinstance(error, CancelledError) and _answers(client):
            raise
        named = "The local Dask scheduler" if scheduler is None else f"The scheduler {scheduler}"
        raise SolverError(
            f"{named} was lost during the run. Run this again, and it resumes from what is in "
            "the cache."
        ) from error


def _answers(client: Any) -> bool:
    if client.status != "running":
        return False
    try:
        client.sync(client.scheduler.identity, callback_timeout=SILENT_SECONDS)
    except Exception:
        return False
    return True


@contextmanager
def _dask_logs_silenced() -> Iterator[None]:
    """Dask logs pages of tracebacks about a loss that is reported here in one line."""
    with ExitStack() as stack:
        for logger in map(logging.getLogger, _LOGGERS):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        yield


def _opened(client: Any, stack: ExitStack) -> Any:
    """The client, which `stack` will close even if its scheduler no longer answers."""

    def close() -> None:
        with suppress(OSError, CancelledError):
            client.close(timeout=CONNECT_SECONDS)

    stack.callback(close)
    return client


@contextmanager
def _client(distributed: Any, workers: int, scheduler: str | None) -> Iterator[Any]:
    import dask

    with ExitStack() as stack:
        if scheduler is not None:
            yield _connected(distributed, scheduler, stack)
            return
        stack.enter_context(dask.config.set(_LOCAL_SETTINGS))
        cluster = distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            memory_limit=0,
            preload=[_IGNORE_CTRL_C + _CLOSE_QUIETLY],
            silence_logs=logging.CRITICAL,
        )
        stack.enter_context(cluster)
        stack.callback(_skip_shutdown_if_lost, cluster)
        yield _opened(distributed.Client(cluster, set_as_default=False), stack)


def _skip_shutdown_if_lost(cluster: Any) -> None:
    """Closing a cluster would otherwise wait half a minute to tell it to stop."""
    cluster.shutdown_scheduler = cluster.scheduler.status.name == "running"


def _connected(distributed: Any, scheduler: str, stack: ExitStack) -> Any:
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
        _opened(client, stack)
        if not client.nthreads():
            warnings.warn(f"Waiting for a worker to join {scheduler}.", stacklevel=2)
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"scheduler: {scheduler!r} cannot be used ({error}). Give the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786, and start a worker."
        ) from error
    return client


def _pickle_runner(runner: JobRunner, by_value: bool) -> bytes:
    """The runner as bytes. `by_value` includes policies' own modules, which workers may lack."""
    import cloudpickle

    with ExitStack() as stack:
        for module in _local_modules(runner) if by_value else ():
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        for name, spec in runner.specs.items():
            try:
                cloudpickle.dumps(spec.policy)
            except Exception as error:
                raise InputError(
                    f"policy: {name!r} cannot be sent to workers ({error}). "
                    "Make it picklable, or run without workers."
                ) from error
        return cloudpickle.dumps(runner)


def _local_modules(runner: JobRunner) -> set[ModuleType]:
    """The modules of users' policies that lie in the current folder."""
    parts = [part for spec in runner.specs.values() for part in parts_of(spec.policy)]
    names = {getattr(part, "__module__", "") for part in parts}
    files = {name: getattr(sys.modules.get(name), "__file__", None) for name in names}
    here = Path(os.getcwd()).resolve()
    return {
        sys.modules[name]
        for name, file in files.items()
        if file and Path(file).resolve().parent == here
    }


def _unpickle_runner(pickled: bytes, version: str | None) -> JobRunner:
    if version is not None and version != code_version():
        raise InputError(
            "scheduler: a worker has another dermarket, highspy or numpy than this machine, so "
            "its numbers could differ. Install the same versions everywhere."
        )
    try:
        return pickle.loads(pickled)
    except Exception as error:
        raise InputError(
            f"policy: a worker could not load it ({describe_error(error)}). "
            "Install the policy's code on every worker, or run without workers."
        ) from error


class _PickledRunner:
    """Workers pass on the original bytes, so no state from their plays travels with them."""

    def __init__(self, pickled: bytes, version: str | None) -> None:
        self._pickled, self._version = pickled, version

    def __reduce__(self) -> tuple[Any, ...]:
        return _PickledRunner, (self._pickled, self._version)

    @cached_property
    def runner(self) -> JobRunner:
        runner = _unpickle_runner(self._pickled, self._version)
        runner.take_snapshot()
        return runner


def _run(job: tuple[Any, ...], pickled: _PickledRunner) -> Arrays | PolicyError:
    # A worker takes days in any order and may serve later runs, so no play leaves anything behind.
    with ONE_JOB_AT_A_TIME:
        runner = pickled.runner
        try:
            return runner.run(Job(*job))
        finally:
            runner.restore(Job(*job).player)
