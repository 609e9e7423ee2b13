"""Serialize jobs for a worker. What many jobs share, such as a problem, is pickled apart from them and sent once.

A small shared object goes once to each worker. A large one, such as a distance matrix or a user's program, is put in
Ray's object store, which copies it once to each node.
"""

import copyreg
import io
import pickle
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import ray

from voltsweep.engine.jobs import Job, SharedProblem
from voltsweep.model.places import Matrix
from voltsweep.solvers.registry import Solver

_LARGE_BYTES = 100_000
_MOST_SHARED = 2_000  # that a worker holds; then it starts afresh
_MOST_LOADED_BYTES = 64 * 2**20  # of a worker's loaded objects, as pickled; a matrix takes four times that in memory


class Payload(NamedTuple):
    jobs: list[bytes]  # each pickled by itself, so that one which cannot be read fails alone
    small: dict[int, bytes]  # the shared objects that the worker lacks, by their numbers
    large: dict[int, Any]  # references into the object store
    afresh: bool


class _Shared(NamedTuple):
    number: int
    content: Any  # bytes, or a reference to them
    inner: Sequence["_Shared"]


class _ToShare(NamedTuple):
    thing: Hashable


class Serializer:
    """The driver's side."""

    def __init__(self) -> None:
        self._shared: dict[Hashable, _Shared] = {}

    def serialize(self, jobs: Iterable[Job], held: set[int]) -> Payload:
        """`held` has the numbers of the worker's shared objects, and is brought up to date."""
        if afresh := len(held) > _MOST_SHARED:
            held.clear()
        needed: list[_Shared] = []
        payload = Payload([self._pickle(job, needed) for job in jobs], {}, {}, afresh)
        while needed:
            if (shared := needed.pop()).number not in held:
                held.add(shared.number)
                (payload.small if isinstance(shared.content, bytes) else payload.large)[shared.number] = shared.content
                needed += shared.inner
        return payload

    def _pickle(self, thing: object, needed: list[_Shared]) -> bytes:
        """Adds the shared objects that it refers to."""

        def apart(part: Any) -> Any:
            if part is thing:
                return part.__reduce_ex__(pickle.HIGHEST_PROTOCOL)
            needed.append(self._share(part.thing if isinstance(part, _ToShare) else part))
            return _load_shared, (needed[-1].number,)

        stream = io.BytesIO()
        pickler = pickle.Pickler(stream, pickle.HIGHEST_PROTOCOL)
        own = {Solver: _with_plugin_apart, SharedProblem: apart, Matrix: apart, _ToShare: apart}
        pickler.dispatch_table = copyreg.dispatch_table | own
        pickler.dump(thing)
        return stream.getvalue()

    def _share(self, thing: Hashable) -> _Shared:
        """Equal things share one: the variants of a zone differ in prices or rules, but not in their matrix."""
        if (shared := self._shared.get(thing)) is None:
            inner: list[_Shared] = []
            pickled = self._pickle(thing, inner)
            content = ray.put(pickled) if len(pickled) >= _LARGE_BYTES else pickled
            self._shared[thing] = shared = _Shared(len(self._shared), content, inner)
        return shared


def _with_plugin_apart(solver: Solver) -> Any:
    state = vars(solver) | ({"plugin": _ToShare(solver.plugin)} if solver.plugin else {})
    return object.__new__, (Solver,), state


class _Deserializer:
    """The worker's side."""

    def __init__(self) -> None:
        self._held: dict[int, Any] = {}
        self._loaded: dict[int, object] = {}
        self._loaded_bytes = 0
        self._is_full = False

    def receive(self, payload: Payload) -> None:
        if payload.afresh:
            self._held.clear()
        self._held.update(payload.small | payload.large)

    def load_job(self, pickled: bytes) -> Job:
        self._is_full = self._loaded_bytes > _MOST_LOADED_BYTES
        job: Job = pickle.loads(pickled)
        return job

    def load_shared(self, number: int) -> object:
        if number not in self._loaded:
            if self._is_full:  # they can be loaded again from the node's own copy
                self._loaded, self._loaded_bytes, self._is_full = {}, 0, False
            content = self._held[number]
            pickled = content if isinstance(content, bytes) else ray.get(content)
            thing = pickle.loads(pickled)
            self._loaded[number], self._loaded_bytes = thing, self._loaded_bytes + len(pickled)
        return self._loaded[number]


DESERIALIZER = (
    _Deserializer()
)  # an actor has its process to itself, and unpickling finds shared objects through a plain function


def _load_shared(number: int) -> object:
    return DESERIALIZER.load_shared(number)
