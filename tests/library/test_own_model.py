"""The inversion of models that have no mesh, against Gaussian posteriors in closed form and against MCMC."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from inverse_fem import InputError, Variable, invert

KNOTS = 15
BLUR = np.exp(-((np.linspace(0, 1, 40)[:, None] - np.linspace(0, 1, KNOTS)) ** 2) / 0.02)
DIFFERENCES = np.diff(np.eye(KNOTS), axis=0)


class Linear:
    """A sum of matrices, each times one variable."""

    def __init__(self, **matrices):
        self.matrices = matrices

    def predict(self, values):
        return sum(matrix @ np.ravel(values[name]) for name, matrix in self.matrices.items())

    sensitivity = predict

    def adjoint(self, weights):
        return {name: weights @ matrix for name, matrix in self.matrices.items()}


def field(**prior):
    return Variable(0.0, {"x": (0, 1, KNOTS)}, prior={"prior": "tikhonov", "order": 1} | prior)


def blurred(noise, seed=0):
    return BLUR @ np.sin(np.linspace(0, 4, KNOTS)) + noise * np.random.default_rng(seed).standard_normal(len(BLUR))


def assert_posterior(estimates, jacobian, precision_of_errors, prior_precision, readings, tolerance=0.02):
    covariance = np.linalg.inv(jacobian.T @ precision_of_errors @ jacobian + prior_precision)
    mean, std = covariance @ jacobian.T @ precision_of_errors @ readings, np.sqrt(covariance.diagonal())
    value, high = (np.concatenate([np.ravel(getattr(own, end)) for own in estimates]) for end in ("value", "high"))
    assert np.abs((value - mean) / std).max() < 5 * tolerance
    assert high - value == pytest.approx(1.96 * std, rel=tolerance)
    return covariance


@pytest.mark.parametrize("method", ["gauss_newton", "bfgs", "cg"])
def test_a_field_and_a_constant_with_correlated_errors_and_a_missing_reading(method):
    errors = 0.05**2 * 0.6 ** np.abs(np.subtract.outer(*[np.arange(len(BLUR))] * 2))
    tilt, kept = np.linspace(-1, 1, len(BLUR))[:, None], np.arange(len(BLUR)) != 7
    readings = blurred(0) + 0.1 * tilt[:, 0] + np.linalg.cholesky(errors) @ np.random.default_rng(1).standard_normal(40)
    variables = {"f": field(weight=20), "c": Variable(0.0, std=0.2)}
    found = invert(
        Linear(f=BLUR, c=tilt), np.where(kept, readings, np.nan), variables, covariance=errors, method=method
    )
    prior = np.diag(np.r_[np.zeros(KNOTS), 0.2**-2])
    prior[:KNOTS, :KNOTS] = 20 * DIFFERENCES.T @ DIFFERENCES
    precision = np.linalg.inv(errors[np.ix_(kept, kept)])
    covariance = assert_posterior(
        found.estimates.values(), np.hstack([BLUR, tilt])[kept], precision, prior, readings[kept]
    )
    assert found.converged and found.summary["noise_factor"] == 1
    draws = np.column_stack([own.draws(20_000, seed=3) for own in found.estimates.values()])
    scale = np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    assert np.abs((np.cov(draws.T) - covariance) / scale).max() < 0.04


@pytest.mark.parametrize("stated", [True, False])
def test_the_evidence_chooses_the_weight_and_the_noise(stated):
    readings = blurred(0.05)

    def cost(log_weight, noise):
        """Minus the log evidence among the readings, and the hyperprior: even in the prior's standard deviation."""
        prior = np.linalg.inv(np.exp(log_weight) * DIFFERENCES.T @ DIFFERENCES + np.eye(KNOTS) / (KNOTS * 30**2))
        covariance = BLUR @ prior @ BLUR.T + noise**2 * np.eye(len(BLUR))
        return (np.linalg.slogdet(covariance)[1] + readings @ np.linalg.solve(covariance, readings) + log_weight) / 2

    def best(noise):
        return minimize_scalar(cost, bounds=(-5, 10), args=(noise,))

    noise = 0.05 if stated else minimize_scalar(lambda own: best(own).fun, bounds=(0.01, 0.2)).x
    weight, found = np.exp(best(noise).x), invert(Linear(f=BLUR), readings, {"f": field()}, noise if stated else None)
    assert found.summary["regularisation"]["f"]["weight"] == pytest.approx(weight, rel=0.05)
    prior = weight * DIFFERENCES.T @ DIFFERENCES
    assert_posterior(found.estimates.values(), BLUR, np.eye(len(BLUR)) / noise**2, prior, readings, 0.03)


def test_a_noise_that_was_stated_too_low_is_refuted():
    found = invert(Linear(f=BLUR), blurred(0.05), {"f": field()}, 0.005)
    assert found.summary["noise_factor"] == pytest.approx(np.std(blurred(0.05) - blurred(0)) / 0.005, rel=0.2)


@pytest.mark.parametrize("stated", [{}, {"covariance": 1e-6 * np.eye(40)}])
def test_the_summary_gives_the_noise_that_was_found(stated):
    summary = invert(Linear(f=BLUR), blurred(0.05), {"f": field()}, **stated).summary
    assert summary["noise"] == pytest.approx(np.std(blurred(0.05) - blurred(0)), rel=0.2)
    assert (summary["noise_factor"] is None) == (not stated)


def test_the_band_of_a_field_that_keeps_its_shape_allows_for_other_shapes():
    """A ramp in time is a kink across the fitted shape. Between a few readings that shape is only a guess."""
    x, t = np.linspace(0, 1, 25), np.linspace(0, 1, 20)
    truth, sensors = np.outer(np.abs(np.sin(np.pi * x)) + 0.2, t), [2, 7, 12, 17, 22]
    rows = np.kron(np.exp(-(((x[sensors, None] - x) / 0.15) ** 2)) / 6, np.tri(20) / 5)
    readings = rows @ truth.ravel() + np.random.default_rng(0).normal(0, 0.01, len(rows))

    class Ramp:
        def predict(self, values):
            return rows @ values["f"].ravel()

        sensitivity = predict

        def adjoint(self, weights):
            return {"f": (weights @ rows).reshape(truth.shape)}

    found = invert(Ramp(), readings, {"f": Variable(0.5, {"x": (0, 1, 25), "t": (0, 1, 20)})}, 0.01)
    estimate = found.estimates["f"]
    assert found.summary["regularisation"]["f"]["prior"] == "adaptive"
    assert np.mean((estimate.low <= truth) & (truth <= estimate.high)) > 0.95


def test_the_default_prior_finds_a_step_in_a_field_of_space_and_time_given_at_nodes():
    places, truth = np.linspace(0, 2, 7), 1 + np.outer(np.ones(7), np.arange(30) > 11)
    readings = truth + 0.05 * np.random.default_rng(0).standard_normal(truth.shape)
    variable = Variable(1.0, {"x": (0, 2, 4), "t": (0, 29, 30)}, nodes={"x": places}, min=0)
    found = invert(Linear(f=np.eye(truth.size)), readings.ravel(), {"f": variable}, 0.05)
    assert [(own["kind"], own["at"]) for own in found.summary["regularisation"]["f"]["events"]] == [("jump", 12)]
    assert np.abs(found.estimates["f"].value - truth[:4]).max() < 0.04


class Quench:
    """A small body that cools by convection and radiation: dT/dt = -h(t) (T - 20) - a T⁴, in 24 explicit steps."""

    HATS = np.array([np.interp(np.linspace(0, 3, 24), np.arange(4), unit) for unit in np.eye(4)])

    def temperatures(self, h):
        T, found = 900 + 0 * h[..., 0], []
        for rate in np.moveaxis(h @ self.HATS, -1, 0):
            found.append(T := T - 0.1 * rate * (T - 20) - 2e-11 * (T + 273) ** 4)
        return np.stack(found[1::2], axis=-1)

    def predict(self, values):
        self.jacobian = self.temperatures(values["h"] + 1e-20j * np.eye(4)).imag.T / 1e-20
        return self.temperatures(values["h"])

    def sensitivity(self, change):
        return self.jacobian @ change["h"]

    def adjoint(self, weights):
        return {"h": weights @ self.jacobian}


def test_the_band_of_a_nonlinear_quench_against_metropolis():
    model, random, noise, weight = Quench(), np.random.default_rng(0), 6.0, 4.0
    readings = model.temperatures(np.array([0.5, 1.2, 0.8, 0.6])) + noise * random.standard_normal(12)
    prior = {"prior": "tikhonov", "order": 1, "weight": weight}
    h = invert(model, readings, {"h": Variable(0.2, {"t": (0, 3, 4)}, min=0, prior=prior)}, noise).estimates["h"]

    def cost(levels):
        misfit = np.sum((model.temperatures(np.exp(levels)) - readings) ** 2, axis=1) / noise**2
        return (misfit + weight * np.sum(np.diff(levels) ** 2, axis=1)) / 2

    chains, kept = np.log(0.8) + 0.05 * random.standard_normal((300, 4)), []
    for _ in range(1500):  # the steps are differences between chains (ter Braak 2006), and owe nothing to the fit
        trials = chains + 0.8 * (chains[random.permutation(300)] - chains[random.permutation(300)])
        moves = np.log(random.random(300)) < cost(chains) - cost(trials)
        kept.append(chains := np.where(moves[:, None], trials, chains))
    samples = np.exp(np.vstack(kept[500:]))
    inside = np.mean((h.low < samples) & (samples < h.high), axis=0)
    low, high = np.percentile(samples, [2.5, 97.5], axis=0)
    assert h.high[-1] > 1.5 * h.low[-1]  # wide enough for the model's curvature to count
    assert inside == pytest.approx(0.95, abs=0.025)
    assert h.high - h.low == pytest.approx(high - low, rel=0.12)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"sensitivity": lambda change: -BLUR @ change["f"]}, "f: sensitivity is not the derivative"),
        ({"adjoint": lambda weights: {"f": 2 * weights @ BLUR}}, "f: adjoint is not the transpose"),
        ({"adjoint": lambda weights: {"g": weights @ BLUR}}, "adjoint, under 'f', must return"),
        ({"sensitivity": lambda change: change["f"]}, r"sensitivity must return.*\(40,\)"),
        ({"predict": lambda values: values["f"]}, r"predict must return.*\(40,\)"),
        ({"adjoint": lambda weights: {"f": object()}}, "It gave object"),
    ],
)
def test_a_wrong_model_is_refused(fault, message):
    model = Linear(f=BLUR)
    model.sensitivity = Linear(f=BLUR).predict
    vars(model).update(fault)
    with pytest.raises(InputError, match=message):
        invert(model, blurred(0.05), {"f": field()}, 0.05)


@pytest.mark.parametrize(
    ("variable", "keys", "message"),
    [
        (Variable(0.0, min=0), {}, "between min and max"),
        (Variable(1.0, {"u": (0, 1, 5)}), {}, "'u' cannot stand there"),
        (Variable(1.0, {"t": (0, 1, 5), "x": (0, 1, 3)}), {}, "'t' cannot stand there"),
        (Variable(1.0, {"x": (1, 0, 5)}), {}, "first, last, number"),
        (Variable(1.0, {"x": (0, 1, 5)}, nodes={"y": [0.5]}), {}, "nodes"),
        (Variable(1.0, nodes={"x": [0.5]}), {}, "give knots too"),
        (Variable(np.ones(5), {"x": (0, 1, 5)}), {}, "give one number"),
        (Variable(1.0, scale="log"), {}, "set min=0"),
        (Variable(1.0, {"x": (0, 1, 5)}, nodes=np.array([[0.5, 0, 0], [3, 0, 0]])), {}, "beyond its knots along x"),
        (Variable(1.0, {"x": (0, 1, 5)}, nodes={"x": [0.5, 3]}), {}, "beyond its knots"),
        (Variable(1.0, {"x": (0, 1, 5)}, prior="smoth"), {}, "Did you mean 'smooth'"),
        (Variable(1.0, {"x": (0, 1, 9000)}), {}, "over the limit"),
        (field(), {"noise": -1}, "noise above 0"),
        (field(), {"noise": [1, 2]}, "noise above 0"),
        (field(), {"covariance": -np.eye(40)}, "positive definite"),
        (field(), {"method": "newton"}, "choose the method"),
    ],
)
def test_bad_input_gets_a_message(variable, keys, message):
    with pytest.raises(InputError, match=message):
        invert(Linear(f=BLUR), blurred(0.05), {"f": variable}, **keys)
