"""How long a published table takes to become a map, on a machine that has compiled nothing yet.

    python benchmarks/first_map.py [--keep FOLDER]

The table is made up: 10,000 bins in projected metres, denser towards the centre, in 100 zones of uneven size.
"""

import argparse
import math
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

BINS, ZONES = 10_000, 100
COMMANDS = (
    "init . --from containers.csv --zone CIRCUITO --crs EPSG:25831",
    "solve city.yaml --evaluations 2000 --out map.png",  # as init advises for so many points
)


def table() -> str:
    rng = random.Random(1)
    places = [(rng.gauss(430_000, 2_500), rng.gauss(4_584_000, 2_000)) for _ in range(BINS)]
    rows = ["GID;CIRCUITO;DEMANDA;X;Y"]
    for number, place in enumerate(places, start=1):
        zone = min(range(ZONES), key=lambda other: math.dist(place, places[other]))
        rows.append(f"{number};D{zone:02d};{rng.randint(20, 200)};{place[0]:.2f};{place[1]:.2f}")
    return "\n".join(rows) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="a new folder for the city and its map")
    keep = parser.parse_args().keep
    with tempfile.TemporaryDirectory() as scratch:
        folder = keep or Path(scratch, "city")
        folder.mkdir(parents=True)
        (folder / "containers.csv").write_text(table())
        cold = os.environ | {"VOLTSWEEP_CACHE": str(Path(scratch, "cache"))}
        for command in COMMANDS:
            start = time.perf_counter()
            program = [sys.executable, "-m", "voltsweep", *command.split()]
            output = subprocess.run(program, cwd=folder, env=cold, stdout=subprocess.PIPE, text=True, check=True).stdout
            print(f"{time.perf_counter() - start:5.1f} s  voltsweep {command}", flush=True)
        print(*output.splitlines()[-2:], sep="\n")


if __name__ == "__main__":
    main()
