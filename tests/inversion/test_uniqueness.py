"""Whether the readings determine the unknowns is judged at the optimum, and not at the first guess."""

import numpy as np
import pytest
from scipy.constants import Stefan_Boltzmann, zero_Celsius
from scipy.integrate import solve_ivp
from support import STEEL

from benchmarks.experiments import estimate, write_log
from inverse_fem import InputError

THICKNESS, ROOM, CELLS = 0.002, 20.0, 20
TRUTH = {"h": 25.0, "flux": 30_000.0, "emissivity": 0.7}
UNKNOWN = {"unknown": []}


@pytest.fixture
def wall(tmp_path):
    """A sheet at room temperature is heated until it glows. Its log, from its insulated back, is by finite volumes.

    With no flux, which is the default guess, it stays as it is, and neither h nor the emissivity has any effect.
    """
    size, times = THICKNESS / CELLS, np.arange(0.0, 401, 5)
    capacities = STEEL["density"] * STEEL["specific_heat"] * size * np.r_[0.5, np.ones(CELLS - 1), 0.5]

    def warming(_, T):
        radiated = TRUTH["emissivity"] * Stefan_Boltzmann * ((T[0] + zero_Celsius) ** 4 - (ROOM + zero_Celsius) ** 4)
        entering = TRUTH["flux"] - TRUTH["h"] * (T[0] - ROOM) - radiated
        return -np.diff(np.r_[entering, -STEEL["conductivity"] * np.diff(T) / size, 0]) / capacities

    back = solve_ivp(warming, (0, 400), np.full(CELLS + 1, ROOM), "BDF", times, rtol=1e-8).y[-1]
    readings = back + 0.1 * np.random.default_rng(0).standard_normal(len(times))
    return {
        "geometry": {"kind": "wall", "thickness": THICKNESS},
        "material": STEEL,
        "time": {"initial_temperature": ROOM},
        "surface": {
            "front": dict.fromkeys(TRUTH, UNKNOWN) | {"fluid_temperature": ROOM, "surroundings_temperature": ROOM}
        },
        "measurements": {
            "file": write_log(tmp_path / "log.csv", {"time": times, "TC": readings}),
            "sensors": [{"name": "TC", "x": THICKNESS}],
            "noise": 0.1,
        },
    }


def test_h_flux_and_emissivity_are_recovered_together_with_no_guesses(wall):
    result = estimate(wall)
    found = {name: float(result.estimates[f"front.{name}"].value) for name in TRUTH}
    assert result.converged and found == pytest.approx(TRUTH, rel=0.01)


def test_unknowns_that_act_only_as_their_product_are_refused(wall):
    known = {f"surface.front.{name}": value for name, value in TRUTH.items()}
    with pytest.raises(InputError, match=r"no unique solution.*material.density and material.specific_heat apart"):
        estimate(wall, known | {"material.density": UNKNOWN, "material.specific_heat": UNKNOWN})


def test_unknowns_that_act_only_as_their_sum_are_refused(wall):
    """The flux and the fluid's temperature enter only as flux + h T_fluid."""
    changes = {"h": TRUTH["h"], "emissivity": TRUTH["emissivity"], "fluid_temperature": UNKNOWN}
    with pytest.raises(InputError, match="no unique solution") as refusal:
        estimate(wall, {f"surface.front.{name}": value for name, value in changes.items()})
    assert "front.flux" in str(refusal.value) and "front.fluid_temperature" in str(refusal.value)
