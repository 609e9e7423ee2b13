# What caution costs: the same cities planned for rising β, with the mixed fleet and with large vehicles alone.
name: caution
instances:
  - generate: {zones: 2, points: 25, seed: [1, 2, 3]}
algorithms:
  lns: {}
vary:
  rules.beta: [0.5, 0.7, 0.9]
variants:
  mixed: {}
  large-only: {zones.*.fleet: {large: null}}
seeds: 2
simulate: {samples: 2000}
