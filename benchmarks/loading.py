"""How the time and memory of loading a table grow with its rows.

    python benchmarks/loading.py

Each city has 100 zones. Each load runs in a new process, so the total includes starting Python and the imports.
"""

import csv
import json
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import openpyxl

ZONES = 100
REPEATS = {10_000: 3, 100_000: 1}
HEADER = ["id", "zone", "lat", "lon", "waste", "earliest", "latest", "service (min)"]
LOAD = """
import pathlib, sys, time, psutil
from voltsweep.formats.instances.loading import load_instance

def peak():
    status = pathlib.Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024
    return psutil.Process().memory_info().rss

before, start = peak(), time.perf_counter()
city = load_instance(pathlib.Path(sys.argv[1]))
print(sum(len(zone.points) for zone in city.zones), time.perf_counter() - start, peak() - before)
"""


def rows(points: int) -> Iterator[list[object]]:
    rng = random.Random(1)
    for number in range(points):
        opens = rng.randint(6, 11)
        position = [round(48 + rng.random() / 5, 5), round(11 + rng.random() / 5, 5)]
        yield [f"p{number}", f"z{number % ZONES}", *position, rng.randint(5, 90), f"{opens}:30", f"{opens + 3}:00", 5]


def write_city(folder: Path, table: str, points: int) -> Path:
    if table.endswith(".csv"):
        with (folder / table).open("w", newline="") as file:
            csv.writer(file).writerows([HEADER, *rows(points)])
    else:
        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        for row in (HEADER, *rows(points)):
            sheet.append(row)
        book.save(folder / table)
    depot = {"id": "depot", "lat": 48.1, "lon": 11.1}
    zones = [{"name": f"z{number}", "depot": depot, "fleet": {"van": None}, "points": table} for number in range(ZONES)]
    city = folder / "city.json"
    city.write_text(json.dumps({"vehicle_types": {"van": {"capacity": 900, "speed": 30}}, "zones": zones}))
    return city


def measure(city: Path, points: int) -> tuple[float, float, float]:
    start = time.perf_counter()
    output = subprocess.run([sys.executable, "-c", LOAD, city], capture_output=True, text=True, check=True).stdout
    loaded, seconds, memory = map(float, output.split())
    assert loaded == points
    return seconds, time.perf_counter() - start, memory / 1e6


def main() -> None:
    print("| table | points | loading (s) | whole process (s) | added memory (MB) |\n|---|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        for table in ("bins.csv", "bins.xlsx"):
            for points, repeats in REPEATS.items():
                city = write_city(Path(folder), table, points)
                runs = [measure(city, points) for _ in range(repeats)]
                loading, whole, memory = map(statistics.median, zip(*runs, strict=True))
                print(f"| {table} | {points:,} | {loading:.2f} | {whole:.2f} | {memory:.0f} |", flush=True)


if __name__ == "__main__":
    main()
