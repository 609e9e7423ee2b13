"""From a planner's table to the fleet answer, on a machine that has compiled nothing yet; and again with other seeds.

    python -m benchmarks.first_study [--table SEED]

The table is made up: 300 bins of 300 kg on average in three districts, and a quarter of them have opening hours.
"""

import argparse
import random
import re
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.processes import measure

DISTRICTS = {"North": (48.185, 11.55), "East": (48.13, 11.64), "South": (48.09, 11.54)}


def table(seed):
    rng, rows = random.Random(seed), ["id,district,lat,lon,kg,opens,closes"]
    for number, (district, (lat, lon)) in enumerate([*DISTRICTS.items()] * 100, start=1):
        opens = rng.randint(7, 11)
        hours = f"{opens}:00,{opens + 3}:00" if rng.random() < 0.25 else ","
        place = f"{rng.gauss(lat, 0.02):.5f},{rng.gauss(lon, 0.03):.5f}"
        rows.append(f"B{number},{district},{place},{rng.randint(100, 500)},{hours}")
    return "\n".join(rows) + "\n"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--table", type=int, default=1, metavar="SEED")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        place = {"cwd": folder, "env": {"VOLTSWEEP_CACHE": str(folder / "cache")}, "watch": False}
        (folder / "bins.csv").write_text(table(parser.parse_args().table))
        drafting = measure("init", ".", "--from", "bins.csv", "--zone", "district", **place)
        print(f"init: {drafting.seconds:.0f} s")
        sweep = folder / "sweep.yaml"
        for seeds in ("[1, 2, 3]", "[4, 5, 6]"):
            sweep.write_text(re.sub("(?m)^seeds: .*", f"seeds: {seeds}", sweep.read_text()))
            usage = measure("sweep", sweep, **place)
            print(usage.output[usage.output.index("\nscenario ") : usage.output.index("\nsetting ")])
            trucks = pd.read_csv(folder / "runs" / "my-sweep" / "scenarios.csv")["vehicles_used"].tolist()
            print(f"seeds {seeds}: {usage.seconds:.0f} s, and the trucks are {trucks}", flush=True)


if __name__ == "__main__":
    main()
