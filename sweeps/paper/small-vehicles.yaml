# Table 20: do small vehicles cut cost? The medium and large ones stay as the recipe gives them.
name: paper-small-vehicles
instances:
  - generate: {zones: 1, points: 25, seed: [41, 42, 43, 44, 45, 46, 47, 48, 49, 50, 51, 52, 53, 54, 55, 56]}
    set: {haul: null}   # the table is about the first echelon
algorithms: [lns]
vary:
  zones.*.fleet.small: [0, 1, 2, 3, 4, 5]
seeds: 2
budget: {evaluations: 5000}
