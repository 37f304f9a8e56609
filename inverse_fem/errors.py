"""The failures that are reported as one message, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Something the user gave is wrong; the message names the place and the remedy."""


class RunError(RuntimeError):
    """The input is sound but the work cannot be done: a solver fails or the installation lacks something."""


class SolveError(RunError):
    """The direct problem has no solution that the solvers can find."""


def describe(error: Exception) -> str:
    """Return any failure as one sentence, with the type of one that is not the product's own."""
    text = " ".join(str(error).split())
    if not isinstance(error, InputError | RunError):
        text = f"{type(error).__name__}: {text[:300]}".removesuffix(": ")
    return text.removesuffix(".") + "."


def suggest(name: str, valid: Iterable[str]) -> str:
    """A sentence that offers the nearest valid name, or else lists them."""
    by_folded = {choice.casefold(): choice for choice in valid}
    if close := get_close_matches(name.casefold(), by_folded, n=1):
        return f"Did you mean '{by_folded[close[0]]}'?"
    names = list(by_folded.values())
    return "Choose from: " + ", ".join(names[:30]) + (", ..." if len(names) > 30 else ".")
