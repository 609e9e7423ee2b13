# lns against PyVRP at equal seconds. It needs: pip install 'voltsweep[pyvrp]'
# The cities keep their mixed fleets and waste classes, and lose what PyVRP cannot model.
name: lns-against-pyvrp
instances:
  - generate: {zones: 1, points: [50, 100], seed: [1, 2, 3, 4, 5, 6]}
    set:
      vehicle_types.*.battery: null
      prices.energy: 0   # energy depends on the load
      rules.windows: hard
      zones.*.fleet: {small: null, medium: null, large: null}
      haul: null
algorithms: [lns, pyvrp]
seeds: 2
budget: {seconds: 2}
