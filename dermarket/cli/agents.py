"""Find the policies that `--policy` names."""

import importlib
import json
import os
import re
import sys
import zipfile
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from dermarket.errors import InputError, check_choice, import_extra
from dermarket.policies import BASELINES
from dermarket.scoring.agents import PerMember, Wrapped
from dermarket.scoring.faults import describe_error
from dermarket.simulation.wrappers import BidOnly, DispatchOnly

MAX_SETTINGS_BYTES = 100_000_000
# The package of a saved policy's class tells its algorithm. A2C's agents load as PPO's.
_ALGORITHMS = {"common": "PPO", "sac": "SAC", "td3": "TD3"}
_SUB_GAMES = {"BidOnly": BidOnly, "DispatchOnly": DispatchOnly}
# A plus sign parts a source from its wrappers only after a whole one, so files may have it too.
_JOINT = re.compile(r"(\.zip|\.pkl|:[\w.]+|Only|PerMember)\+", re.IGNORECASE)


def chosen_baselines(listed: str | None) -> dict[str, Any]:
    """The baselines that `--baselines` names, and `forecast`."""
    names = ["all"] if listed is None else [name.strip() for name in listed.split(",")]
    for name in names:
        check_choice("--baselines", name, [*BASELINES, "all", "none"])
    return {name: name for name in BASELINES if name in (*names, "forecast") or "all" in names}


def load_policy(source: str) -> Any:
    """The policy at `module:attr`, `FILE.py:attr` or in a Stable-Baselines3 `FILE.zip`.

    Its wrappers follow it, innermost first, each after a plus sign: a saved normaliser, a
    sub-game's name, or the `module:attr` of a function. `PerMember` there has all members share
    it. A baseline's name is returned as it is.
    """
    if source.replace("-", "_").isidentifier():
        try:
            return check_choice("--policy", source, BASELINES)
        except InputError as error:
            raise InputError(f"{error} For your own, give module:attr or FILE.zip.") from None
    first, *wraps = split_source(source)
    agent = _saved_agent(Path(first)) if first.lower().endswith(".zip") else _imported(first)
    if "PerMember" in wraps:
        agent, wraps = PerMember(agent), [name for name in wraps if name != "PerMember"]
    return Wrapped(agent, [_wrap(name) for name in wraps]) if wraps else agent


def split_source(source: str) -> list[str]:
    """A policy's source, and then those of its wrappers."""
    return _JOINT.sub("\\1\0", source).split("\0")


def _wrap(name: str) -> Any:
    if name.lower().endswith(".pkl"):
        return Path(name)
    if ":" in name:
        return _imported(name)
    if name not in _SUB_GAMES:
        raise InputError(
            f"--policy: {name!r} after + is no wrapper. Give a normaliser's FILE.pkl, BidOnly, "
            "DispatchOnly, PerMember, or the module:attr of a function that wraps an environment."
        )
    return _SUB_GAMES[name]


def _imported(source: str) -> Any:
    location, _, attribute = source.rpartition(":")
    if not location or not attribute or (location.startswith(".") and not location.endswith(".py")):
        raise InputError(
            f"--policy {source}: give module:attr (such as my_agent:policy), a saved "
            "Stable-Baselines3 FILE.zip, or a baseline's name."
        )
    try:
        module = _module(location)
    except (Exception, SystemExit) as error:
        missing = getattr(error, "name", None) if isinstance(error, ModuleNotFoundError) else None
        if missing and f"{location}.".startswith(f"{missing}."):
            raise InputError(
                f"--policy {source}: there is no module {location!r}. Run from the folder that "
                "holds it, or give its path, as in agents/mine.py:policy."
            ) from None
        raise InputError(
            f"--policy {source}: importing it failed: {describe_error(error)}"
        ) from error
    return reduce(lambda owner, name: _attribute(source, owner, name), attribute.split("."), module)


def _module(location: str) -> ModuleType:
    # The folders stay on the path: a policy may import more later, and local workers inherit it.
    if os.getcwd() not in sys.path:
        sys.path.insert(0, os.getcwd())
    if not location.endswith(".py"):
        return importlib.import_module(location)
    path = Path(location).resolve()
    if not path.is_file():
        raise ModuleNotFoundError(name=location)
    sys.path.insert(0, str(path.parent))
    module = importlib.import_module(path.stem)
    if Path(getattr(module, "__file__", None) or "").resolve() != path:
        raise InputError(f"another module is already named {path.stem!r}. Rename {path.name}.")
    return module


def _attribute(source: str, owner: Any, name: str) -> Any:
    if not hasattr(owner, name):
        check_choice(f"--policy {source}", name, (n for n in dir(owner) if not n.startswith("_")))
    return getattr(owner, name)


def _saved_agent(path: Path) -> Any:
    try:
        with zipfile.ZipFile(path) as archive, archive.open("data") as settings:
            home = json.loads(settings.read(MAX_SETTINGS_BYTES))["policy_class"]["__module__"]
            package = home.removeprefix("stable_baselines3.").split(".")[0]
    except OSError as error:
        raise InputError(f"--policy {path}: {error.strerror}. Check the file's name.") from None
    except (AttributeError, KeyError, TypeError, ValueError, zipfile.BadZipFile):
        raise InputError(
            f"--policy {path}: this is not a Stable-Baselines3 agent. Give what model.save wrote."
        ) from None
    fix = "Load it in a module of your own, and give module:attr."
    if package not in _ALGORITHMS:
        raise InputError(f"--policy {path}: its policy is from {home!r}, which is not known. {fix}")
    algorithm = getattr(import_extra("stable_baselines3", "sb3"), _ALGORITHMS[package])
    try:
        agent = algorithm.load(path, device="cpu")
    except Exception as error:
        raise InputError(
            f"--policy {path}: loading it failed: {describe_error(error)}. {fix}"
        ) from error
    agent.normaliser_beside = _normaliser_beside(path)
    return agent


def _normaliser_beside(path: Path) -> Path | None:
    """A file that is named like this agent's normaliser. It is only ever named, never opened."""
    near = sorted([*path.parent.glob("*.pkl"), *path.with_suffix("").glob("*.pkl")])
    likely = [one for one in near if "norm" in one.name.lower() or one.stem == path.stem]
    return next(iter([one for one in likely if path.stem in str(one)] or likely), None)
