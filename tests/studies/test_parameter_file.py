"""A file of parameters leads back to its algorithm, from wherever it is used."""

from pathlib import Path

import pytest

import voltsweep
from tests.solvers.programs.shell import CITY, program
from voltsweep.studies.parameter_file import parameter_text, read_parameter_file
from voltsweep.studies.study_text import read_study_text


def test_it_finds_its_algorithm_after_the_project_has_moved(tmp_path):
    project = tmp_path / "project"
    for folder in ("own", "runs/tuned"):
        (project / folder).mkdir(parents=True)
    program(project / "own", """printf 'Route #1: %s\\nCost 0' "$1" """, "{order}", parameters={"order": "1 3 2"})
    text = parameter_text("mine.yaml", {"order": "1 2 3"}, project / "own", project / "runs/tuned")
    (project / "runs/tuned/best.yaml").write_text(text)
    best = project.rename(tmp_path / "moved") / "runs/tuned/best.yaml"
    assert voltsweep.solve(CITY, params_file=best).total == 14
    assert voltsweep.solve(CITY, tmp_path / "moved/own/mine.yaml", params_file=best).total == 14
    with pytest.raises(voltsweep.InputError, match="holds parameters, and no program"):
        voltsweep.solve(CITY, best)


def test_a_built_in_algorithm_needs_no_folder(tmp_path):
    assert parameter_text("lns", {"blink": 0.1}, tmp_path, tmp_path) == "algorithm: lns\nparams:\n  blink: 0.1\n"


def search(problem, parameters, seed, budget):
    raise NotImplementedError


@pytest.mark.parametrize(
    ("stored", "given", "fits"),
    [
        ("mine:search", "own/mine.py:search", True),
        ("mine:search", search, True),
        ("search#2()", search, True),
        ("hgs.yaml", Path("../solvers/hgs.yaml"), True),
        ("mine:search", "yours:search", False),
        ("hgs.yaml", "lkh.yaml", False),
        ("lns", search, False),
    ],
)
def test_it_is_refused_for_another_algorithm_but_not_for_another_spelling(tmp_path, stored, given, fits):
    (tmp_path / "best.yaml").write_text(parameter_text(stored, {"size": 1}, tmp_path, tmp_path))
    if fits:
        assert read_parameter_file(tmp_path / "best.yaml", given).params == {"size": 1}
    else:
        with pytest.raises(voltsweep.InputError, match="holds parameters of"):
            read_parameter_file(tmp_path / "best.yaml", given)


def test_that_of_a_function_asks_for_the_function(tmp_path):
    (tmp_path / "best.yaml").write_text(parameter_text("search()", {}, tmp_path, tmp_path))
    with pytest.raises(voltsweep.InputError, match="Give the function itself"):
        voltsweep.solve(CITY, params_file=tmp_path / "best.yaml")


def test_a_study_knows_its_file_only_if_it_has_one(tmp_path):
    (tmp_path / "a.yaml").write_text("seeds: 1")
    assert (read_study_text(tmp_path / "a.yaml").path, read_study_text({"seeds": 1}).path) == (
        tmp_path / "a.yaml",
        None,
    )
