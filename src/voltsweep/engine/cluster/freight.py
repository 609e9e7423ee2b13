"""Jobs on their way to a worker. What many jobs share, such as a problem, goes apart from them, in a crate.

A small crate is sent once to each worker. A large one, such as a distance matrix or a user's program, is put in
Ray's object store, which copies it once to each node.
"""

import copyreg
import io
import pickle
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import ray

from voltsweep.engine.jobs import Job, Parcel
from voltsweep.model.places import Matrix
from voltsweep.solvers.registry import Solver

_LARGE_BYTES = 100_000
_MOST_CRATES = 2_000  # that a worker holds; then it starts afresh
_MOST_OPEN_BYTES = 64 * 2**20  # of a worker's opened crates, as pickled; a matrix takes four times that in memory


class Shipment(NamedTuple):
    jobs: list[bytes]  # each pickled by itself, so that one which cannot be read fails alone
    small: dict[int, bytes]  # the crates that the worker lacks, by their numbers
    large: dict[int, Any]  # references into the object store
    afresh: bool


class _Crate(NamedTuple):
    number: int
    content: Any  # bytes, or a reference to them
    inner: Sequence["_Crate"]


class _Crated(NamedTuple):
    thing: Hashable


class Shipper:
    """The driver's side."""

    def __init__(self) -> None:
        self._crates: dict[Hashable, _Crate] = {}

    def ship(self, jobs: Iterable[Job], held: set[int]) -> Shipment:
        """`held` has the numbers of the worker's crates, and is brought up to date."""
        if afresh := len(held) > _MOST_CRATES:
            held.clear()
        crates: list[_Crate] = []
        shipment = Shipment([self._pickle(job, crates) for job in jobs], {}, {}, afresh)
        while crates:
            if (crate := crates.pop()).number not in held:
                held.add(crate.number)
                (shipment.small if isinstance(crate.content, bytes) else shipment.large)[crate.number] = crate.content
                crates += crate.inner
        return shipment

    def _pickle(self, thing: object, crates: list[_Crate]) -> bytes:
        """Adds the crates that it refers to."""

        def apart(part: Any) -> Any:
            if part is thing:
                return part.__reduce_ex__(pickle.HIGHEST_PROTOCOL)
            crates.append(self._crate(part.thing if isinstance(part, _Crated) else part))
            return _opened, (crates[-1].number,)

        stream = io.BytesIO()
        pickler = pickle.Pickler(stream, pickle.HIGHEST_PROTOCOL)
        own = {Solver: _with_plugin_apart, Parcel: apart, Matrix: apart, _Crated: apart}
        pickler.dispatch_table = copyreg.dispatch_table | own
        pickler.dump(thing)
        return stream.getvalue()

    def _crate(self, thing: Hashable) -> _Crate:
        """Equal things share one: the variants of a zone differ in prices or rules, but not in their matrix."""
        if (crate := self._crates.get(thing)) is None:
            inner: list[_Crate] = []
            pickled = self._pickle(thing, inner)
            content = ray.put(pickled) if len(pickled) >= _LARGE_BYTES else pickled
            self._crates[thing] = crate = _Crate(len(self._crates), content, inner)
        return crate


def _with_plugin_apart(solver: Solver) -> Any:
    state = vars(solver) | ({"plugin": _Crated(solver.plugin)} if solver.plugin else {})
    return object.__new__, (Solver,), state


class _Hold:
    """The worker's side."""

    def __init__(self) -> None:
        self._held: dict[int, Any] = {}
        self._open: dict[int, object] = {}
        self._open_bytes = 0
        self._is_full = False

    def receive(self, shipment: Shipment) -> None:
        if shipment.afresh:
            self._held.clear()
        self._held.update(shipment.small | shipment.large)

    def unpack(self, pickled: bytes) -> Job:
        self._is_full = self._open_bytes > _MOST_OPEN_BYTES
        job: Job = pickle.loads(pickled)
        return job

    def opened(self, number: int) -> object:
        if number not in self._open:
            if self._is_full:  # they can be opened again from the node's own copy
                self._open, self._open_bytes, self._is_full = {}, 0, False
            content = self._held[number]
            pickled = content if isinstance(content, bytes) else ray.get(content)
            thing = pickle.loads(pickled)
            self._open[number], self._open_bytes = thing, self._open_bytes + len(pickled)
        return self._open[number]


HOLD = _Hold()  # an actor has its process to itself, and unpickling finds crates through a plain function


def _opened(number: int) -> object:
    return HOLD.opened(number)
