# TS at equal evaluations, over wider ranges than the paper's. Both methods get the same ranges.
# The paper does not state the size of the neighbourhood, so that is tuned too.
name: tune-ts
algorithm: ts
train:
  - generate: {zones: 1, points: 25, seed: [1, 2, 3, 4, 5, 6, 7, 8]}
    set: {haul: null}   # the haul is nearly constant, and would take half of the time
test:
  - generate: {zones: 1, points: 25, seed: [11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30]}
    set: {haul: null}
taguchi:
  iterations: [10, 60, 350, 2000]
  tabu_length: [0.01, 0.04, 0.18, 0.75]
  neighbours: [10, 45, 210, 1000]
optuna:
  solves: 408   # what Taguchi spends
  space:
    iterations: {low: 10, high: 2000, log: true}
    tabu_length: {low: 0.01, high: 0.75, log: true}
    neighbours: {low: 10, high: 1000, log: true}
seeds: 3
budget: {evaluations: 50000}
