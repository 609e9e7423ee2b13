"""Put a study into one file for a reviewer, and check such a file."""

import os
from contextlib import closing
from functools import partial
from pathlib import Path

from voltsweep.api.listener import listener
from voltsweep.api.options import FilePath, checked, engine_options
from voltsweep.engine.ledger import Ledger
from voltsweep.engine.options import Progress
from voltsweep.engine.store import Store
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.errors import InputError
from voltsweep.reports.writing import write_report_or_warn
from voltsweep.studies.archive.contents import open_archive
from voltsweep.studies.archive.verification import Verification, verify_archive
from voltsweep.studies.archive.writing import write_archive


@checked
def archive(name: str, out: FilePath | None = None, *, store: FilePath = "runs", anonymous: bool = False) -> Path:
    """Write a sweep or a tuning as one zip file, which `verify` can check.

    It holds the study's file, instances, solvers, versions, processors, results, plans and report. A warning names
    whatever it cannot give. The store is only read.

    Args:
        name: A study in the store.
        out: The zip file. The default is `NAME.zip`. An earlier archive is replaced, and any other file is not.
        store: The folder that holds all studies.
        anonymous: Leave out the user, the hosts, the git commit and the paths, as a blind review asks.

    Returns:
        The path of the archive.
    """
    with closing(Ledger(Store(engine_options(store).store))) as ledger:
        stored = StoredStudy(ledger, name)
        path = Path(f"{stored.name}.zip" if out is None else os.path.expanduser(out))
        listener().progress(Progress("Writing the tables, the report and the archive"))
        write_archive(stored, path, anonymous, partial(write_report_or_warn, portable=True))
    return path


@checked
def verify(file: FilePath, *, rerun: int = 0) -> Verification:
    """Price every plan of an archive again, and compare its tables with what those prices give.

    It needs no store and no Ray. Without `rerun`, it runs none of the archive's code.

    Args:
        file: An archive that `archive` wrote.
        rerun: Also solve so many runs again, drawn at random. This runs the archive's solvers with your rights, so
            give it only for an archive that you trust.

    Returns:
        A `Verification`, whose `ok` says whether nothing differs. A figure that differs is no exception.
    """
    if rerun < 0:
        raise InputError(f"rerun must be 0 or more, not {rerun}")
    with open_archive(Path(os.path.expanduser(file))) as opened:
        return verify_archive(opened, rerun, listener().progress)
