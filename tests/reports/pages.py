"""Read a report as its reader would."""

import html
import re

import pandas as pd


def findings(folder):
    page = (folder / "report.html").read_text()
    return html.unescape(" ".join(re.findall(r"<li>(.*?)(?: <a |</li>)", page)))


def figures(folder):
    return {path.stem for path in folder.glob("figures/*.svg")}


def table(folder, name):
    return pd.read_csv(folder / "tables" / f"{name}.csv")
