"""Sizes, and a fixture that records time and peak memory."""

import ctypes
import gc
import os
import platform
import threading

import psutil
import pytest

SIZE = os.environ.get("DERMARKET_BENCHMARKS", "smoke")

# (members, scenarios)
GRIDS = {
    "smoke": [(2, 10)],
    "quick": [(3, 10), (10, 30)],
    "full": [(1, 30), (10, 30), (100, 30), (1000, 30), (3, 10), (3, 100), (3, 1000)],
}
# A quick run must end by reaching its gap, never by the clock, or slowness would not show.
SOLVES = {
    "smoke": {"gap": 3e-2, "time_limit": 60},
    "quick": {"gap": 1e-2, "time_limit": 60},
    "full": {"gap": 1e-3, "time_limit": 20},
}


def pytest_generate_tests(metafunc):
    if "members" in metafunc.fixturenames:
        metafunc.parametrize(("members", "scenarios"), GRIDS[SIZE], scope="module")


@pytest.fixture
def size():
    return SIZE


@pytest.fixture
def stopping():
    return SOLVES[SIZE]


def settled_memory(process):
    """Resident bytes, after handing back what earlier benchmarks freed, where libc can."""
    gc.collect()
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
    return process.memory_info().rss


@pytest.fixture
def measure(benchmark):
    """Time `work`, and note the most resident memory that it adds, which includes HiGHS's."""

    def run(work, rounds=5):
        process, done = psutil.Process(), threading.Event()
        before = settled_memory(process)
        peak = [before]

        def watch():
            while not done.wait(0.02):
                peak[0] = max(peak[0], process.memory_info().rss)

        watcher = threading.Thread(target=watch)
        watcher.start()
        try:
            result = benchmark.pedantic(work, rounds=rounds)
        finally:
            done.set()
            watcher.join()
        added = max(peak[0], process.memory_info().rss) - before
        benchmark.extra_info["peak_mb"] = round(added / 1e6)
        return result

    return run
