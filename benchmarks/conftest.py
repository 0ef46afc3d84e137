"""Sizes, and a fixture that records time and peak memory."""

import os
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


@pytest.fixture
def measure(benchmark):
    """Time `work`, and note the process's peak resident memory, which includes HiGHS's."""

    def run(work, rounds=5):
        process, done = psutil.Process(), threading.Event()
        peak = [process.memory_info().rss]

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
        benchmark.extra_info["peak_mb"] = round(max(peak[0], process.memory_info().rss) / 1e6)
        return result

    return run
