# An algorithm of your own beside a built-in one. The module is found next to this file.
name: own
instances:
  - generate: {zones: 2, points: 10, seed: [1, 2]}
    set: {zones.*.fleet: {small: 2, medium: 3, large: null}}   # it never recharges, so it needs more vehicles
algorithms:
  nearest: {algorithm: "nearest:search", noise: [0.1, 1]}
  gwo: {}
seeds: 2
