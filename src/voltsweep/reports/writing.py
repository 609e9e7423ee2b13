"""Write a study's report.html, with its figures and tables beside it."""

import re
import warnings
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from voltsweep.engine.stored_study import StoredStudy
from voltsweep.errors import VoltsweepError, VoltsweepWarning
from voltsweep.formats.text.files import replace_file

if TYPE_CHECKING:
    from voltsweep.reports.document import Outline

_LISTED_FILE = re.compile(r'<code class="file">((?:figures|tables)/[a-z0-9-]+\.[a-z]+)</code>')


def write_report(stored: StoredStudy, pdf: bool = False, portable: bool = False) -> None:
    """A section that fails is marked on the page, which is still written, and then raised.

    Once a report has had PDF files, every later one has them. A `portable` one does not say where its store is.
    """
    from voltsweep.reports.canvas import house_style  # a study that has nothing new should not wait for matplotlib
    from voltsweep.reports.page import Page

    path = stored.ledger.store.report_path(stored.name)
    earlier = _files_of(path)
    with house_style():
        page = Page(stored.name, _outline(stored), pdf or any(name.endswith(".pdf") for name in earlier), portable)
    for name in earlier - set(page.files):
        (stored.folder / name).unlink(missing_ok=True)
    for name, content in page.files.items():
        replace_file(stored.folder / name, content)
    replace_file(path, page.html())
    if page.failures:
        raise VoltsweepError(f"{path} lacks what could not be drawn ({'; '.join(page.failures)})")


def write_report_or_warn(stored: StoredStudy, portable: bool = False) -> bool:
    """For the end of a study, whose results must outlive any failure in drawing."""
    try:
        write_report(stored, portable=portable)
    except Exception as error:
        reason = error if isinstance(error, VoltsweepError) else f"{type(error).__name__}: {error}"
        message = f"the report is not complete: {reason}. The results are safe, and `voltsweep report` tries again."
        warnings.warn(message, VoltsweepWarning, stacklevel=1)
        return False
    return True


def warm_up() -> None:
    """Import what drawing needs. A study can do it in a thread while jobs run, and so end sooner."""
    with suppress(Exception):  # writing the report will meet it again, and tell
        import_module("scipy.stats")
        for module in ("page", "sweep.outline"):
            import_module(f"voltsweep.reports.{module}")


def _outline(stored: StoredStudy) -> "Outline":
    if stored.entry.kind == "sweep":
        from voltsweep.reports.sweep.outline import sweep_outline

        return sweep_outline(stored)
    from voltsweep.reports.tuning.outline import tuning_outline

    return tuning_outline(stored)


def _files_of(report: Path) -> set[str]:
    """Those that an earlier report names. Any other file in its folders is the user's."""
    with suppress(OSError):
        return set(_LISTED_FILE.findall(report.read_text(encoding="utf-8", errors="replace")))
    return set()
