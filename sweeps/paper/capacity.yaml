# Tables 15-16: does cost rise with capacity? The paper's capacities are doubled, so that each holds any one point's
# waste, and the fleet has no limit, so that each can serve the zone. Every cost is a proved optimum.
name: paper-capacity
instances:
  - generate: {zones: 1, points: 12, seed: [21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31, 32]}
    set: {zones.*.fleet: {large: null}}
algorithms: [exact]
vary:
  vehicle_types.large.capacity: [100, 120, 160, 170, 190, 230, 260]
variants:
  deterministic: {rules.fuzzy: false}
  fuzzy: {}
