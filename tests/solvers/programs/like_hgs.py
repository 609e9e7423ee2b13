"""A stand-in that keeps the conventions of HGS-CVRP, and solves a zone of a few points by trying every plan.

It skips three lines, knows five keys, ignores the type of distance, and rounds unless it is given `-round 0`. It
reports a file that it cannot read on stdout, and ends with status 0.
"""

import itertools
import math
import sys

instance, solution, *rest = sys.argv[1:]
options = dict(zip(rest[::2], rest[1::2], strict=True))
with open(instance) as file:
    words = iter(" ".join(file.readlines()[3:]).split())


def require(word, known):
    if word not in known:
        print(f"EXCEPTION | Unexpected data in input file: {word}")
        sys.exit()


keys = {}
while (key := next(words)) != "NODE_COORD_SECTION":
    require(key, ["DIMENSION", "EDGE_WEIGHT_TYPE", "CAPACITY", "DISTANCE", "SERVICE_TIME"])
    _, keys[key] = next(words), next(words)
nodes = range(int(keys["DIMENSION"]))
places = [[float(next(words)) for _ in range(3)][1:] for _ in nodes]
require(next(words), ["DEMAND_SECTION"])
demands = [[float(next(words)) for _ in range(2)][1] for _ in nodes]
require(next(words), ["DEPOT_SECTION"])


def length(route):
    legs = [math.dist(places[a], places[b]) for a, b in itertools.pairwise([0, *route, 0])]
    return sum(legs if options.get("-round") == "0" else map(round, legs))


def plans():
    for order, cuts in itertools.product(
        itertools.permutations(nodes[1:]), range(int(options.get("-veh", len(nodes))))
    ):
        for at in itertools.combinations(range(1, len(order)), cuts):
            routes = [order[a:b] for a, b in itertools.pairwise([0, *at, len(order)])]
            if all(sum(demands[stop] for stop in route) <= float(keys["CAPACITY"]) for route in routes):
                yield sum(map(length, routes)), routes


cost, routes = min(plans())
print(options, file=sys.stderr)
with open(solution, "w") as file:
    file.writelines(f"Route #{at}: {' '.join(map(str, route))}\n" for at, route in enumerate(routes, start=1))
    file.write(f"Cost {cost:.6g}\n")
