# yaml-language-server: $schema=.schemas/tuning.schema.json
# Which parameters suit the grey wolf optimizer?  voltsweep tune tuning.yaml
format: 1
name: my-tuning
algorithm: gwo

# Parameters are chosen on `train` and compared on `test`, which must be other instances.
# Beside the city stand some generated ones, since a comparison needs several.
train:
  - file: city.yaml
  - generate: {zones: 1, points: 15, seed: [1, 2, 3]}
test:
  - generate: {zones: 1, points: 15, seed: [11, 12, 13, 14, 15, 16, 17, 18]}

fixed: {local_search: false}     # the same in every trial

taguchi:                         # the levels of an orthogonal array
  population: [10, 30, 70]
  iterations: [15, 35, 75]

optuna:
  solves: 100                    # all that Optuna may spend; raise it to go on
  space:
    population: {low: 5, high: 100, log: true}
    iterations: {low: 10, high: 200, log: true}

seeds: 2
budget: {evaluations: 3000}
