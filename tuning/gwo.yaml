# GWO at equal evaluations, over wider ranges than the paper's. Both methods get the same ranges.
name: tune-gwo
algorithm: gwo
train:
  - generate: {zones: 1, points: 25, seed: [1, 2, 3, 4, 5, 6, 7, 8]}
    set: {haul: null}   # the haul is nearly constant, and would take half of the time
test:
  - generate: {zones: 1, points: 25, seed: [11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30]}
    set: {haul: null}
taguchi:
  population: [5, 17, 60, 200]
  iterations: [10, 60, 350, 2000]
optuna:
  solves: 408   # what Taguchi spends
  space:
    population: {low: 5, high: 200, log: true}
    iterations: {low: 10, high: 2000, log: true}
seeds: 3
budget: {evaluations: 50000}
