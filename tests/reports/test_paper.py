"""What goes into a paper: the table of instances, digits, scales, LaTeX, and how to repeat a study."""

import hashlib
import html
import re
import shlex
import shutil
import subprocess

import pandas as pd
import pytest
from typer.testing import CliRunner

import voltsweep
from tests import needs
from tests.ledgers import costing, instance_number, solving_here, stored_study_of, tiny_sweep
from tests.released import unpack
from tests.reports.pages import table
from tests.solvers.programs.shell import BEST, CITY, program
from voltsweep.cli.main import app
from voltsweep.reports.document import Chart, Table, cells_of, csv_of, latex_of
from voltsweep.reports.sweep.instances import instances
from voltsweep.reports.sweep.outline import sweep_outline
from voltsweep.results.ranking import Results

pytestmark = pytest.mark.integration

REFERENCES = """instance;total;Vidal 2012;note
gen-1x4-s1;100,5;100,75;optimal
gen-1x4-s2;200,25;-;
gen-1x4-s3;300;301;"50% & so"
"""
COSTS = {"gwo": [(100.4999, 102), (199, 201), (303, 309)], "ts": [(101, 101), (200.5, 210), (None, 300)]}


def with_references(folder, **fields):
    (folder / "best.csv").write_text(REFERENCES)
    sweep = tiny_sweep(3, seeds=2, **fields)
    sweep["instances"][0]["reference"] = str(folder / "best.csv")
    return sweep


def test_the_table_of_instances(tmp_path):
    def change(run):
        return costing(run, COSTS[run.setting][instance_number(run) - 1][run.asked["seed"] - 1])

    with stored_study_of(with_references(tmp_path), tmp_path, change) as stored:
        (made,) = instances(Results(stored))
    frame = made.frame.set_index("instance")
    assert list(frame)[:7] == [
        *("best known", "published Vidal 2012", "published note"),
        *("gwo best", "gwo mean", "gwo gap %", "gwo seconds"),
    ]
    assert list(frame["gwo best"]) == pytest.approx([100.4999, 199, 303, 602.4999 / 3])
    assert list(frame["ts gap %"])[:3] == pytest.approx([50 / 100.5, 500 / 200.25, 0])
    assert list(frame["best known"]) == [100.5, 200.25, 300, 200.25]
    assert list(frame["ts feasible"]) == ["2 of 2", "2 of 2", "1 of 2", "5 of 6"]
    assert list(frame["published Vidal 2012"].fillna(0)) == [100.75, 0, 301, 0]
    latex = latex_of(made, cells_of(made))
    assert (
        r"gen-1x4-s1 & 100.50 & 100.75 & optimal & \textbf{100.50} & 101.25 & 0.75 &" in latex
    )  # rounding is no record
    assert r"gen-1x4-s2 & 200.25 & -- & -- & \textbf{199.00}\rlap{$^*$} & \textbf{200.00} & $-$0.12 &" in latex
    assert r"\multicolumn{2}{c}{published} & \multicolumn{4}{c}{gwo} & \multicolumn{5}{c}{ts}" in latex
    assert [line.rpartition(",")[2] for line in csv_of(made).splitlines()] == ["new best", "", "gwo", "", ""]


@pytest.mark.slow
def test_a_changed_file_of_references_reaches_the_report_and_runs_nothing(tmp_path):
    sweep = with_references(tmp_path) | {"algorithms": ["gwo"]}
    with solving_here() as solved:
        voltsweep.sweep(sweep, store=tmp_path, mlflow=False)
        jobs = len(solved)
        (tmp_path / "best.csv").write_text(REFERENCES.replace(";301;", ";302;"))
        voltsweep.sweep(sweep, store=tmp_path, mlflow=False)
    assert len(solved) == jobs and table(tmp_path / "study", "instances")["published Vidal 2012"][2] == 302


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        ([0.208, 1.52, 157], ["0.21", "1.52", "157.00"]),
        ([0.2204, 0.2211, 157], ["0.220", "0.221", "157.000"]),
        ([0.0004, 3], ["0.0004", "3.0000"]),
        ([0.1 + 0.2, 0.3], ["0.30", "0.30"]),
    ],
)
def test_a_columns_digits_are_even_and_tell_its_values_apart(values, shown):
    assert [cell.text for (cell,) in cells_of(Table("t", "", "", pd.DataFrame({"gap": values})))] == shown


def test_one_very_bad_setting_flattens_no_figure(tmp_path):
    gaps = {"best": 0, "close": 0.22, "next": 0.58, "bad": 157}
    sweep = tiny_sweep(6, {name: {"algorithm": "gwo"} for name in gaps})

    def change(run):
        return costing(run, 100 + gaps[run.setting] * (1 + instance_number(run) / 100))

    with stored_study_of(sweep, tmp_path, change) as stored:
        sections = [part for part in sweep_outline(stored).sections if part.title != "Best plan"]
        charts = {item.name: item.figure for part in sections for item in part.items if isinstance(item, Chart)}
    for name, along in {"rpi": 0, "profile": 0, "effects": 0, "convergence": 1, "cost-against-time": 1}.items():
        axes = charts[name].axes[0]
        close, then = (axes.transData + axes.transAxes.inverted()).transform([[0.22] * 2, [0.58] * 2])[:, along]
        assert then - close > 0.05, name


@pytest.mark.slow
def test_the_command_in_a_report_works_from_anywhere_and_after_a_move(tmp_path, monkeypatch):
    def works(store):
        page = (store / "study" / "report.html").read_text()
        shown = html.unescape(re.sub("<.*?>", "", re.search('<pre class="command">(.*?)</pre>', page)[1]))
        answer = CliRunner().invoke(app, shlex.split(shown)[1:])
        return answer.exit_code == 0 and "z1" in answer.output

    monkeypatch.chdir(tmp_path)
    sweep, moved = tiny_sweep(1, ["gwo"]), tmp_path / "Ann's runs"
    with solving_here():
        voltsweep.sweep(sweep, mlflow=False)
        monkeypatch.chdir(tmp_path / "runs")
        assert works(tmp_path / "runs")
        monkeypatch.chdir(tmp_path)
        shutil.move("runs", moved)
        voltsweep.sweep(sweep, store=moved, mlflow=False)
    assert works(moved) and not list(moved.glob("study/*damaged*"))


@pytest.mark.slow
def test_a_report_has_a_programs_command_line_and_keeps_its_pdf_files(tmp_path):
    path = program(tmp_path, BEST, "{instance}", "-t", "{seconds}", "two words", input="vrplib")
    sweep = {"name": "study", "instances": [voltsweep.load(CITY)], "algorithms": [str(path)], "budget": {"seconds": 1}}
    with solving_here():
        voltsweep.sweep(sweep, store=tmp_path, mlflow=False)
        folder = voltsweep.report("study", store=tmp_path, pdf=True).parent
        earlier = {path: path.read_bytes() for path in folder.glob("figures/*.pdf")}
        voltsweep.sweep(sweep | {"seeds": 2}, store=tmp_path, mlflow=False)
    assert {path.stem for path in folder.glob("figures/*.pdf")} == {path.stem for path in folder.glob("figures/*.svg")}
    assert any(path.read_bytes() != content for path, content in earlier.items())
    page = html.unescape((folder / "report.html").read_text())
    assert "./run {instance} -t {seconds} 'two words'\n\ninput: vrplib" in page
    assert hashlib.sha256((tmp_path / "run").read_bytes()).hexdigest() in page


@pytest.mark.slow
def test_every_tex_file_compiles(tmp_path):
    pdflatex = needs.program("pdflatex")
    names = ["[1] a_b^c & 50% #1 ~ {x} \\ $", "*Çatay–Øre, Dvořák, Łódź, İı ß", 'λ=1, β ≤ 2 “冬” 🚚 € "<|>" ą']
    fields = {"vary": {"rules.beta": [0, 1]}, "simulate": {"samples": 20}, "budget": {"seconds": 0.01}}
    sweep = with_references(tmp_path, algorithms={name: {"algorithm": "gwo"} for name in names}, **fields)
    sweep["exclude"] = [{"label": names[0], "instance": "gen-1x4-s1"}]
    (tmp_path / "best.csv").write_text(REFERENCES.replace(";300;", ";300000;"))
    with solving_here(), pytest.warns(voltsweep.VoltsweepWarning, match="well below"):
        voltsweep.sweep(sweep, store=tmp_path / "runs", mlflow=False)
    released = unpack("cd6e40c", tmp_path / "released") / "runs"
    for name in ("sweep", "finished"):
        voltsweep.report(name, store=released)
    files = sorted(tmp_path.rglob("*.tex"))
    assert {"instances", "primal-integral", "risk", "holes", "tests", "anova"} <= {path.stem for path in files}
    body = "\n\n".join(f"\\input{{{path.relative_to(tmp_path)}}}" for path in files)
    preamble = "\\documentclass{article}\\usepackage{booktabs}"
    (tmp_path / "paper.tex").write_text(f"{preamble}\n\\begin{{document}}\n{body}\n\\end{{document}}\n")
    command = [pdflatex, "-halt-on-error", "-interaction=nonstopmode", "-no-shell-escape", "paper.tex"]
    compiled = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert compiled.returncode == 0, compiled.stdout[-2000:]
    assert "Missing character" not in (tmp_path / "paper.log").read_text(errors="replace")
