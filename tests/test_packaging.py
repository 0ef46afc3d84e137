"""What an install promises: a command that works on the versions that it declares."""

import re
import tomllib

import pytest

from dermarket.cli import _COMMANDS, run
from tests.lowest_versions import constraints
from tests.support import ROOT


def test_every_dependency_has_a_floor():
    assert [line for line in constraints() if not re.fullmatch(r"[\w-]+==[\d.]+", line)] == []


def test_typer_is_new_enough_for_any_click():
    # Beside click 8.2 or later, 0.15 crashes on --help and 0.16 lets required arguments through.
    (floor,) = (line for line in constraints() if line.startswith("typer"))
    assert tuple(map(int, floor.removeprefix("typer==").split("."))) >= (0, 18)


def test_numba_is_capped_because_the_kernel_cache_uses_its_internals():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    (numba,) = (line for line in project["dependencies"] if line.startswith("numba"))
    assert re.search(r"<0\.\d+$", numba)


@pytest.mark.parametrize("command", ["compare", "suite"])
def test_the_help_on_policies_says_that_loading_one_runs_its_code(command, capsys):
    run([command, "--help"])
    assert "normaliser runs its code" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("command", _COMMANDS)
def test_every_command_has_help(command, capsys):
    assert run([command, "--help"]) == 0
    assert f"dermarket {command}" in capsys.readouterr().out
