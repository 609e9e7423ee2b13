# The paper's Table 5 as printed. It has no budget, so larger settings do more work: read the Pareto front.
# The paper chose population 70 and 75 iterations, which are the defaults. Optuna searches between the same ends.
name: paper-gwo
algorithm: gwo
train:
  - generate: {zones: 1, points: 25, seed: [1, 2, 3, 4, 5, 6, 7, 8]}
    set: {haul: null}   # the haul is nearly constant, and would take half of the time
test:
  - generate: {zones: 1, points: 25, seed: [11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30]}
    set: {haul: null}
taguchi:
  population: [10, 30, 50, 70]
  iterations: [15, 35, 55, 75]
optuna:
  trials: 30
  space:
    population: {low: 10, high: 70}
    iterations: {low: 15, high: 75}
seeds: 3
