"""Takes enough from the top of a file to get past any titles and settings, and well into the data."""

from collections.abc import Callable, Iterator
from itertools import islice

from inverse_fem import limits

_FIRST, _STRIDE = 1100, 100


def leading[T](lines: Iterator[T], text_of: Callable[[T], str], at_least: int = 0) -> list[T]:
    """Take lines until nearly all of the last hundred hold more digits than letters, or the limit is reached."""
    taken = list(islice(lines, max(_FIRST, at_least + _STRIDE)))
    while len(taken) < limits.PREAMBLE_ROWS + _STRIDE:
        numeric = sum(_is_numeric(text_of(line)[:400]) for line in taken[-_STRIDE:])
        if numeric > 0.8 * _STRIDE or not (more := list(islice(lines, _STRIDE))):
            break
        taken += more
    return taken


def _is_numeric(text: str) -> bool:
    """Tell whether a line is mostly digits, or begins with a number, since data may end in a long remark."""
    return text.lstrip(' \t"-+')[:1].isdigit() or sum(map(str.isdigit, text)) > 2 * sum(map(str.isalpha, text))
