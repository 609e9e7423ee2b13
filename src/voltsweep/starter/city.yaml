# yaml-language-server: $schema=.schemas/instance.schema.json
# A made-up town. Solve it with:  voltsweep solve city.yaml --out map.png
format: 1
name: my-city

# Distances are in km and times in hours, so speeds are in km/h. Waste is in kg.
units: {distance_m: 1000, time_s: 3600}

rules:
  windows: wait   # an early vehicle waits, a late one pays; also `hard` or `penalty`
  detour: 1.3     # roads are this much longer than the straight line
  beta: 0.8       # caution, from 0 to 1, about waste, speed and energy
  charging_takes_time: true

# The table has one amount for each bin. This makes it uncertain: from 10% less to 20% more.
waste_spread: [0.9, 1, 1.2]

prices:
  energy: 0.3     # per kWh
  station: 25     # for each station that is used
  recharge: 12    # per hour of charging
  late: 60        # per hour

vehicle_types:
  van:
    capacity: 900
    classes: [paper]       # without this line it would carry every class
    speed: [18, 25, 28]    # one number, or [low, usual, high]
    fixed_cost: 80
    distance_cost: 0.4
    battery: 12            # kWh
    charge_rate: 50        # kWh per hour
    consumption: {per_distance: 0.4, per_distance_per_kg: 0.0001}
  lorry:
    capacity: 1500
    speed: [15, 22, 25]
    fixed_cost: 140
    distance_cost: 0.7
    battery: 20
    charge_rate: 50
    consumption: {per_distance: 0.8, per_distance_per_kg: 0.0001}

zones:
  - name: north
    depot: {id: North yard, lat: 48.178, lon: 11.552, window: ["6:30", "15:00"]}
    fleet: {van: 2, lorry: 2}    # null means no limit
    points: bins.csv             # CSV, TSV or Excel; a zone takes the rows that have its name under `zone`
    stations: stations.csv       # where a charging station could be built
    haul_window: ["15:00", "18:00"]
    # distances: north-km.csv    # road distances: a matrix, or a saved OSRM table response
  - name: south
    depot: {id: South yard, lat: 48.102, lon: 11.588, window: ["6:30", "15:00"]}
    fleet: {van: 2, lorry: 2}
    points: bins.csv
    stations: stations.csv
    haul_window: ["15:00", "18:00"]

# Trucks bring each zone's waste to the recycling centre. Remove this section to leave that out.
haul:
  centre: {id: Recycling centre, lat: 48.151, lon: 11.705, window: ["14:30", null]}
  truck: {capacity: 8000, speed: 45, fixed_cost: 120, distance_cost: 1.5}
  service: 20 min
  penalty: 60     # per hour outside a zone's haul_window
