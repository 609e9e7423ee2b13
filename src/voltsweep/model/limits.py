"""How much input is accepted. Each limit lies well above real use, and keeps a refusal quick."""

MAX_FILE_BYTES = 100_000_000
MAX_YAML_CHARACTERS = 60_000_000  # without its comments: YAML takes half a second for each million
MAX_YAML_ITEMS = 100_000  # in one list
MAX_VALUES = 20_000_000  # in a YAML, JSON or benchmark file
MAX_CONTAINERS = 5_000_000  # lists and mappings in a YAML or JSON file
MAX_UNPACKED_BYTES = 400_000_000  # an Excel file is a zip archive
MAX_TABLE_ROWS = 500_000
MAX_SHEET_CELLS = 30_000_000
MAX_NESTING = 40
MAX_ALIAS_VALUES = 1_000_000  # values that YAML aliases may repeat, in all
MAX_ZONES = 5_000
MAX_POINTS = 10_000  # per zone
MAX_INSTANCE_POINTS = 1_000_000  # in all zones
MAX_STATIONS = 1_000  # per zone
MAX_TIPS = 100  # per zone
MAX_VEHICLES = 1_000_000_000  # per type and zone
LARGEST_NUMBER = 1e15
SMALLEST_DIVISOR = 1e-15
