"""Turns a failure in the optional work after a fit into a warning, so that the finished fit is never lost to it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from inverse_fem.errors import InputError, RunError, describe
from inverse_fem.runtime.parallel import Comm


@contextmanager
def failure_as_warning(warnings: list[str], consequence: str, comm: Comm | None = None) -> Iterator[None]:
    """Add any failure of the block to `warnings`, after the words `consequence`. Give `comm` if the block uses it.

    The product's own errors are raised on every rank. Any other may strike one rank while the rest wait for it in a
    collective call, so among several ranks it must still end the run.
    """
    try:
        yield
    except Exception as error:
        if comm is not None and comm.size > 1 and not isinstance(error, InputError | RunError):
            raise
        warnings.append(f"{consequence}: {describe(error)}")


def run_checks(comm: Comm, *checks: Iterable[str]) -> list[str]:
    """Run generators of warnings in turn, and return the warnings. A check that fails does not stop the others."""
    warnings: list[str] = []
    for check in checks:
        with failure_as_warning(warnings, "One of the checks of the result could not be made", comm):
            warnings.extend(check)
    return warnings
