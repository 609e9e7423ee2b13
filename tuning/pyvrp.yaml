# PyVRP for short runs, on cities that it can model. It needs: pip install 'voltsweep[pyvrp]'
# These parameters change what a step costs, so the budget is in seconds: run it on an idle machine.
name: tune-pyvrp
algorithm: pyvrp
train:
  - generate: {zones: 1, points: 100, seed: [1, 2, 3, 4, 5, 6, 7, 8]}
    set: &without_batteries
      vehicle_types.*.battery: null
      prices.energy: 0   # energy depends on the load
      rules.windows: hard
      zones.*.fleet: {small: null, medium: null, large: null}
      haul: null
test:
  - generate: {zones: 1, points: 100, seed: [11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 22, 23]}   # 21 has a window that no vehicle reaches
    set: *without_batteries
taguchi:
  num_neighbours: [10, 25, 60]
  max_perturbations: [10, 30, 90]
  history_length: [3, 30, 300]
  max_penalty: [10, 1000, 100000]
optuna:
  solves: 150
  space:
    num_neighbours: {low: 10, high: 60, log: true}
    max_perturbations: {low: 10, high: 90, log: true}
    history_length: {low: 3, high: 300, log: true}
    max_penalty: {low: 10, high: 100000, log: true}
seeds: 1
budget: {seconds: 0.4}
