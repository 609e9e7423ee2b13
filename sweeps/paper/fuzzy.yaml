# Tables 13-14: do fuzzy plans cost more than deterministic ones? Every cost is a proved optimum.
name: paper-fuzzy
instances:
  - generate: {zones: 1, points: 5, seed: [1, 2, 3, 4, 5, 6]}
  - generate: {zones: 1, points: 10, seed: [7, 8, 9, 10, 11, 12]}
  - generate: {zones: 1, points: 12, seed: [13, 14, 15, 16, 17, 18]}   # at 15 points a proof can take minutes
algorithms: [exact]
variants:
  deterministic: {rules.fuzzy: false}
  β = 0: {rules.beta: 0}
  β = 0.5: {rules.beta: 0.5}
  β = 0.8: {rules.beta: 0.8}
  β = 1: {rules.beta: 1}
simulate: {samples: 5000}
