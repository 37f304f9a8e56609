"""Calls a user's function for its UFL form, and checks what it gives."""

from collections.abc import Iterable, Mapping
from typing import Any

from inverse_fem.case.extensions import Term
from inverse_fem.errors import InputError, RunError
from inverse_fem.physics.assembled import Assembled, Coefficient
from inverse_fem.physics.assembly.binding import Binder, Patch
from inverse_fem.physics.elements.measures import Measures, Piece
from inverse_fem.runtime.stack import ufl


def user_term(
    binder: Binder, key: str, term: Term, named: Mapping[str, list[Piece]]
) -> tuple[Assembled, dict[str, Patch]]:
    """Returns the term, and the patch over which it and each of its coefficients is integrated, by dotted key."""
    space = binder.space
    measures = Measures(space.domain, space.order, named)
    temperature, fields = space.function(0.0, "T"), {name: space.function(0.0, name) for name in term.coefficients}
    try:
        form = term.form(temperature, space.test, measures, **fields)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    except Exception as error:  # the user's own code may raise anything
        raise InputError(
            f"{key}: its function failed ({type(error).__name__}: {error}). It is called as form(T, v, measures"
            f"{''.join(f', {name}=...' for name in fields)}) with UFL symbols, which need UFL's functions, not NumPy's."
        ) from error
    _require_sound(key, form, space.test, measures, [temperature, *fields.values()])

    def patch_of(integrals: Iterable[Any]) -> Patch:
        pieces = (measures.pieces[number - 1] for number in sorted({own.subdomain_id() for own in integrals}))
        return binder.patch(list({id(piece): piece for piece in pieces}.values()))

    coefficients, patches = [], {key: patch_of(form.integrals())}
    for name, field in fields.items():
        if not (acting := [i for i in form.integrals() if field in ufl.algorithms.extract_coefficients(i)]):
            raise InputError(f"{key}: the form does not use its coefficient '{name}'. Use it, or remove it.")
        patch = patches[f"{key}.{name}"] = patch_of(acting)
        value = binder.input(f"{key}.{name}", term.coefficients[name], term.kind(name), patch)
        coefficients.append(Coefficient(field, patch.nodes, value))
    try:
        return Assembled(space, form, temperature, coefficients), patches
    except (InputError, RunError):
        raise
    except Exception as error:  # UFL raises many types
        raise InputError(f"{key}: UFL cannot differentiate this form ({error}). Write it another way.") from error


def _require_sound(key: str, form: Any, test: Any, measures: Measures, fields: list[Any]) -> None:
    example = 'as in h * (T - 20) * v * measures["front"]'
    if not isinstance(form, ufl.Form) or form.empty():
        raise InputError(
            f"{key}: its function gave {type(form).__name__}, not a UFL form. Return integrals, {example}."
        )
    if any(integral.subdomain_id() not in range(1, len(measures.pieces) + 1) for integral in form.integrals()):
        raise InputError(f"{key}: ufl.dx and ufl.ds do not know the body's thickness or axis. Use measures, {example}.")
    try:
        expanded = ufl.algorithms.expand_derivatives(form)
        if list(ufl.algorithms.extract_arguments(expanded)) != [test]:
            raise ValueError
        ufl.algorithms.check_arities.check_form_arity(expanded, (test,))
    except (ValueError, ufl.algorithms.check_arities.ArityMismatch):
        raise InputError(
            f"{key}: the form is not linear in the test function. Every integral must hold v once, {example}."
        ) from None
    if any(field.ufl_function_space() != test.ufl_function_space() for field in set(form.coefficients()) - set(fields)):
        raise InputError(f"{key}: the form holds a field from another mesh. Give that field as a coefficient.")
