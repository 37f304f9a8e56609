"""The moves that are found with no Jacobian, against least squares on a whole one."""

from types import SimpleNamespace

import numpy as np
import pytest
from support import exact_misfit, filmed_plate

from inverse_fem.heat.readings.table import Table
from inverse_fem.heat.refits import refits


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    """A state with a coarse map, its prior's deviations, its whitened Jacobian, and each reading's weight."""
    coarse = {"surface.faces.h": {"unknown": ["x", "y"], "resolution": {"x": 0.012, "y": 0.012}}}
    misfit = exact_misfit(filmed_plate(tmp_path_factory.mktemp("film")), coarse)
    deviations = misfit.parameters.deviations(misfit.parameters.first_settings())
    state = misfit.evaluate(0.01 * np.cos(np.arange(len(deviations))))
    weights = np.tile(state.readings.pixels.weights, len(state.readings.times))
    columns = [weights * flat(state, state.response(unit)) for unit in np.diag(deviations)]
    return state, deviations, np.transpose(columns), weights


def flat(state, table):
    return np.concatenate([table.pixels[instant] for instant in range(len(state.readings.times))])


def test_the_moves_are_those_of_least_squares_and_like_changes_cost_nothing(problem):
    state, deviations, jacobian, weights = problem
    random, times = np.random.default_rng(0), state.readings.times
    precision = np.eye(len(deviations)) + jacobian.T @ jacobian
    errors = np.exp(random.uniform(-0.3, 0.3, len(deviations)))  # of the preconditioner
    values, vectors = np.linalg.eigh(precision)
    posterior = SimpleNamespace(covariance=lambda load: vectors @ (errors / values * (load @ vectors)))
    waves = [np.outer(times, np.sin(0.01 * n * state.readings.pixels.numbers)) for n in (1, 7)]

    def solved(films):
        before = state.model.solves["adjoint"]
        found = refits(state, posterior, deviations, [Table(0 * state.predicted, list(own)) for own in films], 0)
        return found, state.model.solves["adjoint"] - before

    films = [*waves, 3 * waves[0], waves[0] - waves[1], 0 * waves[0]]
    (moves, left), adjoints = solved(films)
    exact = np.linalg.solve(precision, jacobian.T @ (weights * np.reshape(films, (len(films), -1))).T).T
    assert np.sum((moves - exact) @ precision * (moves - exact)) < 0.05**2 * np.sum(exact @ precision * exact)
    for film, move, own in zip(films, moves, left, strict=True):
        assert flat(state, own) == pytest.approx(jacobian @ move / weights - film.ravel(), abs=1e-6)
    assert adjoints <= solved(waves)[1] + 2


def test_a_doubted_preconditioner_is_given_more_rounds(problem):
    state, deviations, jacobian, weights = problem
    precision = np.eye(len(deviations)) + jacobian.T @ jacobian
    values, vectors = np.linalg.eigh(precision)
    errors = np.exp(np.random.default_rng(0).uniform(-1.5, 1.5, len(deviations)))
    posterior = SimpleNamespace(covariance=lambda load: vectors @ (errors / values * (load @ vectors)))
    film = 0.002 * np.outer(state.readings.times, np.sin(0.01 * state.readings.pixels.numbers))
    exact = np.linalg.solve(precision, jacobian.T @ (weights * film.ravel()))
    change = Table(0 * state.predicted, list(film))
    trusting, doubting = (refits(state, posterior, deviations, [change], 1e4, own).moves[0] for own in (False, True))
    assert (doubting - exact) @ precision @ (doubting - exact) < 1 < (trusting - exact) @ precision @ (trusting - exact)


def test_the_whole_hessian_brings_the_adjoint_s_gradient(problem):
    state, deviations, jacobian, _ = problem
    other = state.moved(state.point).with_noise(2.0)
    before, hessian = state.model.solves["adjoint"], other.whole_hessian() * np.outer(deviations, deviations)
    gradient = other.gradient
    assert state.model.solves["adjoint"] == before
    assert hessian == pytest.approx(jacobian.T @ jacobian / 4, abs=1e-8 * hessian.max())
    assert gradient == pytest.approx(state.gradient / 4, abs=1e-7 * np.abs(gradient).max())
