from collections import Counter

import pytest

import voltsweep
from tests.workshop import Workshop

pytestmark = pytest.mark.slow


def test_a_changed_sweep_runs_only_what_is_new_and_mlflow_follows(tmp_path):
    shop = Workshop(tmp_path, seeds=2, stops=1)

    def zones_solved():
        before = len(shop.starts())
        shop.sweep("--workers", 1)
        shop.assert_mirrored()
        return Counter(start.zone for start in shop.starts()[before:])

    assert zones_solved() == {"north": 2, "south": 2}
    first = shop.results()
    assert first["rpi"].tolist() == [0, 0]

    shop.orders["stops"] = [1, 4]  # cheaper, so the first runs' RPI must be corrected
    assert zones_solved() == {"north": 2, "south": 2}
    assert (shop.results().set_index("run").loc[first["run"], "rpi"] > 0).all()

    shop.orders["stops"] = 1
    assert zones_solved() == {}
    assert shop.results()["run"].tolist() == first["run"].tolist()
    assert shop.results()["rpi"].tolist() == [0, 0]
    assert Counter(run.data.tags["voltsweep.current"] for run in shop.mlflow_runs()) == {"true": 2, "false": 2}

    shop.city["zones"][1]["points"][0]["x"] += 1
    assert zones_solved() == {"south": 2}

    shop.study["name"] = "another"
    shop.save()
    shared = voltsweep.sweep(tmp_path / "sweep.yaml", store=shop.store, mlflow=False)
    assert (len(shared), len(shop.starts())) == (2, 10)

    for database in shop.store.glob("mlflow.db*"):
        database.unlink()
    voltsweep.sync("trial", store=shop.store)
    moved = shop.store.rename(tmp_path / "moved")  # MLflow keeps its connection to the old path
    shop.store = moved
    voltsweep.sync("trial", store=moved)
    shop.assert_mirrored()
    assert len(shop.mlflow_runs()) == 6
