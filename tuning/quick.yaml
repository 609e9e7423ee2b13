# About a minute on two cores: tabu search, tuned both ways over the same ranges and at equal evaluations.
name: quick
algorithm: ts
train:
  - generate: {zones: 1, points: 25, seed: [1, 2, 3, 4, 5, 6, 7, 8]}   # a list is an axis: eight cities
    set: {haul: null}
test:
  - generate: {zones: 1, points: 25, seed: [11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22]}
    set: {haul: null}
taguchi:
  iterations: [10, 140, 2000]
  tabu_length: [0.01, 0.09, 0.75]
  neighbours: [10, 100, 1000]
optuna:
  solves: 250
  space:
    iterations: {low: 10, high: 2000, log: true}
    tabu_length: {low: 0.01, high: 0.75, log: true}
    neighbours: {low: 10, high: 1000, log: true}
seeds: 2
budget: {evaluations: 42000}
