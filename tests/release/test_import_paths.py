"""Modules that have moved since a release are still found by their old names."""

import subprocess
import sys
from importlib import import_module

import gymnasium
import pytest

import dermarket as dm
from dermarket.moved import MOVED
from tests.release.test_released import PINS
from tests.support import ROOT

# The array model and its runner, which exported nothing, and which the general model replaces.
REPLACED = ("closing", "highs", "net_form", "program", "runner", "notes.terms")


@pytest.mark.parametrize("release", PINS)
def test_every_released_module_imports(release):
    left_out = {f"dermarket.oracles.{name}" for name in REPLACED} | {"dermarket.simulation.sb3"}
    for name in sorted(set(PINS[release]["modules"]) - left_out):
        import_module(name)


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_gives_the_present_module(old):
    assert import_module(f"dermarket.{old}") is import_module(f"dermarket.{MOVED[old]}")


@pytest.mark.slow
def test_old_paths_work_in_every_form_of_import():
    program = (
        "from dermarket.scoring.allocation import allocate\n"
        "from dermarket.data.importing import import_market\n"
        "from dermarket.scoring import tables\n"
        "import dermarket.data.task\n"
        "print(allocate.__name__, dermarket.data.task.Task.__name__, tables.as_text.__name__)"
    )
    ran = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, cwd=ROOT)
    assert ran.stdout.split() == ["allocate", "Task", "as_text"], ran.stderr


def test_every_exported_name_is_declared_to_type_checkers():
    source = (ROOT / "dermarket" / "__init__.py").read_text()
    imports = " ".join(line for line in source.splitlines() if "from dermarket" in line)
    assert [name for name in dm.__all__ if name not in imports.replace(",", " ").split()] == []


@pytest.mark.parametrize("rule", ["Individual", "Pooled", "Shared", "Peer"])
def test_an_id_with_no_version_still_plays_the_released_game(rule):
    with pytest.warns(UserWarning, match=f"{rule}-v0"):
        assert gymnasium.make(f"dermarket/{rule}").spec.version == 0
    assert gymnasium.make(f"dermarket/{rule}-v1").spec.version == 1
