"""A file of an algorithm's parameters, such as the `best.yaml` of a tuning."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import Field, PrivateAttr

from voltsweep.errors import InputError
from voltsweep.formats.text.documents import read_document
from voltsweep.formats.text.pretty_printing import yaml_text
from voltsweep.formats.text.validation import validate
from voltsweep.model.fields import FormatVersion, Section, Text
from voltsweep.solvers.names import Named, lies_in, name_of, same_algorithm


class ParameterFile(Section):
    format: FormatVersion = 1
    algorithm: Text | None = None
    folder: Text | None = None  # where the algorithm's own file is, seen from this one
    params: dict[str, Any] = Field(default_factory=dict)
    _beside: Path | None = PrivateAttr(None)

    def home(self, usual: Path = Path()) -> Path:
        """The folder in which to look for the algorithm. `usual` is where the caller would look."""
        if self._beside is None or self.algorithm is None:
            return usual
        recorded = [self._beside / self.folder] if self.folder else []
        return next((folder for folder in (*recorded, usual, self._beside) if lies_in(self.algorithm, folder)), usual)


def read_parameter_file(path: Path, algorithm: Named | None) -> ParameterFile:
    """The parameters may also stand at the top, without `params`. `algorithm` is what the caller means to run."""
    document = read_document(path)
    if isinstance(document, dict) and "params" not in document:
        own = {key: document.pop(key) for key in ("format", "algorithm") if key in document}
        document = {**own, "params": document}
    found = validate(ParameterFile, document, str(path))
    if not algorithm:
        found._beside = path.parent
    elif found.algorithm and not same_algorithm(name_of(algorithm), found.algorithm):
        raise InputError(f"{path} holds parameters of '{found.algorithm}', not of '{name_of(algorithm)}'")
    return found


def parameter_text(algorithm: str, params: Mapping[str, Any], home: Path, destination: Path) -> str:
    """For a file in the folder `destination`. `home` is the folder of the study that named the algorithm."""
    found = next((folder for folder in (home, Path()) if lies_in(algorithm, folder)), None)
    where = {"folder": Path(os.path.relpath(found.resolve(), destination.resolve())).as_posix()} if found else {}
    return yaml_text({"algorithm": algorithm, **where, "params": dict(params)}, in_blocks=["params"])
