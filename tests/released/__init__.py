"""Stores as releases wrote them. Each archive is a folder with study files, and their store in `runs`.

It holds the finished sweep `sweep.yaml`, the finished tuning `finished.yaml`, and `half.yaml`, which was killed
among its trials. `write.py` makes one.
"""

import tarfile
from pathlib import Path

RELEASES = sorted(path.name.removesuffix(".tar.xz") for path in Path(__file__).parent.glob("*.tar.xz"))


def unpack(release, folder):
    with tarfile.open(Path(__file__).with_name(f"{release}.tar.xz")) as archive:
        archive.extractall(folder, filter="data")
    return Path(folder)
