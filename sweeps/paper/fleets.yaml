# Table 19: is a mixed fleet cheaper than one type? Only large vehicles carry every class, so they are the one type.
name: paper-fleets
instances:
  - generate: {zones: 1, points: 25, seed: [41, 42, 43, 44, 45, 46, 47, 48, 49, 50, 51, 52, 53, 54, 55, 56]}
    set: {haul: null}   # the table is about the first echelon
algorithms: [lns]
variants:
  large only: {zones.*.fleet: {large: null}}
  the recipe's mix: {}
  any mix: {zones.*.fleet: {small: null, medium: null, large: null}}
seeds: 2
budget: {evaluations: 5000}
