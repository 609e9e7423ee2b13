# The problems of algorithms.yaml again, with the same time for both.
name: paper-equal-time
instances:
  - generate: {zone_points: [25, 25, 50, 75, 100], seed: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]}
algorithms: [gwo, ts]
seeds: 2
budget: {seconds: 0.25}
