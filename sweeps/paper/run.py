"""Run the study of Ghobadi et al. (2022) again. Run again, it does only what is missing.

    python sweeps/paper/run.py [--store DIR] [--figures docs/images] [any other option of `voltsweep sweep`]

docs/paper.md sets the results beside the paper's claims.
"""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path

# Each file beside this one, and the figure of its report that docs/paper.md shows.
STUDIES = {
    "fuzzy": "axis-variant",
    "risk": "risk",
    "capacity": "axis-vehicle-types-large-capacity",
    "algorithms": None,
    "equal-time": "zones",
    "yardstick": None,
    "fleets": "axis-variant",
    "small-vehicles": "axis-zones-all-fleet-small",
    "tune-gwo": None,
    "tune-gwo-equal": None,
    "tune-ts": None,
    "tune-ts-equal": "main-effects",
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--store", type=Path, default=Path("runs"), metavar="DIR")
    parser.add_argument("--figures", type=Path, metavar="DIR", help="copy the figures of docs/paper.md there")
    own, passed_on = parser.parse_known_args()
    for number, study in enumerate(STUDIES, start=1):
        file, command = Path(__file__).with_name(f"{study}.yaml"), "tune" if study.startswith("tune") else "sweep"
        print(f"\n== {number} of {len(STUDIES)}: {file.name}", flush=True)
        if status := subprocess.call(
            [sys.executable, "-m", "voltsweep", command, file, "--store", own.store, *passed_on]
        ):
            return status
    if "--dry-run" in passed_on:
        return 0
    print("\nThe reports:")
    for study, figure in STUDIES.items():
        folder = own.store / f"paper-{study}"
        print(f"  {folder / 'report.html'}")
        if own.figures and figure:
            own.figures.mkdir(parents=True, exist_ok=True)
            shutil.copy(folder / "figures" / f"{figure}.svg", own.figures / f"paper-{study}.svg")
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
