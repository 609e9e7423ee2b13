# lns on the paper's model, at equal steps. `removed` and `set_partitioning` change what a step costs:
# to tune those, give the budget in seconds, on an idle machine.
name: tune-lns
algorithm: lns
train:
  - generate: {zones: 1, points: 50, seed: [1, 2, 3, 4, 5, 6, 7, 8]}
    set: {haul: null}   # the haul is nearly constant, and would take much of the time
test:
  - generate: {zones: 1, points: 50, seed: [11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26]}
    set: {haul: null}
taguchi:
  start_temperature: [0.3, 1.5, 7]
  end_temperature: [0.005, 0.03, 0.2]
  string_length: [4, 10, 25]
  blink: [0.002, 0.01, 0.05]
optuna:
  solves: 300
  space:
    start_temperature: {low: 0.3, high: 7, log: true}
    end_temperature: {low: 0.005, high: 0.2, log: true}
    string_length: {low: 4, high: 25, log: true}
    blink: {low: 0.002, high: 0.05, log: true}
seeds: 2
budget: {evaluations: 15000}
