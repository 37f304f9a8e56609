"""Reads a TOML case file, applies overrides of its keys, and validates the result as a `Case`."""

import codecs
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from inverse_fem import limits
from inverse_fem.case.base import errors_at
from inverse_fem.case.schema import FORMAT, Case, case_file
from inverse_fem.errors import InputError


def load_case(path: str | Path, overrides: Mapping[str, Any] | None = None) -> Case:
    """Read a case file. `overrides` replaces keys by their dotted names, as `--set` does."""
    path = Path(path)
    keys = read_toml(path)
    for key, value in (overrides or {}).items():
        _replace(keys, key, value)
    if "format" not in keys:
        raise InputError(f"{path}: format: this key is missing. Start the file with: format = {FORMAT}")
    with errors_at(str(path), instead_of="Case: "):
        case = Case(**keys)
    case._file = path.parent.resolve() / path.name
    return case


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file in UTF-8 or UTF-16, and report any fault as an `InputError` that names the file."""
    try:
        if path.stat().st_size > limits.CASE_BYTES:
            raise InputError(f"{path}: over {limits.CASE_BYTES >> 20} MB, so not a case file. Check the name.")
        raw = path.read_bytes()
        text = raw.decode("utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the path of a case file.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: the text is not UTF-8. Save the file as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f'{path}: not valid TOML: {error}. Values with a unit go in quotes ("8 mm"), and paths use /.'
        ) from None


def parse_override(text: str) -> tuple[str, Any]:
    """Split `dotted.key=VALUE` into the key and the value, which is read as TOML or else as a plain string."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text}: write it as dotted.key=VALUE.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return key.strip(), value.strip()


@contextmanager
def naming_the_file(case: Case) -> Iterator[None]:
    """Prefix the case file's name to any `InputError` that is raised within the `with` block."""
    try:
        yield
    except InputError as error:
        path = case_file(case)
        if path is None or str(error).startswith(str(_short(path))):
            raise
        # Data files lie beside the case, whose folder need not be said twice.
        raise InputError(f"{_short(path)}: {str(error).replace(f'{path.parent}/', '')}") from None


def _short(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def _replace(keys: dict[str, Any], dotted: str, value: Any) -> None:
    """Set a dotted key in nested tables. A number in the key picks an item of a list, counting from 1."""
    *parents, last = dotted.split(".")
    table: Any = keys
    for step in parents:
        if isinstance(table, list) and step.isdigit() and 1 <= int(step) <= len(table):
            table = table[int(step) - 1]
        elif isinstance(table, dict):
            table = table.setdefault(step, {})
        else:
            break
    if not isinstance(table, dict):
        raise InputError(f"--set {dotted}: '{'.'.join(parents)}' is not a table of keys. Set it as a whole.")
    table[last] = value
