"""A mixed-integer program, built from whole blocks of columns and rows, and HiGHS to solve it.

HiGHS is kept silent and on one thread. It keeps to its time limit, and Ctrl-C stops it.
"""

import math
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, cast

import highspy
import numpy as np
from scipy import sparse

from voltsweep.errors import VoltsweepError
from voltsweep.solvers.clocks import Clock, on_the_wall, wait
from voltsweep.solvers.kernel.tables import Floats, Ints

NONE = -1
"""In place of a row or a column: the entry is left out."""


Status = highspy.HighsModelStatus
NO_SOLUTION = (Status.kInfeasible, Status.kUnboundedOrInfeasible)  # no cost is negative
STOPPED = (Status.kTimeLimit, Status.kSolutionLimit, Status.kIterationLimit, Status.kInterrupt)
MOST_NODES = 2**31 - 1
SECONDS_TO_STOP = 1.0

# Enumeration, zero-cost singletons, column stuffing, dual-fixing probing, Fourier-Motzkin and weak dominance. With
# them, HiGHS 1.16 has presolved the optimum out of a model of three points.
UNTRUSTED_PRESOLVE_RULES = (16, 18, 19, 20, 22, 23)

OPTIONS = {
    "presolve_rule_off": sum(1 << rule for rule in UNTRUSTED_PRESOLVE_RULES),
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 0.0,  # the default of 1e-4 would pass over 1 unit of distance for each vehicle that costs 10000
    "mip_abs_gap": 1e-7,
    "mip_feasibility_tolerance": 1e-7,  # below the model's own, which the limits include
    "mip_find_analytic_centre": False,  # slow on these models, and deaf to the time limit
}
# They find little that the starting plan has not, and take most of the time of a small proof.
WITHOUT_HEURISTICS = {
    "mip_heuristic_effort": 0.0,
    **{f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")},
}


class Term(NamedTuple):
    """Entries of a block of rows. Those that fall on the same row and column add up."""

    rows: Ints
    columns: Ints
    factors: Floats | float


class Block(NamedTuple):
    """Columns or rows of one meaning. Each is named by the block and its row of `labels`."""

    name: str
    labels: Ints
    lower: Floats
    upper: Floats


class Mip:
    """All columns start at 0, and the cost is minimised."""

    def __init__(self) -> None:
        self.column_blocks: list[Block] = []
        self.row_blocks: list[Block] = []
        self.cost: Floats = np.zeros(0)
        self.integer = np.zeros(0, bool)
        self.row_count = 0
        self._entries: list[tuple[Ints, Ints, Floats]] = []

    def add_columns(self, name: str, labels: Ints, upper: Floats | float, *, integer: bool = False) -> Ints:
        count, first = len(labels), len(self.cost)
        self.column_blocks.append(Block(name, labels, np.zeros(count), np.full(count, upper, float)))
        self.cost = np.append(self.cost, np.zeros(count))
        self.integer = np.append(self.integer, np.full(count, integer))
        return np.arange(first, first + count)

    def add_cost(self, columns: Ints, factors: Floats | float) -> None:
        present = columns != NONE
        np.add.at(self.cost, columns[present], np.broadcast_to(factors, columns.shape)[present])

    def add_rows(
        self, name: str, labels: Ints, terms: list[Term], lower: Floats | float, upper: Floats | float = np.inf
    ) -> None:
        count = len(labels)
        for term in terms:
            rows, columns, factors = np.broadcast_arrays(*term)
            present = (rows != NONE) & (columns != NONE) & (factors != 0)
            self._entries.append((rows[present] + self.row_count, columns[present], factors[present].astype(float)))
        self.row_blocks.append(Block(name, labels, np.full(count, lower, float), np.full(count, upper, float)))
        self.row_count += count

    def matrix(self) -> sparse.csr_array:
        rows, columns, factors = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        return sparse.csr_array((factors, (rows, columns)), shape=(self.row_count, len(self.cost)))


def _limits(blocks: list[Block]) -> tuple[Floats, Floats]:
    return np.concatenate([block.lower for block in blocks]), np.concatenate([block.upper for block in blocks])


def _names(blocks: list[Block]) -> list[str]:
    return ["_".join(map(str, (block.name, *label))) for block in blocks for label in block.labels.tolist()]


class Relaxed(NamedTuple):
    """The optimum of a linear relaxation. Its cost is inf where there is no solution."""

    cost: float
    values: Floats
    reduced_costs: Floats


class Branched(NamedTuple):
    bound: float  # inf where there is no solution
    nodes: int
    finished: bool
    values: Floats | None


class Highs:
    def __init__(self, program: Mip, *, relaxed: bool = False, presolve: bool = True) -> None:
        self._highs = cast(Any, highspy.Highs)()
        self._set(OPTIONS if presolve else {**OPTIONS, "presolve": "off"})
        matrix, integer = program.matrix(), program.integer & (not relaxed)
        self._program = program
        status = self._highs.passModel(
            *(len(program.cost), program.row_count, matrix.nnz),
            *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0, program.cost),
            *(*_limits(program.column_blocks), *_limits(program.row_blocks)),
            *(matrix.indptr, matrix.indices, matrix.data, integer.astype(np.int32)),
        )
        if status == highspy.HighsStatus.kError:
            raise VoltsweepError("HiGHS refuses the model. Choose units in which its numbers are nearer to 1.")

    def add_row(self, columns: Ints, factors: Floats, lower: float) -> None:
        self._highs.addRow(lower, math.inf, len(columns), columns, factors)

    def relax(self, seconds: float, clock: Clock) -> Relaxed | None:
        """None if it ends without an answer."""
        status = self._run(seconds, clock)
        if status in NO_SOLUTION:
            return Relaxed(math.inf, np.zeros(0), np.zeros(0))
        if status != Status.kOptimal:
            return None
        solution = self._highs.getSolution()
        return Relaxed(self._highs.getObjectiveValue(), np.array(solution.col_value), np.array(solution.col_dual))

    def start_without(self, columns: Ints) -> None:
        """HiGHS begins with the best solution in which these columns are 0."""
        self._highs.setSolution(len(columns), columns.astype(np.int32), np.zeros(len(columns)))
        self._set(WITHOUT_HEURISTICS)

    def branch(self, nodes: float, seconds: float, clock: Clock, found: Callable[[Floats, int], None]) -> Branched:
        """`found` hears of each better solution, and of the nodes so far."""
        self._set({"mip_max_nodes": int(min(nodes, MOST_NODES))})
        self._highs.cbMipImprovingSolution += lambda event: found(
            np.array(event.data_out.mip_solution), event.data_out.mip_node_count
        )
        status = self._run(seconds, clock)
        info = self._highs.getInfo()
        solved = info.primal_solution_status == highspy.kSolutionStatusFeasible
        values = np.array(self._highs.getSolution().col_value) if solved else None
        spent = max(0, info.mip_node_count)
        if status in NO_SOLUTION:
            return Branched(math.inf, spent, True, None)
        if status != Status.kOptimal and status not in STOPPED:
            return Branched(-math.inf, spent, False, values)
        return Branched(info.mip_dual_bound, spent, status == Status.kOptimal, values)

    def write(self, path: Path) -> bool:
        for number, name in enumerate(_names(self._program.column_blocks)):
            self._highs.passColName(number, name)
        for number, name in enumerate(_names(self._program.row_blocks)):
            self._highs.passRowName(number, name)
        return bool(self._highs.writeModel(str(path)) != highspy.HighsStatus.kError)

    def _set(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def _run(self, seconds: float, clock: Clock) -> Any:
        """In a thread, because Python hears Ctrl-C only while its main thread is not inside HiGHS."""
        highs, done, seconds = self._highs, threading.Event(), max(0.0, seconds)
        self._set({"time_limit": on_the_wall(seconds, clock) + highs.getRunTime()})  # the limit covers all runs

        def run() -> None:
            try:
                highs.run()
            finally:
                done.set()

        try:
            threading.Thread(target=run, name="HiGHS", daemon=True).start()
            # Completing a starting solution is a run of its own to HiGHS, which would get the whole limit again.
            if not wait(done, seconds, clock):
                self._hurry()
                done.wait()
        except BaseException:
            self._hurry()
            done.wait(SECONDS_TO_STOP)
            raise
        return highs.getModelStatus()

    def _hurry(self) -> None:
        """HiGHS looks at its limit far more often than it calls back."""
        self._set({"time_limit": 0.0})
