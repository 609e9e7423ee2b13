# Tables 17, 18 and 21: GWO against TS on ten problems of five zones, at the paper's settings and with no budget.
name: paper-algorithms
instances:
  - generate: {zone_points: [25, 25, 50, 75, 100], seed: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]}
algorithms: [gwo, ts]
seeds: 5
