import shutil
import subprocess
import unicodedata
from contextlib import closing

import pytest

import voltsweep
from tests import needs
from tests.ledgers import stored_study_of, tiny_sweep
from tests.released import RELEASES, unpack
from voltsweep.engine.ledger import Ledger
from voltsweep.engine.options import Options
from voltsweep.engine.session import open_session
from voltsweep.engine.store import Store, check_study_name
from voltsweep.errors import InputError
from voltsweep.mlflow.publisher import Publisher

pytestmark = pytest.mark.integration


def origin_after_opening(store, name, source=None):
    with closing(Ledger(Store(store), create=True)) as ledger:
        earlier = ledger.studies().get(name)
        ledger.open_study(name, earlier.kind if earlier else "sweep", earlier.definition if earlier else "", source)
        assert not earlier or ledger.studies()[name].revision == earlier.revision
        return ledger.origin(name)


def test_a_copied_store_has_the_same_study_and_another_store_has_not(tmp_path):
    first = origin_after_opening(tmp_path / "first", "study")
    shutil.copytree(tmp_path / "first", tmp_path / "copy")
    assert origin_after_opening(tmp_path / "copy", "study") == first
    assert origin_after_opening(tmp_path / "other", "study").id != first.id


def test_the_origin_names_the_file_and_its_commit(tmp_path):
    git = [needs.program("git"), "-C", tmp_path, "-c", "user.name=A", "-c", "user.email=a@example.org"]
    subprocess.run([*git, "init", "--quiet"], check=True)
    assert origin_after_opening(tmp_path, "study", tmp_path / "study.yaml").commit is None
    subprocess.run([*git, "commit", "--quiet", "--allow-empty", "--message", "Begin"], check=True)
    origin = origin_after_opening(tmp_path, "study", tmp_path / "study.yaml")
    assert origin.commit == subprocess.check_output([*git, "rev-parse", "HEAD"], text=True).strip()
    assert origin.source == str(tmp_path / "study.yaml")


@pytest.mark.parametrize("release", RELEASES)
def test_a_released_store_is_read_unchanged_and_keeps_its_ids_when_it_is_written(tmp_path, release):
    store = Store(unpack(release, tmp_path) / "runs")
    before = store.ledger_path.read_bytes()
    with closing(Ledger(store)) as ledger:
        runs = {name: ledger.runs(name) for name in ledger.studies()}
        ids = {name: ledger.origin(name).id for name in runs}
        assert ledger.outputs(job for records in runs.values() for record in records for job in record.jobs) == {}
    assert store.ledger_path.read_bytes() == before
    assert len(set(ids.values())) == 3
    assert {name: origin_after_opening(store.root, name).id for name in runs} == ids
    with closing(Ledger(store)) as ledger:
        assert {name: ledger.runs(name) for name in runs} == runs


def test_a_name_is_the_same_study_however_its_accents_are_spelled(tmp_path):
    composed, decomposed = (unicodedata.normalize(form, "São Tomé") for form in ("NFC", "NFD"))
    with stored_study_of(tiny_sweep(name=composed, algorithms=["tests.unruly:search"]), tmp_path):
        pass
    with open_session(decomposed, "sweep", "", Options(tmp_path, mlflow=False), Publisher) as session:
        assert (session.name, session.folder.name) == (composed, composed)
    assert voltsweep.show(store=tmp_path)["name"].tolist() == [composed]
    assert len(voltsweep.show(decomposed, store=tmp_path).runs) == 1
    (tmp_path / composed).rename(tmp_path / decomposed)
    assert Store(tmp_path).folder(composed).is_dir()


def test_a_name_may_have_marks_that_never_compose_but_not_begin_with_one():
    assert check_study_name("दिल्ली") == "दिल्ली"
    with pytest.raises(InputError, match="cannot be a study's name"):
        check_study_name("\u0301a")
