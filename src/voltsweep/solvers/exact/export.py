"""The model of links as a file for other solvers."""

import tempfile
from pathlib import Path

from voltsweep.errors import InputError, VoltsweepError, suggest
from voltsweep.formats.text.files import replace_file, require_writable
from voltsweep.model.instance import Instance
from voltsweep.model.problem import Problem, problems_of
from voltsweep.solvers.exact.link_model import LinkModel
from voltsweep.solvers.exact.mip import Highs, Mip
from voltsweep.solvers.exact.network import build_network, narrow
from voltsweep.solvers.exact.search import SUPPORTS, admit
from voltsweep.solvers.kernel.tables import fold

COMMENT_MARKS = {".lp": "\\", ".mps": "*"}


def write_model(instance: Instance, path: Path, zone: str | None = None) -> Mip:
    """Write one zone's model, or the haul's, as LP or MPS by the extension. Its optimum is that zone's least cost."""
    suffix = path.suffix.lower()
    if suffix not in COMMENT_MARKS:
        raise InputError(f"{path}: the extension says which format to write; use .lp or .mps")
    require_writable(path)
    problem = _chosen(instance, zone)
    if not problem.points or not problem.fleet:
        raise InputError(f"{problem.title} has no {'vehicles' if problem.points else 'points'}, and so no model")
    SUPPORTS.require(problem)
    admit(problem)
    model = LinkModel(*narrow(build_network(fold(problem))))
    if unreached := sorted(set(range(1, len(problem.points) + 1)) - set(model.target.tolist())):
        name = problem.points[unreached[0] - 1].id
        raise InputError(f"{problem.title}: no vehicle can serve point '{name}', so its model has no solution")
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, f"model{suffix}")
        if not Highs(model.program).write(draft):
            raise VoltsweepError(f"HiGHS could not write the model to {draft}; is that disk full?")
        legend = "".join(f"{COMMENT_MARKS[suffix]} {line}\n" for line in _legend(problem, model))
        replace_file(path, legend.encode() + draft.read_bytes())
    return model.program


def _chosen(instance: Instance, zone: str | None) -> Problem:
    problems = problems_of(instance)
    names = [problem.name for problem in problems]
    if zone is None and len(problems) > 1:
        raise InputError(f"each part of this instance has a model of its own; choose with --zone: {', '.join(names)}")
    if zone is not None and zone not in names:
        raise InputError(f"--zone: the instance has no zone '{zone}'. {suggest(zone, names)}")
    return problems[0 if zone is None else names.index(zone)]


def _legend(problem: Problem, model: LinkModel) -> list[str]:
    """Ids may hold any character, so the names of variables have numbers instead."""
    ids, chains = list(problem.places), model.network.chains
    return [
        f"voltsweep: the model of {problem.name!a}",
        "x_T_I_J_C = 1: a vehicle of type T goes from node I to node J, through the stations of chain C",
        *(f"type {number}: {name!a}" for number, name in enumerate(problem.fleet)),
        *(f"node {number}: {name!a}" for number, name in enumerate(ids)),
        *(
            f"chain {number}: {' '.join(ascii(ids[station]) for station in chains[number]) or 'no station'}"
            for number in sorted(set(model.chain.tolist()))
        ),
    ]
