# A program as an algorithm. Build it first: cc -O2 -o savings savings.c -lm
command: [./savings, "{instance}", "{seed}", "{seconds}", "{shape}", "{noise}", "{round}"]
input: vrplib
omit: [EDGE_WEIGHT_SECTION, TIME_WINDOW_SECTION, DISTANCE]   # zones that need these are refused
parameters:
  shape: 1.0   # above 1, it prefers to join points that are near each other
  noise: 0.1   # how far a saving may be misjudged
files: [savings]
memory: 200 MB
