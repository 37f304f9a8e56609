"""Helps every reader to report a missing or damaged file in one message, and to pass on a library's warnings."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path

from inverse_fem.case.in_memory import InMemory
from inverse_fem.errors import InputError, suggest


@contextmanager
def reading(path: Path, form: str) -> Iterator[None]:
    """Report whatever a format's library raises for a damaged file as one message."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except PermissionError as error:
        raise InputError(f"{path}: no permission to read it. Close it in other programs, or copy it.") from error
    except Exception as error:  # each library has its own, unrelated types
        reason = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(f"{path}: cannot be read as {form} ({reason}). Export or copy it again.") from error


def require_file(path: Path) -> None:
    """Refuse a path that is a folder or does not exist, and suggest a file of a similar name."""
    if isinstance(path, InMemory):
        return
    with reading(path, "a file"):
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        if not path.exists():
            others = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
            hint = suggest(path.name, others) if others else "Paths are relative to the case file."
            raise InputError(f"{path}: no such file. {hint}")


@contextmanager
def library_messages(library: str) -> Iterator[dict[str, int]]:
    """Gather what a library logs or warns of, in place of printing it. The caller must pass it on to the user.

    Once the block has ended, the dict holds each message with its level, such as `logging.WARNING`.
    """
    messages: dict[str, int] = {}
    handler = BufferingHandler(sys.maxsize)
    names = [library, *(name for name in logging.root.manager.loggerDict if name.startswith(f"{library}."))]
    saved = [(logger, logger.handlers, logger.level, logger.propagate) for logger in map(logging.getLogger, names)]
    for logger, *_ in saved:
        logger.handlers, logger.propagate = [handler], False
        logger.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield messages
    finally:
        for logger, handlers, level, propagate in saved:
            logger.handlers, logger.propagate = handlers, propagate
            logger.setLevel(level)
    about_data = (own for own in caught if issubclass(own.category, UserWarning | RuntimeWarning))
    messages |= {str(own.message): logging.WARNING for own in about_data}
    messages |= {record.getMessage(): record.levelno for record in handler.buffer}


def quoted_warnings(library: str, messages: list[str]) -> list[str]:
    """Word a library's messages as one warning for the user, or as none if there are none."""
    shown = "; ".join(" ".join(message.split())[:200].rstrip(".") for message in messages[:3])
    more = f", and {len(messages) - 3} more" * (len(messages) > 3)
    return [f'{library} warned as it read the file: "{shown}"{more}. Check that the file is whole.'] * bool(messages)
