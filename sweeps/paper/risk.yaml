# Not in the paper: what the dearer fuzzy plans buy. It shares most of its jobs with fuzzy.yaml.
name: paper-risk
instances:
  - generate: {zones: 1, points: 5, seed: [1, 2, 3, 4, 5, 6]}
  - generate: {zones: 1, points: 10, seed: [7, 8, 9, 10, 11, 12]}
  - generate: {zones: 1, points: 12, seed: [13, 14, 15, 16, 17, 18]}   # at 15 points a proof can take minutes
algorithms: [exact]
vary:
  rules.beta: [0, 0.25, 0.5, 0.8, 1]
simulate: {samples: 5000}
