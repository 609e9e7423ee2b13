# yaml-language-server: $schema=.schemas/sweep.schema.json
# What does caution cost, and which algorithm does best?  voltsweep sweep sweep.yaml
format: 1
name: my-sweep

instances:
  - file: city.yaml     # or a pattern such as cities/*.yaml

algorithms:
  lns: {}                        # the default of `solve`
  gwo: {population: [30, 70]}    # a list is an axis: each value is run
  ts: {}

vary:
  rules.beta: [0.5, 0.9]         # any value of the instance, by its dotted path

seeds: 3                         # 1, 2 and 3
budget: {evaluations: 20000}     # for each zone and for the haul; or {seconds: 2}
