"""Passes the user's `solver.petsc` options to PETSc, and reports any that it rejects in one message."""

import itertools
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from inverse_fem.errors import InputError, SolveError
from inverse_fem.runtime.stack import PETSc

_TAKES_A_VIEWER = re.compile(r"monitor|view|converged_reason")
_OPTIMISERS = (
    "nls", "ntr", "ntl", "lmvm", "cg", "bnls", "bntr", "bntl", "blmvm", "bncg", "bqnls", "bqnkls", "bqnktr",
    "bqnktl", "tron",
)  # fmt: skip
_REFINEMENTS = 12
_ROUND_OFF = 1e-13
"""The residual that even a direct solve may leave, as a fraction of |A| |x|."""
_prefixes = itertools.count()


def users_options(given: Mapping[str, Any], optimiser: bool) -> dict[str, Any]:
    """Return the user's options for TAO, or else those for the linear solver. A flag has the value None."""
    options = {}
    for written, value in given.items():
        key, word = written.strip().lstrip("-").lower(), str(value).lower()
        if not re.fullmatch(r"[a-z]\w{0,200}", key, re.ASCII):
            raise InputError(f"solver.petsc: '{written:.60}' is no option's name. Write one as ksp_type = \"cg\".")
        # To a monitor, true and false would be the names of viewers.
        if key.startswith("tao_") == optimiser and not (word == "false" and _TAKES_A_VIEWER.search(key)):
            options[key] = None if word in ("true", "") else word if word == "false" else value
    if options.get("tao_type", _OPTIMISERS[0]) not in _OPTIMISERS:  # the others need callbacks, and crash without
        raise InputError(f"solver.petsc.tao_type does not suit this problem. Choose from: {', '.join(_OPTIMISERS)}.")
    return options


def configure(solver: Any, defaults: Mapping[str, Any], users: Mapping[str, Any]) -> None:
    """Set a solver's options, under a prefix of its own so that no other solver sees them."""
    solver.setOptionsPrefix(f"solver{next(_prefixes)}_")
    database = PETSc.Options(solver.getOptionsPrefix())
    for key, value in {**defaults, **users}.items():
        database[key] = value
    for key in defaults:
        database.hasName(key)  # marks it as used, or PETSc warns at the end of a run that solved nothing
    with blaming(users):
        solver.setFromOptions()


@contextmanager
def in_force(defaults: Mapping[str, Any], users: Mapping[str, Any]) -> Iterator[None]:
    """Set options for the length of a block, without a prefix, which TAO does not pass on to all its parts."""
    database, options = PETSc.Options(), {**defaults, **users}
    added = [key for key in options if key in users or not database.hasName(key)]
    for key in added:
        database[key] = options[key]
    try:
        yield
    finally:
        for key in added:
            del database[key]


@contextmanager
def blaming(users: Mapping[str, Any]) -> Iterator[None]:
    """Report a PETSc error as a fault of the user's options, some of which it reads only as it sets up or solves.

    An exception from one of our own callbacks passes through unchanged.
    """
    try:
        yield
    except PETSc.Error as error:
        if error.__cause__ or not users:
            raise (error.__cause__ or error) from None
        lines = (line.partition("] ")[2].strip() for line in str(error).splitlines()[1:])
        reason = " ".join(line for line in lines if not re.search(r"\(\) at |https:|^Argument", line))
        raise InputError(
            f"solver.petsc: PETSc refuses it ({reason[:300].rstrip('.')}). Correct or remove {', '.join(users)}."
        ) from None


def solve_checked(
    matrix: Any, solve: Callable[[], None], right: Any, left: Any, transpose: bool, rtol: float, atol: float
) -> None:
    """Solve with a user's solver and iterative refinement, until the true residual is within tolerance.

    `solve` puts into `left` its solution for the right-hand side in `right`.
    """
    load, solution, previous = right.copy(), left.duplicate(), right.norm()
    solution.zeroEntries()
    allowed = max(rtol * previous, atol)
    for _ in range(_REFINEMENTS):
        solve()
        solution.axpy(1.0, left)
        (matrix.multTranspose if transpose else matrix.mult)(solution, right)
        right.aypx(-1.0, load)
        residual = right.norm()
        if residual <= allowed or residual <= _ROUND_OFF * matrix.norm(PETSc.NormType.INFINITY) * solution.norm():
            solution.copy(left)
            return
        if not residual < previous / 2:
            break
        previous = residual
    raise SolveError(
        f"solver.petsc: this solver leaves {residual / load.norm():.2g} of the load unbalanced, so the temperatures "
        'would be wrong. Tighten its tolerance, use "preonly" only with pc_type = "lu", or remove the options.'
    )
