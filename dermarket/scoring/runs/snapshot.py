"""Snapshot and restore the state of users' policies, so that nothing leaks between plays of a day.

A deep copy would not do: it shares closures, classes and modules with its original, and fails on a
lock or a file. So the object graph of a policy is walked once, and its mutable state is restored in
place. Random generators are not restored, since they hold no information about a day.
"""

import argparse
import collections
import functools
import io
import operator
import pickle
import sys
import threading
import types
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from dermarket.scoring.agents import parts_of

# Larger arrays are replay buffers and data sets, which would double the memory in use.
LARGEST_ARRAY_BYTES = 64_000_000
_ABSENT: Any = object()
_IMMUTABLE = (type(None), bool, int, float, complex, str, bytes, np.generic)
_NOT_RESTORED = (threading.Thread, io.IOBase, np.memmap, np.random.Generator, np.random.RandomState)
_NAMESPACES = (
    types.SimpleNamespace,
    argparse.Namespace,
    collections.ChainMap,
    collections.UserDict,
    collections.UserList,
)
# Their objects hold an agent's state, but their modules and classes do not.
_FRAMEWORKS = ("dermarket", "gymnasium", "sb3_contrib", "stable_baselines3", "torch")
_SKIPPED_MODULES = ("dermarket.data.", "dermarket.market.", "matplotlib.", "pandas.")
_PARTS: dict[type, tuple[str, ...]] = {
    types.MethodType: ("__self__", "__func__"),
    types.BuiltinMethodType: ("__self__",),
    functools.partial: ("func", "args", "keywords"),
    functools.cached_property: ("func",),
    property: ("fget", "fset"),
    staticmethod: ("__func__",),
    classmethod: ("__func__",),
}


class Snapshot:
    """The state of some policies at the time of its creation."""

    def __init__(self, policies: Mapping[str, Any]) -> None:
        known: dict[Any, _State] = {}
        self._states = {name: _GraphWalk(policy, known).states for name, policy in policies.items()}
        self._all = list(known.values())

    def restore(self, name: str, keep_logs: bool = False) -> None:
        """Undo every change to what policy `name` can reach, whichever policy made it."""
        for state in self._states.get(name, ()):
            if state.changed():
                if keep_logs:
                    state.stash_log()
                state.restore()

    def restore_logs(self) -> None:
        """Put back what each `restore(keep_logs=True)` removed from lists, dicts and sets."""
        for state in self._all:
            state.restore_log()


class _State:
    """One piece of mutable state, read as a list of objects and written from one."""

    def __init__(self, read: Callable[[], Iterable[Any]], write: Callable[[Any], Any]) -> None:
        self._read, self._write, self.saved = read, write, list(read())

    def changed(self) -> bool:
        now = list(self._read())
        return len(now) != len(self.saved) or not all(map(operator.is_, now, self.saved))

    def restore(self) -> None:
        self._write(self.saved)

    def stash_log(self) -> None: ...

    def restore_log(self) -> None: ...


class _CollectionState(_State):
    """A list, deque or set."""

    def __init__(self, items: Any) -> None:
        self._items, self._added = items, list[Any]()
        super().__init__(lambda: items, self._fill)

    def stash_log(self) -> None:
        self._added += self._items if isinstance(self._items, set) else self._tail()

    def restore_log(self) -> None:
        if self._added:
            self._fill([*list(self._items)[: len(self.saved)], *self._added, *self._tail()])
            self._added = []

    def _tail(self) -> list[Any]:
        return list(self._items)[len(self.saved) :]

    def _fill(self, items: list[Any]) -> None:
        self._items.clear()
        (self._items.update if isinstance(self._items, set) else self._items.extend)(items)


class _DictState(_State):
    """A dict, which may be an object's attributes."""

    def __init__(self, entries: dict[Any, Any]) -> None:
        self._entries, self._copy, self._added = entries, dict(entries), dict[Any, Any]()
        super().__init__(lambda: (*entries, *entries.values()), self._fill)

    def stash_log(self) -> None:
        for key in [key for key in self._entries if key not in self._copy]:
            self._added[key] = self._merged(key, self._entries[key])

    def restore_log(self) -> None:
        for key, earlier in self._added.items():
            is_again = key in self._entries
            self._entries[key] = self._merged(key, self._entries[key]) if is_again else earlier
        self._added = {}

    def _merged(self, key: Any, latest: Any) -> Any:
        """A `defaultdict(list)` is a log under each key. In other dicts the latest value wins."""
        both = self._added.get(key), latest
        is_log = getattr(self._entries, "default_factory", None) is list
        return both[0] + latest if is_log and all(type(one) is list for one in both) else latest

    def _fill(self, _: Any) -> None:
        self._entries.clear()
        self._entries.update(self._copy)


class _ArrayState(_State):
    """An array or a tensor. Writing it back costs no more than comparing it would."""

    def __init__(self, array: Any) -> None:
        self._array, self._copy, self.saved = array, array.copy(), []

    def changed(self) -> bool:
        return self._array.shape == self._copy.shape

    def restore(self) -> None:
        with suppress(ValueError):  # it may have been made read-only since
            self._array[...] = self._copy


class _FrameState(_State):
    """A pandas DataFrame or Series, whose values cannot be reached through attributes."""

    def __init__(self, frame: Any) -> None:
        self._frame, self._copy, self.saved = frame, frame.copy(), []

    def changed(self) -> bool:
        return not self._frame.equals(self._copy)

    def restore(self) -> None:
        self._frame._update_inplace(self._copy.copy())  # as pandas' own `inplace=True` does


class _MemoState(_State):
    """A function under `functools.cache`, whose entries can only be cleared."""

    def __init__(self, function: Any) -> None:
        self._function, self.saved = function, [function.__wrapped__]
        self._misses = function.cache_info().misses

    def changed(self) -> bool:
        return self._function.cache_info().misses != self._misses

    def restore(self) -> None:
        self._function.cache_clear()
        self._misses = 0


class _GraphWalk:
    """A depth-first search for the mutable state that a policy's objects and code can reach."""

    def __init__(self, policy: Any, known: dict[Any, _State]) -> None:
        self.states: list[_State] = []
        self._known = known
        self._packages = {_package(getattr(part, "__module__", "")) for part in parts_of(policy)}
        seen: dict[int, Any] = {}
        waiting = [policy]
        while waiting:
            value = waiting.pop()
            if not isinstance(value, _IMMUTABLE) and id(value) not in seen:
                seen[id(value)] = value  # kept alive, so that its id is not used again
                waiting.extend(self._children(value))

    def _children(self, value: Any) -> Iterator[Any]:
        if isinstance(value, types.ModuleType):
            yield from self._in_namespace(value, value.__name__)
        elif isinstance(value, type):
            yield from self._in_namespace(value, value.__module__)
            yield from value.__bases__
        elif isinstance(value, types.FunctionType):
            yield from self._in_function(value)
        elif type(value) in _PARTS:
            yield from (getattr(value, name) for name in _PARTS[type(value)])
        elif isinstance(value, functools._lru_cache_wrapper):
            if self._is_user_code(value.__module__):
                yield from self._track(id(value), lambda: _MemoState(value))
        elif not isinstance(value, _NOT_RESTORED):
            yield from self._in_container(value)
            if self._is_restorable(value):
                yield from self._in_object(value)

    def _in_container(self, value: Any) -> Iterable[Any]:
        if isinstance(value, tuple | frozenset):
            return value
        if isinstance(value, list | set | collections.deque | bytearray):
            return self._track(id(value), lambda: _CollectionState(value))
        if isinstance(value, dict):
            return self._track(id(value), lambda: _DictState(value))
        if isinstance(value, pd.DataFrame | pd.Series):
            fits = np.sum(value.memory_usage()) <= LARGEST_ARRAY_BYTES
            return self._track(id(value), lambda: _FrameState(value)) if fits else ()
        if (array := _writable(value)) is not None:
            self._track(id(value), lambda: _ArrayState(array))
            return array.flat if array.dtype == object else ()
        return ()

    def _in_object(self, value: Any) -> Iterator[Any]:
        yield type(value)
        if isinstance(attributes := getattr(value, "__dict__", None), dict):
            yield attributes
        for owner in type(value).__mro__:
            for name, slot in vars(owner).items() if "__slots__" in vars(owner) else ():
                if isinstance(slot, types.MemberDescriptorType):
                    yield from self._attribute(value, name)

    def _in_function(self, function: types.FunctionType) -> Iterator[Any]:
        if not self._is_user_code(function.__globals__.get("__name__", "")):
            yield getattr(function, "__wrapped__", None)
            return
        yield from (function.__defaults__, function.__kwdefaults__, vars(function))
        for cell in function.__closure__ or ():
            yield from self._attribute(cell, "cell_contents")
        # Only the globals that it names, since a notebook's hold all kinds of things.
        names = function.__globals__
        for name in _names_in(function.__code__):
            yield from self._track((id(names), name), functools.partial(_global, names, name))
            yield sys.modules.get(name)  # for an import inside the function

    def _in_namespace(self, owner: Any, module: str) -> Iterable[Any]:
        if not self._is_user_code(module) or getattr(owner, "__name__", "") == "__main__":
            return ()
        return self._track(id(owner), lambda: _namespace(owner))

    def _attribute(self, owner: Any, name: str) -> list[Any]:
        def read() -> list[Any]:
            with suppress(AttributeError, ValueError):  # an empty slot, or an empty cell
                return [object.__getattribute__(owner, name)]
            return []

        def write(saved: list[Any]) -> None:
            object.__setattr__(owner, name, *saved) if saved else object.__delattr__(owner, name)

        return self._track((id(owner), name), lambda: _State(read, write))

    def _track(self, key: Any, make: Callable[[], _State]) -> list[Any]:
        """Save a piece of state, once for all policies, and return the objects in it."""
        if key not in self._known:
            self._known[key] = make()
        self.states.append(self._known[key])
        return self._known[key].saved

    def _is_restorable(self, value: Any) -> bool:
        module = str(type(value).__module__)
        if f"{module}.".startswith(_SKIPPED_MODULES):
            return False
        if (
            isinstance(value, _NAMESPACES)
            or _package(module) in _FRAMEWORKS
            or self._is_user_code(module)
        ):
            return True
        if _package(module) in sys.stdlib_module_names or _has_native_state(type(value)):
            return False
        # A library's object that cannot be pickled is a connection, a window or the like.
        return _can_pickle(value)

    def _is_user_code(self, module: str) -> bool:
        """Whether a module is the user's: in the policy's own package, or not installed."""
        package = _package(module)
        if package in sys.stdlib_module_names or package in _FRAMEWORKS:
            return False
        return package in self._packages or not _is_installed(module)


def _global(names: dict[str, Any], name: str) -> _State:
    def write(saved: list[Any]) -> None:
        names.pop(name) if saved[0] is _ABSENT else names.update({name: saved[0]})

    return _State(lambda: [names.get(name, _ABSENT)], write)


def _namespace(owner: Any) -> _State:
    """The attributes of a class or a module."""

    def own() -> dict[str, Any]:
        special = ("__call__", "__init__")
        return {n: v for n, v in vars(owner).items() if n in special or not n.startswith("__")}

    def write(_: Any) -> None:
        for name, value in own().items():
            if name not in before and not isinstance(value, types.ModuleType):
                delattr(owner, name)
        for name, value in before.items():
            if vars(owner).get(name, _ABSENT) is not value:
                setattr(owner, name, value)

    before = own()
    return _State(lambda: own().values(), write)


def _names_in(code: types.CodeType) -> set[str]:
    inner = (_names_in(one) for one in code.co_consts if isinstance(one, types.CodeType))
    return {name for name in set(code.co_names).union(*inner) if not name.startswith("__")}


def _writable(value: Any) -> Any:
    """The numbers of an array or a CPU tensor, as an array that shares their memory; or None."""
    if (torch := sys.modules.get("torch")) and torch.is_tensor(value):
        with suppress(RuntimeError, TypeError):
            value = value.detach().numpy()
    fits = isinstance(value, np.ndarray) and value.nbytes <= LARGEST_ARRAY_BYTES
    return value if fits and value.flags.writeable else None


def _has_native_state(kind: type) -> bool:
    """Whether an extension type holds part of its state, which cannot be restored."""
    return any(
        isinstance(vars(base).get("__new__"), types.BuiltinFunctionType)
        and _package(base.__module__) not in sys.stdlib_module_names
        for base in kind.__mro__
    )


def _can_pickle(value: Any) -> bool:
    try:
        pickle.dumps(value, protocol=5, buffer_callback=lambda _: None)
    except Exception:
        return False
    return True


def _package(module: Any) -> str:
    return str(module).partition(".")[0]


def _is_installed(module: str) -> bool:
    # A namespace package, such as `google`, has no file, but its modules do.
    files = str([getattr(sys.modules.get(n), "__file__", "") for n in (module, _package(module))])
    return "site-packages" in files or "dist-packages" in files
