"""The paper's array decoded in plain Python, as a peer would be given it. It covers the `penalty` rule only."""

import math
from types import SimpleNamespace

from voltsweep.solvers.kernel.route import SLACK
from voltsweep.solvers.kernel.tables import station_nodes
from voltsweep.solvers.paper.decoding import INFEASIBLE


class PlainDecoder:
    """It reads lists and tuples, which Python indexes several times faster than numpy arrays."""

    def __init__(self, tables, lineup):
        self.tables, self.points = tables, tables.points
        self.stations = station_nodes(tables)
        self.loads = tables.nodes["load"].tolist()
        self.nodes, self.distance = (
            tables.nodes.tolist(),
            tables.distance.tolist(),
        )
        self.last_able = lineup.last_able.tolist()
        types = [
            SimpleNamespace(
                **dict(zip(vehicle.dtype.names, vehicle.tolist(), strict=True)),
                legs=tables.kwh[kind].tolist(),
                carries=tables.carries[kind].tolist(),
                escapes=lineup.escapes[kind].tolist(),
            )
            for kind, vehicle in enumerate(tables.vehicles)
        ]
        self.vehicles = [types[kind] for kind in lineup.kinds]

    def fitness(self, array):
        queue, pieces = [], [[]]
        for entry in array:
            if entry >= self.stations.stop:
                pieces.append([])
            else:
                (queue if self.last_able[entry] < len(pieces) - 1 else pieces[-1]).append(entry)
        built, cost, excess = set(), 0.0, 0.0
        for number, (vehicle, piece) in enumerate(zip(self.vehicles, pieces, strict=True)):
            stops, queue = self._fill(number, vehicle, queue + piece, built)
            if stops:
                route_cost, route_excess = self._price(vehicle, stops)
                cost, excess = cost + route_cost, excess + route_excess
        cost += self.tables.station_price * len(built)
        return cost + INFEASIBLE * (1 + excess) if excess else cost

    def _fill(self, number, vehicle, queue, built):
        stops, passed, stand, planned = [], [], (0, 0.0, 0.0, True), None
        for node in queue:
            if node > self.points:
                planned = node
                continue
            taken, station = False, None
            if vehicle.carries[node] and self.loads[node] <= vehicle.capacity + SLACK - stand[1]:
                taken, station = self._way_to(vehicle, stand, node, planned, built)
            if not taken and number < self.last_able[node]:
                passed.append(node)
                continue
            if station:
                built.add(station)
                stops.append(station)
                stand = self._advance(vehicle, stand, station)
            stops.append(node)
            stand, planned = self._advance(vehicle, stand, node), None
        stranded = stops and not self._advance(vehicle, stand, 0)[3]
        if stranded and (station := self._best_station(vehicle, stand, 0, built)):
            built.add(station)
            stops.append(station)
        return stops, passed

    def _advance(self, vehicle, stand, node):
        here, load, drain, sound = stand
        leg = vehicle.legs[here][node]
        drain += leg[0] + leg[1] * load
        return (
            node,
            load + self.loads[node],
            0.0 if node > self.points else drain,
            sound and drain <= vehicle.battery + SLACK,
        )

    def _gets_home(self, vehicle, stand):
        if self._advance(vehicle, stand, 0)[3]:
            return True
        escape = vehicle.escapes[stand[0]]
        return escape and self._advance(vehicle, self._advance(vehicle, stand, escape), 0)[3]

    def _works_via(self, vehicle, stand, station, node):
        arrived = self._advance(vehicle, self._advance(vehicle, stand, station), node)
        return arrived[3] and (node == 0 or self._gets_home(vehicle, arrived))

    def _way_to(self, vehicle, stand, node, planned, built):
        if planned and 2 * stand[2] > vehicle.battery and self._works_via(vehicle, stand, planned, node):
            return True, planned
        if self._gets_home(vehicle, self._advance(vehicle, stand, node)):
            return True, None
        station = self._best_station(vehicle, stand, node, built) if stand[0] else None
        return station is not None, station

    def _best_station(self, vehicle, stand, node, built):
        best, least, here, legs = None, math.inf, stand[0], vehicle.legs
        energy_price, station_price = self.tables.energy_price, self.tables.station_price
        for station in self.stations:
            cost = vehicle.distance_cost * (self.distance[here][station] + self.distance[station][node])
            cost += energy_price * (legs[here][station][2] + legs[station][node][2])
            cost += 0.0 if station in built else station_price
            if cost < least and self._works_via(vehicle, stand, station, node):
                best, least = station, cost
        return best

    def _price(self, vehicle, stops):
        cost, excess, load, drain, clock, previous = vehicle.fixed_cost, 0.0, 0.0, 0.0, 0.0, 0
        opens, closes, energy_price = [], [], self.tables.energy_price
        for node in [*stops, 0]:
            empty_drain, drain_per_kg, empty_energy, energy_per_kg = vehicle.legs[previous][node]
            length, energy = self.distance[previous][node], empty_energy + energy_per_kg * load
            arrival_drain = drain + empty_drain + drain_per_kg * load
            cost += vehicle.distance_cost * length + energy_price * energy
            clock += vehicle.pace * length
            if arrival_drain > vehicle.battery + SLACK:
                excess += arrival_drain / vehicle.battery - 1
            if node > self.points:
                cost, drain = cost + vehicle.charge_cost * (drain + energy), 0.0
            else:
                waste, earliest, latest, service = self.nodes[node]
                opens.append(earliest - clock)
                closes.append(latest - clock)
                excess += not vehicle.carries[node]
                load, drain, clock = load + waste, arrival_drain, clock + service
            previous = node
        if load > vehicle.capacity + SLACK:
            excess += load / vehicle.capacity - 1
        departure = max(0.0, sorted(opens + closes)[len(opens) - 1])  # the median: both prices are equal here
        missed = sum(at - departure for at in opens if at > departure)
        missed += sum(departure - at for at in closes if at < departure)
        return cost + self.tables.late_price * missed, excess
