"""A file of an algorithm's parameters, such as the `best.yaml` of a tuning."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from voltsweep.errors import InputError
from voltsweep.formats.text.documents import read_document
from voltsweep.formats.text.validation import validate
from voltsweep.model.fields import Section, Text


class ParameterFile(Section):
    format: Literal[1] = 1
    algorithm: Text | None = None
    params: dict[str, Any] = Field(default_factory=dict)


def read_parameter_file(path: Path, algorithm: str | None) -> ParameterFile:
    """The parameters may also stand at the top, without `params`. `algorithm` is what the caller means to run."""
    document = read_document(path)
    if isinstance(document, dict) and "params" not in document:
        own = {key: document.pop(key) for key in ("format", "algorithm") if key in document}
        document = {**own, "params": document}
    found = validate(ParameterFile, document, str(path))
    if algorithm and found.algorithm and algorithm != found.algorithm:
        raise InputError(f"{path} holds parameters of '{found.algorithm}', not of '{algorithm}'")
    return found
