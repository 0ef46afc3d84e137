"""The suite is the same in every run, so that parallel workers agree and no pass is luck."""

import os
import random
import subprocess
import sys

import numpy as np
import pytest

from tests.support import ROOT

pytestmark = pytest.mark.slow

COLLECT_A_YEAR_LATER = """
import sys, time, pytest
now = time.time
time.time = lambda: now() + 366 * 86400
pytest.main(["--collect-only", "-q", "-pno:cacheprovider", "-ofilterwarnings=", *sys.argv[1:]])
"""


def test_ids_depend_on_neither_the_clock_nor_the_order_of_sets(request):
    ids = {item.nodeid for item in request.session.items}
    files = sorted({one.partition("::")[0] for one in ids})
    other = subprocess.run(
        [sys.executable, "-c", COLLECT_A_YEAR_LATER, *files],
        capture_output=True,
        encoding="utf-8",
        cwd=ROOT,
        env=os.environ | {"PYTHONHASHSEED": "1", "PYTHONIOENCODING": "utf-8"},
    )
    assert [one for one in sorted(ids) if f"{one}\n" not in other.stdout] == []


def test_a_generator_with_no_seed_draws_alike_in_every_run():
    assert np.random.default_rng().bit_generator.seed_seq.entropy == random.Random(0).getrandbits(
        128
    )
