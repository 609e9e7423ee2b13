"""Read a file within the size limit, decode it whichever editor saved it, and replace one whole or not at all."""

import codecs
import contextlib
import errno
import os
import re
import shutil
import unicodedata
import uuid
import warnings
from collections.abc import Iterable
from pathlib import Path

from voltsweep.errors import InputError, VoltsweepWarning, suggest
from voltsweep.model.limits import MAX_FILE_BYTES

_FORMULA_STARTS = ("=", "+", "-", "@")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = "cp1252"
_CODE_PAGES = [_WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"]
# The letters beyond ASCII of each language, by the code page that Windows uses for it.
_ALPHABETS = {
    _WESTERN: ("àâæçéèêëîïôœùûüÿ", "äöüßéè", "áéíóúüñ", "áâãàçéêíóôõú", "àèéìòù", "åæøäöé", "áéíóúýþðæö"),
    "cp1250": ("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "čćđšž", "ăâîşţ"),
    "cp1254": ("âçğıi̇îöşûü",),
    "cp1253": ("αβγδεζηθικλμνξοπρςστυφχψωάέήίόύώϊϋ",),
    "cp1251": ("абвгдеёжзийклмнопрстуфхцчшщъыьэюяґєіїўђјљњћџ",),
    "cp1257": ("ąčęėįšųūž", "āčēģīķļņšūž"),
}
_NO_SUCH_WORD = re.compile(
    "[À-ž]{5}"  # accented letters only
    "|[A-Za-z][Ά-ӿ]|[Ά-ӿ][A-Za-z]"  # two scripts
    "|[ά-ώа-џ][Ά-ΫЀ-Я]"  # a capital inside
    "|ς[α-ω]|^[Α-Ω]?[α-ω]{4,}$",  # Greek with a final sigma inside, or with no accent
    re.MULTILINE,
)
_FOREIGN_WORD = re.compile(rb"[A-Za-z]{0,30}(?:[\x80-\xff][@-~]?[A-Za-z]*)+")
_EVERYDAY_SIGNS = "\xa0°€£§²³µ·–—‘’“”„«»…½¼×"
_SAVE_AS_UTF8 = "save the file as UTF-8"


class DiskFullError(InputError):
    def __init__(self, path: Path, cause: OSError) -> None:
        super().__init__(f"{path}: it cannot be written ({_reason(cause)}). Make room, or choose another place.")
        self.cause = cause


def read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder; name a file in it")
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > MAX_FILE_BYTES
            content = b"" if too_large else file.read(MAX_FILE_BYTES + 1)  # a pipe has no size
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. {_nearest_file(path)}") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: it cannot be read ({_reason(error)})") from None
    if too_large or len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path}: the file is larger than the limit of {MAX_FILE_BYTES // 10**6} MB; split it")
    return content


def _nearest_file(path: Path) -> str:
    with contextlib.suppress(OSError):
        hint = suggest(path.name, os.listdir(path.parent))
        if hint.startswith("Did you mean"):
            return hint
    return f"Check the name; it was looked for in {path.absolute().parent}."


def _reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).lower()


def require_writable(path: Path) -> None:
    """Refuse a path that `replace_file` would fail on. Nothing is written."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder; name a file in it")
        folder = next(parent for parent in path.resolve().parents if parent.exists())
    except (OSError, RuntimeError) as error:
        raise InputError(f"{path}: it cannot be written ({_reason(error)})") from None
    if not folder.is_dir():
        raise InputError(f"{path}: {folder} is a file, not a folder; choose another place")
    if not os.access(folder, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise InputError(f"{path}: it cannot be written (permission denied); choose another place")


def replace_file(path: Path, content: str | bytes | Iterable[bytes]) -> None:
    """Write beside the file and then rename, so that a failure leaves the old one. Missing folders are made."""
    pieces = [content.encode()] if isinstance(content, str) else [content] if isinstance(content, bytes) else content
    try:
        if path.exists() and not path.is_file() and not path.is_dir():  # a pipe or a device must stay what it is
            with path.open("wb") as file:
                file.writelines(pieces)
            return
        require_writable(path)
        _write_and_rename(path.resolve(), pieces)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise DiskFullError(path, error) from None
        raise InputError(
            f"{path}: it cannot be written ({_reason(error)}). Close it in other programs, or choose another place."
        ) from None


def _write_and_rename(target: Path, pieces: Iterable[bytes]) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            file.writelines(pieces)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def spreadsheet_text(text: str) -> str:
    """Text for a CSV cell. An apostrophe goes before what a spreadsheet would run as a formula."""
    is_formula = text.startswith(("\t", "\r")) or text.lstrip().startswith(_FORMULA_STARTS)
    return f"'{text}" if is_formula else text


_CODE_PAGES += ["cp932", "gb18030", "cp949", "cp950", "cp850", "mac_roman"]


def decode(content: bytes, path: Path, encoding: str | None = None) -> str:
    """The text, with every line end as a newline. A code page that had to be guessed is named in a warning."""
    encoding = _marked(content) or encoding or _unmarked(content, path)
    try:
        text = content.decode(encoding)
    except LookupError:
        raise InputError(f"{path}: there is no encoding '{encoding}'; try utf-8 or cp1252") from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{path}, line {line}: this is not {encoding} text; {_SAVE_AS_UTF8}") from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")  # DOS editors end a file with Ctrl-Z
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file, or it is damaged; {_SAVE_AS_UTF8}")
    return re.sub(r"\r+\n?" if "\r\r\n" in text else r"\r\n?", "\n", text)


def _marked(content: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)


def _unmarked(content: bytes, path: Path) -> str:
    even, odd = content[0:4096:2], content[1:4096:2]
    for high_bytes, low_bytes, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high_bytes.count(0) > len(high_bytes) / 3 > 4 * low_bytes.count(0):
            return encoding
    if _read_as(content, "utf-8") is not None:
        return "utf-8"
    if b"\0" in content:
        raise InputError(f"{path}: this is not a text file, or it is damaged; {_SAVE_AS_UTF8}")
    return _guess_code_page(content, path)


def _read_as(content: bytes, encoding: str) -> str | None:
    try:
        return content.decode(encoding)
    except UnicodeError:
        return None


def _guess_code_page(content: bytes, path: Path) -> str:
    lines = [line for line in content.splitlines() if not line.isascii()][:500]
    words = [word for line in lines for word in _FOREIGN_WORD.findall(line)][:2000]
    sample = b"\n".join(words)
    as_utf8 = [sign for sign in sample.decode("utf-8", errors="replace") if not sign.isascii()]
    if as_utf8.count("\ufffd") * 2 <= len(as_utf8):
        return "utf-8"  # for the most part, so that decoding names the line that is not
    encoding = _by_alphabet(sample) or (_WESTERN if _looks_western(words) else _likeliest_code_page(sample))
    if _read_as(content, encoding) is None:
        return "utf-8"
    example = words[0][:40].decode(encoding, errors="replace")
    warnings.warn(
        f"{path} is not UTF-8, and was read as {encoding}, which gives {example!r}. If that is wrong, {_SAVE_AS_UTF8}.",
        VoltsweepWarning,
        stacklevel=2,
    )
    return encoding


def _by_alphabet(sample: bytes) -> str | None:
    """A few short names are too little for a statistical guess, but mostly fit the letters of one language."""
    for encoding, alphabets in _ALPHABETS.items():
        text = _read_as(sample, encoding)
        if text is None or _NO_SUCH_WORD.search(text):
            continue
        letters = {sign for sign in text.lower() if not sign.isascii()}
        if any(letters <= set(alphabet) for alphabet in alphabets):
            return encoding
    return "cp932" if re.search("[ぁ-ヺ]{2}", _read_as(sample, "cp932") or "") else None


def _looks_western(words: list[bytes]) -> bool:
    for word in words:
        text = _read_as(word, _WESTERN)
        if text is None or re.search(r"[À-ÿ]{4}|[£²³µ½¼][^\W\d]{2}|[a-z][£³¼½][a-z]", text):
            return False
        if any(not unicodedata.category(sign).startswith("L") and sign not in _EVERYDAY_SIGNS for sign in text):
            return False
    return True


def _likeliest_code_page(sample: bytes) -> str:
    from charset_normalizer import from_bytes

    match = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return match.encoding if match else _WESTERN
