"""The compiled stepper against PETSc's, which takes one stage at a time and shares none of its algebra."""

import numpy as np
import pytest
from support import STEEL, experiment

from inverse_fem.physics.banded.trajectory import BandedTrajectory
from inverse_fem.physics.direct import Model
from inverse_fem.physics.solving import solve
from inverse_fem.physics.stepwise import StepwiseTrajectory
from inverse_fem.physics.values.controls import Field


@pytest.mark.parametrize("scheme", ["sdirk2", "crank_nicolson"])
@pytest.mark.parametrize("conductivity", [15, {"expr": "15 + 0.05*T"}])
def test_both_give_the_same_temperatures_sensitivities_and_gradients_on_a_plane_mesh(scheme, conductivity):
    keys = {
        "geometry": {"kind": "tube", "inner_radius": 0.01, "outer_radius": 0.014, "symmetry": "half"},
        "material": STEEL | {"conductivity": conductivity},
        "time": {"initial_temperature": 200, "end": 3, "interval": 0.25, "scheme": scheme},
        "surface": {
            "inner": {"temperature": {"expr": "200 - 10*t"}},
            "outer": {"h": {"unknown": ["phi", "t"], "resolution": {"phi": 60, "t": 1}}, "fluid_temperature": 20},
        },
        "measurements": {"sensors": [{"name": "TC", "r": 0.012, "phi": 90}]},
        "mesh": {"size": 0.003},
    }
    found, random = experiment(keys), np.random.default_rng(0)
    ((key, control),) = found.controls.items()
    levels, direction = (Field.of(control, random.uniform(0.2, 1, control.grid.shape)) for _ in range(2))
    model = Model(found.model.balance, found.model.steps, {}).given({key: levels})  # solved to round-off
    weights = random.standard_normal((len(model.moments), model.space.size))

    def outcomes(trajectory):
        states = np.vstack([stretch.state for stretch in trajectory.stretches()])
        changes = np.vstack([own for _, (own,) in trajectory.sensitivity([{key: direction.levels}])])
        return states, changes, trajectory.adjoint(lambda stretch, _: weights[stretch.moments].copy()).of(control)

    compiled = solve(model)
    assert isinstance(compiled, BandedTrajectory)
    for own, expected in zip(outcomes(compiled), outcomes(StepwiseTrajectory(model)), strict=True):
        assert np.ptp(expected) > 1
        np.testing.assert_allclose(own, expected, atol=1e-7 * np.abs(expected).max())
