# About a minute on two cores: the paper's levels for GWO against Optuna over wider ranges, at equal evaluations.
name: quick
algorithm: gwo
train: [{generate: {zones: 1, points: 25, seed: [1, 2, 3, 4, 5, 6]}}]
test: [{generate: {zones: 1, points: 25, seed: [11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22]}}]
taguchi: {population: [10, 30, 50, 70], iterations: [15, 35, 55, 75]}
optuna:
  trials: 30
  space:
    population: {low: 5, high: 200, log: true}
    iterations: {low: 10, high: 2000, log: true}
seeds: 2
budget: {evaluations: 20000}   # for each zone, and for the haul
