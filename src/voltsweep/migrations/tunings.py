"""What the releases kept in a tuning's folder, and the ledger keeps now. The folder is left as it is."""

import json
import warnings
from pathlib import Path
from typing import Any

from voltsweep.errors import VoltsweepWarning

_DOCUMENTS = {"identity": ".identity.json", "proposals": "proposals.json"}
_FILES = ("tuning.json", "best.yaml", "optuna.log")


def documents_of(folder: Path) -> dict[str, Any]:
    texts = {name: _text(folder / file) for name, file in _DOCUMENTS.items()}
    return {name: json.loads(text) for name, text in texts.items() if text is not None}


def files_of(folder: Path) -> dict[str, str]:
    return {name: text for name in _FILES if (text := _text(folder / name)) is not None}


def _text(path: Path) -> str | None:
    try:
        text = path.read_bytes().decode()
        if path.suffix == ".json" and not isinstance(json.loads(text), dict):
            raise ValueError
    except FileNotFoundError:
        return None
    except ValueError:
        message = f"{path} is damaged, so the tuning goes on from its runs in the ledger and may recommend otherwise"
        warnings.warn(message, VoltsweepWarning, stacklevel=1)
        return None
    return text
