"""A user's code shares its process with other jobs. What it changes there is undone, and its own children get it.

A process that `multiprocessing` starts by `spawn` or `forkserver` imports the functions that it is handed, and a user's
modules may exist only in this process's memory. It is sent `sys.path` as a pickle, so an entry there carries them.
"""

import multiprocessing
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any, NamedTuple, Protocol, Self

from voltsweep.solvers.contract import Algorithm
from voltsweep.solvers.python.bundle import Bundle, Importer

_HOOKS = ("search", "warm_up", "admit", "admit_budget", "set_up")
_for_life = ExitStack()  # of a child process


class UserCode(Protocol):
    @property
    def bundle(self) -> Bundle: ...

    def define(self, importer: Importer) -> Algorithm:
        """Run its definitions, which leaves them in `sys.modules`."""


def isolated(algorithm: Algorithm, surroundings: Callable[[], Any] = ExitStack) -> Algorithm:
    """Each call of it runs within `surroundings()`, and leaves the process as it found it."""

    def within(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            with _restoring(), surroundings():
                return function(*arguments)

        return call

    hooks: dict[str, Any] = {hook: within(found) for hook in _HOOKS if (found := getattr(algorithm, hook, None))}
    return replace(algorithm, **hooks)


def load_isolated(code: UserCode) -> Algorithm:
    """What the code sets as it is imported, such as a variable of the environment, holds in each of its calls."""
    importer = Importer(code.bundle)
    with _restoring() as before, importer.active():
        algorithm = code.define(importer)
        after = _ProcessState.now()

    @contextmanager
    def surroundings() -> Iterator[None]:
        if after != before:
            _ProcessState.now().changed_like(before, after).establish()
        sys.path.append(entry := _PathEntry.of(code))
        try:
            with importer.active():  # so that an import inside a function finds its modules too
                yield
        finally:
            sys.path[:] = [other for other in sys.path if other is not entry]

    return isolated(algorithm, surroundings)


class _ProcessState(NamedTuple):
    folder: str | None  # None if it has been deleted
    environment: Mapping[str, str]
    start_method: str | None

    @classmethod
    def now(cls) -> Self:
        folder = None
        with suppress(OSError):
            folder = os.getcwd()
        return cls(folder, dict(os.environ), multiprocessing.get_start_method(allow_none=True))

    def changed_like(self, before: Self, after: Self) -> "_ProcessState":
        removed = before.environment.keys() - after.environment.keys()
        kept = {name: value for name, value in self.environment.items() if name not in removed}
        return _ProcessState(
            self.folder if after.folder == before.folder else after.folder,
            kept | dict(after.environment.items() - before.environment.items()),
            self.start_method if after.start_method == before.start_method else after.start_method,
        )

    def establish(self) -> None:
        now = self.now()
        if self.folder and self.folder != now.folder:
            with suppress(OSError):
                os.chdir(self.folder)
        for name in now.environment.keys() - self.environment.keys():
            os.environ.pop(name, None)
        os.environ.update(self.environment.items() - now.environment.items())
        if self.start_method != now.start_method:  # it may be set only once, so the next job could not
            multiprocessing.set_start_method(self.start_method, force=True)


@contextmanager
def _restoring() -> Iterator[_ProcessState]:
    state = _ProcessState.now()
    try:
        yield state
    finally:
        state.establish()


class _PathEntry(str):
    """It names no folder. Unpickled in a child process, it defines the code there."""

    code: UserCode

    @classmethod
    def of(cls, code: UserCode) -> Self:
        entry = cls("<voltsweep algorithm>")
        entry.code = code
        return entry

    def __reduce__(self) -> tuple[Any, ...]:
        return _define_in_child, (self.code, os.getpid(), list(map(str, sys.path)), _ProcessState.now())


def _define_in_child(code: UserCode, parent: int, path: list[str], state: _ProcessState) -> str:
    if os.getpid() != parent:
        state._replace(start_method=None).establish()  # a fork server has the environment of the job that started it
        sys.path[:] = path
        _for_life.enter_context((importer := Importer(code.bundle)).active())
        code.define(importer)
        state.establish()
    return _PathEntry.of(code)
