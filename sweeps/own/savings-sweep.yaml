# The C program of savings.yaml beside lns, on cities that VRPLIB can express.
name: savings
instances:
  - generate: {zones: 2, points: 50, seed: [1, 2, 3]}
    set:
      zones.*.fleet: {large: null}
      vehicle_types.*.battery: null
      prices: {energy: 0, early: 0, late: 0}
      haul: null
algorithms:
  savings: {algorithm: savings.yaml, shape: [0.8, 1.2], noise: [0.05, 0.3]}
  lns: {}
seeds: 2
budget: {seconds: 0.2}
