"""A compiled kernel is reused only with the source that it was compiled from."""

import os
import subprocess
import sys

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.slow

CALLEE = """
from typing import NamedTuple
from dermarket.compiled import kernel
RATE = 2.0
class Pair(NamedTuple):
    first: float
    second: float
@kernel
def wear(flow):
    return -RATE * flow
"""
CALLER = """
import callee
from callee import Pair
from dermarket.compiled import kernel
@kernel
def pay(pair):
    return callee.wear(pair.first)
print(pay(Pair(first=3.0, second=5.0)), sum(pay.stats.cache_hits.values()))
"""


def run(folder, callee=CALLEE, **variables):
    (folder / "callee.py").write_text(callee)
    (folder / "caller.py").write_text(CALLER)
    settings = {
        k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
    }
    settings |= {"PYTHONPATH": str(ROOT), "PYTHONDONTWRITEBYTECODE": "1"} | variables
    command = [sys.executable, "caller.py"]
    ran = subprocess.run(command, cwd=folder, env=settings, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout.split(), ran.stderr


@pytest.mark.parametrize(
    ("old", "new", "paid"),
    [
        ("-RATE * flow", "-RATE * flow - 1", "-7.0"),
        ("RATE = 2.0", "RATE = 4.0", "-12.0"),
        ("first: float\n    second: float", "second: float\n    first: float", "-6.0"),
    ],
)
def test_an_edit_in_another_file_is_compiled(tmp_path, old, new, paid):
    assert run(tmp_path)[0] == ["-6.0", "0"]
    assert run(tmp_path, CALLEE.replace(old, new))[0] == [paid, "0"]


def test_unchanged_code_is_reused_unless_its_file_is_damaged(tmp_path):
    run(tmp_path)
    assert run(tmp_path)[0] == ["-6.0", "1"]
    for path in (tmp_path / "__pycache__").glob("*.nb?"):
        path.write_bytes(path.read_bytes()[:40])
    assert run(tmp_path)[0] == ["-6.0", "0"]
    assert run(tmp_path)[0] == ["-6.0", "1"]


def test_with_nowhere_to_write_there_is_one_warning_whose_advice_works(tmp_path):
    (tmp_path / "__pycache__").touch()  # a file in the folder's place stops even root
    printed, warned = run(tmp_path, HOME=os.devnull)
    assert printed == ["-6.0", "0"]
    assert warned.count("Set NUMBA_CACHE_DIR") == 1
    advised = {"HOME": os.devnull, "NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    run(tmp_path, **advised)
    assert run(tmp_path, **advised) == (["-6.0", "1"], "")
