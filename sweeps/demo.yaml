# The paper's two algorithms, with the same number of evaluations, on two generated cities.
name: demo
instances:
  - generate: {zones: 3, points: 25, seed: [1, 2]}   # a list is an axis: two cities
algorithms:
  gwo: {population: [30, 70]}
  ts: {iterations: [10, 65]}
seeds: 3
budget: {evaluations: 50000}   # for each zone, and for the haul
