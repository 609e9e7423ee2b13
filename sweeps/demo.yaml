# The paper's two algorithms against lns, with the same number of evaluations, on ten small generated cities.
name: demo
instances:
  - generate: {zones: 2, points: 20, seed: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]}   # a list is an axis: ten cities
algorithms:
  lns: {}                        # the yardstick
  gwo: {population: [30, 70]}
  ts: {iterations: [10, 65]}
seeds: 2
budget: {evaluations: 20000}   # for each zone, and for the haul
