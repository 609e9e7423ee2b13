import os
import zipfile

import pytest

from voltsweep.errors import InputError
from voltsweep.formats.tables import workbooks
from voltsweep.formats.text.files import read_bytes, replace_file, spreadsheet_text
from voltsweep.model.limits import MAX_FILE_BYTES


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "new" / "plan.json"
    replace_file(path, "old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match=r"plan.json: it cannot be written \(no space left"):
        replace_file(path, "new")
    assert [(file.name, file.read_text()) for file in path.parent.iterdir()] == [("plan.json", "old")]


def test_a_replaced_file_keeps_its_mode_and_its_links(tmp_path):
    target, link = tmp_path / "plan.json", tmp_path / "latest.json"
    target.touch(0o600)
    link.symlink_to(target)
    replace_file(link, "é")
    assert (link.is_symlink(), target.read_bytes(), target.stat().st_mode & 0o777) == (True, "é".encode(), 0o600)


def test_paths_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    for path, message in ((tmp_path, "is a folder"), (tmp_path / "file" / "plan.json", "is a file, not a folder")):
        with pytest.raises(InputError, match=message):
            replace_file(path, "")


def test_paths_that_cannot_be_read(tmp_path):
    with (tmp_path / "city.yaml").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    for name, message in (("city.yaml", "limit of 100 MB"), ("city.yml", "Did you mean 'city.yaml'"), ("", "folder")):
        with pytest.raises(InputError, match=message):
            read_bytes(tmp_path / name)


def test_a_workbook_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(workbooks, "MAX_UNPACKED_BYTES", 10**6)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 2 * 10**6)
    with pytest.raises(InputError, match="unpacked, it is larger than the limit"):
        workbooks.read_sheets((tmp_path / "big.xlsx").read_bytes(), tmp_path / "big.xlsx")


@pytest.mark.parametrize("text", ["=1+1", "+1", "-a", "@sum", "\t=1", " =1"])
def test_no_formula_reaches_a_cell(text):
    assert spreadsheet_text(text) == f"'{text}"
    assert spreadsheet_text(f"a{text}") == f"a{text}"
