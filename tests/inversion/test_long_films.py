"""Steps that pass over frames, and the start from a binned film."""

import numpy as np
import pytest
from support import BUMP, PLATE, bump, exact_misfit, experiment

import inverse_fem
from benchmarks.experiments import case, changed, estimate, recorded, relative_error
from inverse_fem.physics.solving import solve
from inverse_fem.physics.values.controls import Field
from inverse_fem.workflow import deciding
from inverse_fem.workflow.deriving import with_halved_steps

X, Y = np.meshgrid(np.arange(0.5, 30) / 1e3, np.arange(0.5, 20) / 1e3)
HELD = {"surface.left.temperature": 50}


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    keys, truth = changed(PLATE, {"camera.frame_rate": 24} | HELD), {"surface.faces.h": {"expr": BUMP}}
    return recorded(tmp_path_factory.mktemp("long"), keys, truth, 0.05, end=5, interval=5 / 24)


@pytest.fixture(scope="module")
def result(film):
    return estimate(film)


@pytest.mark.parametrize("h", [50, 2000])
def test_frames_that_a_step_passes_follow_the_exact_decay(film, h):
    found = experiment(film, {"surface.left": None}, need_readings=True)
    (control,) = found.controls.values()
    fields = {control.key: Field.of(control, np.full(control.grid.shape, control.link.level(h)))}
    for model, tolerance in ((found.model, 3e-4), (with_halved_steps(found).model, 1e-4)):
        instants, times, states = zip(*solve(model.given(fields)).observed(), strict=True)
        assert instants == tuple(range(121)) and times == pytest.approx(found.records.instants)
        exact = 20 + 30 * np.exp(-2 * h / (7900 * 480 * 0.0003) * np.array(times))
        assert np.array(states)[:, 0] == pytest.approx(exact, abs=30 * tolerance)
    assert len(found.model.steps) < 50


@pytest.mark.parametrize("changes", [{"surface.faces.fluid_temperature": {"expr": "20 + t"}}, {"time.step": 1}])
def test_a_changing_driver_or_a_stated_step_stops_at_every_frame(film, changes):
    assert len(experiment(film, changes, need_readings=True).model.steps) >= 120


def test_the_derivatives_hold_across_such_steps(film):
    misfit = exact_misfit(film, {"time.initial_temperature": {"value": 50, "std": 1}})
    first, second = np.random.default_rng(0).standard_normal((2, misfit.parameters.size)) * 1e-2
    ahead, behind, state = (misfit.evaluate(step * first) for step in (0.1, -0.1, 0))
    assert state.gradient @ first == pytest.approx((ahead.value - behind.value) / 0.2, rel=1e-3)
    assert first @ state.hessian(first) == pytest.approx(state.curvature(first), rel=1e-4)
    assert second @ state.hessian(first) == pytest.approx(first @ state.hessian(second), rel=1e-3)


@pytest.mark.slow
def test_they_change_neither_the_map_nor_the_heat_rates(film, result):
    every = estimate(film, {"time.step": 1 / 24})
    found, exact = (r.sample(x=X, y=Y)["faces.h"] for r in (result, every))
    assert relative_error(found, exact) < 2e-3 and relative_error(found, bump(X, Y)) < 0.02
    rates = [r.summary["surfaces"]["left"]["heat_rate"] for r in (result, every)]
    assert rates[0] == pytest.approx(rates[1], rel=2e-3)


@pytest.mark.slow
def test_a_binned_start_saves_rounds_and_leaves_no_trace(film, result, monkeypatch, tmp_path):
    monkeypatch.setattr(deciding, "_ENOUGH_PIXELS", 140)
    started = estimate(film)
    assert started.summary["iterations"] < result.summary["iterations"]
    assert not estimate(film, {"inversion.max_iterations": 1}, tmp_path).converged
    resumed = inverse_fem.estimate(case(film), tmp_path, resume=True)
    plain, *others = (r.sample(x=X, y=Y)["faces.h"] for r in (result, started, resumed))
    assert relative_error(others[0], plain) < 2e-3 and relative_error(*others) < 1e-4
