# The paper's Table 6 as printed. It has no budget, so larger settings do more work: read the Pareto front.
# The paper chose 10 iterations and a tabu length of 0.75, which are the defaults. Optuna searches between the same ends.
name: paper-ts
algorithm: ts
train:
  - generate: {zones: 1, points: 25, seed: [1, 2, 3, 4, 5, 6, 7, 8]}
    set: {haul: null}   # the haul is nearly constant, and would take half of the time
test:
  - generate: {zones: 1, points: 25, seed: [11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30]}
    set: {haul: null}
taguchi:
  iterations: [10, 25, 40, 65]
  tabu_length: [0.25, 0.4, 0.55, 0.75]
optuna:
  trials: 30
  space:
    iterations: {low: 10, high: 65}
    tabu_length: {low: 0.25, high: 0.75}
seeds: 3
