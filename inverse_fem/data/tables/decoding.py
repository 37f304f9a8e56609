"""Decodes a text file, whatever its encoding."""

import codecs
import re
from dataclasses import dataclass
from pathlib import Path

from inverse_fem.data.reading import reading, require_file
from inverse_fem.data.tables.sizes import require_size
from inverse_fem.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16",
}  # fmt: skip
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950", "cp850", "mac_roman")


@dataclass(frozen=True)
class Text:
    """A file's characters, with plain line ends. `guessed` marks a code page that the file does not declare."""

    content: str
    encoding: str
    guessed: bool = False


def read_text(path: Path, encoding: str | None = None) -> Text:
    require_file(path)
    with reading(path, "text"):
        require_size(path, path.stat().st_size)
        raw = path.read_bytes()
    name = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), encoding) or _unmarked_utf16(raw)
    guessed = False
    try:
        content = raw.decode(name or "utf-8")
    except LookupError:
        raise InputError(f'{path}: encoding "{name}" is not known. Use one such as "utf-8" or "cp1252".') from None
    except UnicodeError as error:
        if name:
            line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(f"{path}, line {line}: this is not {name}. Set `encoding`, or save it as UTF-8.") from None
        name, guessed = _code_page(raw), True
        content = raw.decode(name, errors="replace")
    # Loggers that lose power leave padding, and DOS programs an end-of-file mark.
    content = content.rstrip("\0\x1a").replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in content:
        raise InputError(f"{path}: this is not a text file. Export it as CSV, or set `encoding` if it is text.")
    return Text(content, name or "utf-8", guessed)


def _unmarked_utf16(raw: bytes) -> str | None:
    head = raw[:4096].rstrip(b"\0")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) / 4 or min(even, odd) > len(head) / 20:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _code_page(raw: bytes) -> str:
    """Return the likeliest code page. Digits are the same in all, so only names and unit signs depend on it."""
    sample = b"\n".join([line for line in raw[: 2**20].splitlines() if not line.isascii()][:200])
    with_degrees = [page for page in _CODE_PAGES if re.search("° ?[CF]|℃|℉", sample.decode(page, errors="replace"))]
    # Statistics misjudge the few accents of a western header; words wholly outside ASCII are another script.
    if not re.search(rb"[\x80-\xff]{3}|[\x81-\x9f][\x80-\xff]", sample):
        return with_degrees[0] if with_degrees else "cp1252"
    from charset_normalizer import from_bytes

    pages = with_degrees or list(_CODE_PAGES)
    best = from_bytes(sample, cp_isolation=pages).best()
    return best.encoding if best else pages[0]
