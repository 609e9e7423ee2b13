# Not in the paper: how far both are from lns in the same time. Their runs are those of equal-time.yaml.
name: paper-yardstick
instances:
  - generate: {zone_points: [25, 25, 50, 75, 100], seed: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]}
algorithms: [gwo, ts, lns]
seeds: 2
budget: {seconds: 0.25}
