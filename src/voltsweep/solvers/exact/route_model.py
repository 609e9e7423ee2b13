"""The set-partitioning model: choose listed routes that serve each point once, within the fleet."""

from functools import partial
from typing import NamedTuple

import numpy as np

from voltsweep.model.plan import Route
from voltsweep.model.problem import Problem
from voltsweep.solvers.exact.branching import branch
from voltsweep.solvers.exact.highs import Solver
from voltsweep.solvers.exact.incumbent import Incumbent
from voltsweep.solvers.exact.labels import Graph, Store
from voltsweep.solvers.exact.links import Mask, Network
from voltsweep.solvers.exact.program import Program, Term
from voltsweep.solvers.kernel.tables import DEPOT, Floats, Ints, Records, named_routes

ROUTE = np.dtype([("label", "i8"), ("kind", "i8"), ("members", "i8"), ("stations", "i8"), ("cost", "f8")])
FIRST_CHOICE = 200
GROWTH = 5


class Listed(NamedTuple):
    network: Network
    graph: Graph
    store: Store
    cover: Floats  # by set: the least cost of routes that serve it
    ceiling: float  # if a plan costs less, the listed routes make one that is as good


def choose_routes(listed: Listed, best: Incumbent) -> None:
    """Tries the most promising routes first. Their best plan is optimal if no other route can be in a cheaper one."""
    routes = _finished(listed.store)
    building = listed.graph.station_price * np.bitwise_count(routes["stations"])
    promise = routes["cost"] + building + listed.cover[(len(listed.cover) - 1) ^ routes["members"]]
    order = np.argsort(promise, kind="stable")
    routes, promise, count = routes[order], promise[order], FIRST_CHOICE
    while best.goes_on:
        cap = min(listed.ceiling, best.cutoff, float(promise[count]) if count < len(routes) else np.inf)
        chosen = routes[: np.searchsorted(promise, cap)]
        if len(chosen):
            solver = partial(Solver, _program(listed, chosen), presolve=False)
            branch(solver, np.arange(len(chosen)), partial(_plan, best.problem, listed, chosen), best, cap)
        else:
            best.raise_bound(cap)
        if cap >= min(listed.ceiling, best.cutoff):
            return
        count *= GROWTH


def _finished(store: Store) -> Records:
    begin, counts = store.first[:, :, -2].ravel(), np.diff(store.first[:, :, -2:]).ravel()
    states = np.repeat(np.arange(len(counts)), counts)
    routes = np.zeros(len(states), ROUTE)
    routes["label"] = begin[states] + np.arange(len(states)) - (np.cumsum(counts) - counts)[states]
    routes["kind"], routes["members"] = np.divmod(states, store.first.shape[1])
    for field in ("stations", "cost"):
        routes[field] = store.labels[field][routes["label"]]
    return routes


def _bits(sets: Ints) -> tuple[Ints, Ints]:
    """Each set's number beside each of its members."""
    numbers, members = np.nonzero(sets[:, None] >> np.arange(int(sets.max()).bit_length()) & 1)
    return numbers, members


def _program(listed: Listed, routes: Records) -> Program:
    tables, program = listed.network.tables, Program()
    driven = program.add_columns("route", routes["label"][:, None], 1, integer=True)
    program.add_cost(driven, routes["cost"])
    route, point = _bits(routes["members"])
    program.add_rows("serve", np.arange(1, tables.points + 1)[:, None], [Term(point, driven[route], 1.0)], 1, 1)
    kinds = np.arange(len(tables.vehicles))[:, None]
    program.add_rows("fleet", kinds, [Term(routes["kind"], driven, 1.0)], 0, tables.vehicles["count"])
    points = np.arange(tables.points)
    for station in np.unique(_bits(routes["stations"])[1]):
        built = program.add_columns("built", np.array([[station]]), 1, integer=True)
        program.add_cost(built, tables.station_price)
        passes = routes["stations"][route] >> station & 1
        terms = [Term(points, built, 1.0), Term(point, driven[route], -1.0 * passes)]
        program.add_rows(f"built_{station}_for", points[:, None] + 1, terms, 0)
    return program


def _plan(problem: Problem, listed: Listed, routes: Records, driven: Mask) -> list[Route]:
    return named_routes(problem, [(route["kind"], _nodes(listed, route["label"])) for route in routes[driven]])


def _nodes(listed: Listed, number: int) -> list[int]:
    label = listed.store.labels[number]
    link = listed.graph.links[label["link"]]
    before = [] if link["origin"] == DEPOT else [*_nodes(listed, label["parent"]), int(link["origin"])]
    return [*before, *listed.network.chains[link["chain"]]]
