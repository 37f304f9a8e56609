"""Rewrites a Gmsh script so that it can run inside this process, without exiting, saving or renumbering its lines."""

import re
from pathlib import Path

from inverse_fem.data.tables.decoding import read_text
from inverse_fem.errors import InputError

_DEEPEST = 20
_STRING = r"""(?:"[^"\n]*"|'[^'\n]*')"""
_STRING_OR_COMMENT = re.compile(rf"({_STRING})|//[^\n]*|/\*.*?\*/", re.DOTALL)
# Strings come first, so that the words inside them are passed over.
_COMMAND = re.compile(
    rf"{_STRING}|(?<![\w.])(?:(?P<exit>Exit)\b[^;]*;"
    rf"|(?P<output>Save|Print|Draw|Sleep)\b(?!\.|\s*=)(?:{_STRING}|[^;])*+;"
    rf"|(?P<reads>(?:Include|Merge|ShapeFromFile)[\s(]*)(?P<file>{_STRING})(?P<end>[\s)]*;?))"
)
_LAYS_OUT_CELLS = re.compile(r"\b(?:Transfinite|Layers|RefineMesh|RecombineMesh|Plugin)\b")


def rewritten_script(path: Path, scratch: Path) -> tuple[Path, bool]:
    """Write the rewritten script to `scratch`. Return its path, and whether it fixes its cells whatever the size."""
    text = _text(path.absolute(), 0)
    for neighbour in path.absolute().parent.iterdir():  # for a name that the script puts together itself
        if neighbour.name != path.name:
            (scratch / neighbour.name).symlink_to(neighbour)
    (scratch / path.name).write_text(text + "\n", encoding="utf-8")  # Gmsh drops a last line that has no end
    return scratch / path.name, bool(_LAYS_OUT_CELLS.search(re.sub(_STRING, "", text)))


def _text(path: Path, depth: int) -> str:
    if depth > _DEEPEST:
        raise InputError(f"{path.name} includes itself. Remove that line.")

    def replacement(match: re.Match[str]) -> str:
        if match["exit"] or match["output"]:
            return "Abort;" * bool(match["exit"]) + _blank(match[0])  # Abort ends the script, and Exit the process
        if not match["reads"]:
            return match[0]
        file = path.parent / match["file"][1:-1]
        if not file.is_file():
            raise InputError(f"{path.name} reads {match['file'][1:-1]}, which is not there. Correct its path.")
        if match["reads"].startswith("Include") or file.suffix.lower() == ".geo":
            return _text(file, depth + 1).replace("\n", " ") + _blank(match[0])
        return f'{match["reads"]}"{file}"{match["end"]}'

    bare = _STRING_OR_COMMENT.sub(lambda match: match[1] or _blank(match[0]), read_text(path).content)
    return _COMMAND.sub(replacement, bare)


def _blank(text: str) -> str:
    return " " + "\n" * text.count("\n")
