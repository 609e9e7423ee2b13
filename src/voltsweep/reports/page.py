"""Turn an outline into one HTML page, and the files that go beside it."""

import base64
import hashlib
import logging
import re
import shlex
from collections import Counter
from importlib.resources import files
from typing import Any

import jinja2
from markupsafe import Markup
from matplotlib.figure import Figure

from voltsweep.reports.canvas import narrow, printable, render
from voltsweep.reports.document import (
    Caution,
    Chart,
    Command,
    Finding,
    Item,
    Outline,
    ReportSection,
    Table,
    cells_of,
    csv_of,
    groups_of,
    header_of,
    latex_of,
)

log = logging.getLogger(__name__)

_MOST_ROWS, _MOST_COLUMNS = 200, 52  # on the page; the files have all
_SVG_PREAMBLE = re.compile(r"\A.*?(?=<svg)|<metadata>.*?</metadata>", re.DOTALL)
_SVG_GROUP_ID = re.compile(r'<g id="[^"]*"')  # they would repeat from figure to figure


class Page:
    def __init__(self, name: str, outline: Outline, pdf: bool, portable: bool) -> None:
        self._name, self._outline, self._portable = name, outline, portable
        self._image_formats = ("svg", "pdf") if pdf else ("svg",)
        self._summary: dict[str, list[dict[str, str]]] = {"findings": [], "cautions": []}
        self._numbers: Counter[str] = Counter()
        self.files: dict[str, str | bytes] = {}
        """By their paths from the page."""
        self.failures: list[str] = []
        self._sections = [self._build(section) for section in outline.sections]

    def html(self) -> str:
        environment = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        source = files("voltsweep.reports")
        template = environment.from_string((source / "report.html.jinja").read_text(encoding="utf-8"))
        sections = [section for section in self._sections if section["blocks"]]
        script = (source / "report.js").read_text(encoding="utf-8")
        page = template.render(
            name=self._name,
            outline=self._outline,
            sections=sections,
            anchors={section["anchor"] for section in sections},
            style=Markup((source / "report.css").read_text(encoding="utf-8")),
            script=Markup(script),
            script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            **self._summary,
        )
        return printable(page)

    def _build(self, section: ReportSection) -> dict[str, Any]:
        anchor, blocks = _slug(section.title), []
        try:
            for item in section.items:
                if isinstance(item, Finding | Caution):
                    kind = "findings" if isinstance(item, Finding) else "cautions"
                    self._summary[kind].append({"text": item.text, "anchor": anchor})
                else:
                    blocks.append(self._block(item))
        except Exception as error:  # one section must not cost the reader the others
            log.exception("the section '%s' failed", section.title)
            self.failures.append(f"{section.title}: {type(error).__name__}: {error}")
            blocks.append({"kind": "failure", "text": f"This section could not be finished. {self.failures[-1]}"})
        return {"title": section.title, "anchor": anchor, "blocks": blocks}

    def _block(self, item: Item) -> dict[str, Any]:
        if isinstance(item, Command):
            store = "" if self._portable else shlex.quote(str(item.store))
            return {"kind": "command", "text": shlex.join(item.words), "store": store}
        if isinstance(item, Chart):
            return self._chart(item)
        if isinstance(item, Table):
            return self._table(item)
        return {"kind": type(item).__name__.lower(), "text": item.text}

    def _chart(self, chart: Chart) -> dict[str, Any]:
        images = {extension: render(chart.figure, extension) for extension in self._image_formats}
        inline = {"wide": _inline(images["svg"]), "narrow": _for_phones(chart.figure)}
        return self._numbered("figure", chart, dict(images)) | inline

    def _table(self, table: Table) -> dict[str, Any]:
        header, rows = header_of(table), cells_of(table)
        body = len(rows) - table.footer
        return self._numbered("table", table, {"csv": csv_of(table), "tex": latex_of(table, rows)}) | {
            "groups": groups_of(table, _MOST_COLUMNS),
            "header": header[:_MOST_COLUMNS],
            "rows": [row[:_MOST_COLUMNS] for row in rows[: min(body, _MOST_ROWS)]],
            "footer": [row[:_MOST_COLUMNS] for row in rows[body:]],
            "cut": body > _MOST_ROWS or len(header) > _MOST_COLUMNS,
        }

    def _numbered(self, kind: str, item: Chart | Table, contents: dict[str, str | bytes]) -> dict[str, Any]:
        self._numbers[kind] += 1
        stem = f"{kind}s/{_slug(item.name)}"
        while any(f"{stem}.{extension}" in self.files for extension in contents):
            stem += f"-{self._numbers[kind]}"
        self.files |= {f"{stem}.{extension}": content for extension, content in contents.items()}
        paths = [f"{stem}.{extension}" for extension in contents]
        return {"kind": kind, "number": self._numbers[kind], "item": item, "paths": paths}


def _for_phones(figure: Figure) -> Markup:
    narrow(figure)
    return _inline(render(figure, "svg"))


def _inline(svg: bytes) -> Markup:
    return Markup(_SVG_GROUP_ID.sub("<g", _SVG_PREAMBLE.sub("", svg.decode())))


def _slug(text: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-")[:80]
