# Table 6: TS's levels with no budget, as in the paper.
name: paper-tune-ts
algorithm: ts
train:
  - generate: {zones: 1, points: 25, seed: [61, 62, 63, 64, 65, 66, 67, 68]}
    set: {haul: null}
test:
  - generate: {zones: 1, points: 25, seed: [71, 72, 73, 74, 75, 76, 77, 78, 79, 80, 81, 82, 83, 84, 85, 86]}
    set: {haul: null}
taguchi: {iterations: [10, 25, 40, 65], tabu_length: [0.25, 0.4, 0.55, 0.75]}
seeds: 2
