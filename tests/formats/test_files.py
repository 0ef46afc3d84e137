"""Writes that fail, as on a full disk, give one line and leave the old files whole."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

import dermarket as dm
from dermarket.formats.files import write_text
from tests.support import ROOT, random_problem

resource = pytest.importorskip("resource")
needs_full_device = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
RELEASED = ROOT / "tests" / "release" / "0.1.0" / "files"


@contextmanager
def room_for(size):
    """No file may grow past `size` bytes, which fails a write just as a full disk does."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("size", [0, 200, 9000])
@pytest.mark.parametrize("name", ["problem.nc", "problem.json"])
def test_a_save_that_runs_out_of_room(tmp_path, name, size):
    problem, path = random_problem(0, 20, 24, 3), tmp_path / name
    random_problem(1).save(path)
    before = contents(tmp_path)
    with (
        pytest.raises(
            dm.InputError, match=rf"^\S*{name}: cannot be written.*Free some space[^\n]*$"
        ),
        room_for(size),
    ):
        problem.save(path)
    assert contents(tmp_path) == before
    problem.save(path)
    assert dm.load(path) == problem


def test_a_ledger_that_runs_out_of_room(tmp_path):
    ledger = dm.load(RELEASED / "aggregate.json").ledger
    with pytest.raises(dm.InputError, match=r"ledger\.csv: cannot be written"), room_for(50):
        ledger.to_csv(tmp_path / "new" / "folder" / "ledger.csv")
    assert contents(tmp_path) == {}


def imported(folder, members, **options):
    hours = pd.date_range("2024-01-15", periods=200, freq="h", tz="UTC")
    output = pd.DataFrame(np.random.default_rng(0).random((200, members)), hours).add_prefix("site")
    dm.import_market(output["site0"] * members, output["site0"], output, out=folder, **options)


@pytest.mark.parametrize(
    ("size", "name"),
    [(0, "prices.csv"), (15_000, "generation.csv"), (50_000, "portfolio.old.toml")],
)
def test_a_folder_is_replaced_whole_or_not_at_all(tmp_path, size, name):
    imported(tmp_path, 1)
    with (tmp_path / "portfolio.toml").open("a") as portfolio:
        portfolio.write("battery_mw = 1\n" + "# a remark\n" * 9000)
    before = contents(tmp_path)
    with pytest.raises(dm.InputError, match=f"{name}: cannot be written"), room_for(size):
        imported(tmp_path, 8, overwrite=True)
    assert contents(tmp_path) == before


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "file")
    write_text(tmp_path / "link", "text")
    assert (tmp_path / "link").is_symlink() and (tmp_path / "file").read_text() == "text"


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_text(pipe, "text")
        assert reader.read() == b"text" and pipe.is_fifo()


@pytest.mark.parametrize("name", ["", "file/below", "x" * 300, "zero\0"])
def test_a_name_that_cannot_be_written(tmp_path, name):
    (tmp_path / "file").write_text("old")
    with pytest.raises(dm.InputError, match="cannot be written"):
        write_text(tmp_path / name, "text")
    assert contents(tmp_path) == {"file": b"old"}


@pytest.mark.slow
@needs_full_device
@pytest.mark.parametrize("arguments", [["list"], ["--version"], ["--help"]], ids=" ".join)
def test_full_standard_output(arguments):
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "dermarket", *arguments]
        ran = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, cwd=ROOT)
    assert ran.returncode == 2
    assert ran.stderr.startswith("Error: standard output: ") and ran.stderr.count("\n") == 1
