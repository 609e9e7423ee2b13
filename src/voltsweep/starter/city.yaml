# yaml-language-server: $schema=.schemas/instance.schema.json
# A made-up town. Solve it with:  voltsweep solve city.yaml --out map.png
format: 1
name: my-city

# Distances are in km and times in hours, so speeds are in km/h. Waste is in kg.
units: {distance_m: 1000, time_s: 3600}

rules:
  detour: 1.3     # roads are this much longer than the straight line
  beta: 0.8       # caution, from 0 to 1, about waste, speed and energy
  # GUESS (windows): hard, so no stop is late.
  windows: hard   # under `wait` a late vehicle pays prices.late
  # GUESS (charging): takes time, at 50 kW, and only as much as is needed.
  charging_takes_time: true
  charging: partial

# The table has one amount for each bin. This makes it uncertain: from 10% less to 20% more.
waste_spread: [0.9, 1, 1.2]

prices:
  energy: 0.3     # per kWh
  station: 25     # for each station that is used

# GUESS (fleet): any number of electric trucks for 1,200 kg, with 40 kWh, and all costs.
vehicle_types:
  truck:
    capacity: 1200
    classes: [paper, glass]    # without this line it would carry every class
    speed: [15, 22, 25]        # one number, or [low, usual, high]
    fixed_cost: 140            # for a day
    time_cost: 30              # the crew, per hour
    distance_cost: 0.7
    battery: 40                # kWh
    charge_rate: 50            # kWh per hour
    consumption: {per_distance: 0.8, per_distance_per_kg: 0.0001}
    stop_energy: 0.15          # kWh to lift and press
    # GUESS (unloading): at the depot, in 15 min, as often as needed.
    trips: null                # no limit. To unload elsewhere, give the zones `tips`.
    # GUESS (shift): 8 h, between 6:00 and 15:00.
    shift: 8 h
    # GUESS (break): 30 min, starting between 10:00 and 13:00.
    break: {duration: 30 min, window: ["10:00", "13:00"]}

zones:
  - name: north
    depot: {id: North yard, lat: 48.178, lon: 11.552, window: ["6:00", "15:00"], service: 15 min}
    fleet: {truck: null}         # null means no limit
    points: bins.csv             # CSV, TSV or Excel; a zone takes the rows that have its name under `zone`
    stations: stations.csv       # where a charging station could be built
    haul_window: ["15:00", "18:00"]
    # distances: north-km.csv    # road distances: a matrix, or a saved OSRM table response
  - name: south
    depot: {id: South yard, lat: 48.102, lon: 11.588, window: ["6:00", "15:00"], service: 15 min}
    fleet: {truck: null}
    points: bins.csv
    stations: stations.csv
    haul_window: ["15:00", "18:00"]

# Trucks bring each zone's waste to the recycling centre. Remove this section to leave that out.
haul:
  centre: {id: Recycling centre, lat: 48.151, lon: 11.705, window: ["14:30", null]}
  truck: {capacity: 8000, speed: 45, fixed_cost: 120, distance_cost: 1.5}
  service: 20 min
