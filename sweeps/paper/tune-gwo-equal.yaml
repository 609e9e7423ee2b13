# Table 5 again, with the same number of evaluations for every row.
name: paper-tune-gwo-equal
algorithm: gwo
train:
  - generate: {zones: 1, points: 25, seed: [61, 62, 63, 64, 65, 66, 67, 68]}
    set: {haul: null}
test:
  - generate: {zones: 1, points: 25, seed: [71, 72, 73, 74, 75, 76, 77, 78, 79, 80, 81, 82, 83, 84, 85, 86]}
    set: {haul: null}
taguchi: {population: [10, 30, 50, 70], iterations: [15, 35, 55, 75]}
seeds: 2
budget: {evaluations: 20000}
