"""Draws from a stored result have each knot's band, and give the band of the mean that the fit worked out exactly."""

import numpy as np
import pytest
from support import ROD, filmed_plate

from benchmarks.experiments import changed, estimate, recorded, step_h, tube, tube_temperatures
from inverse_fem import InputError, load_result
from inverse_fem.grid import time_weights
from inverse_fem.heat import grids
from inverse_fem.results.storage import save
from inverse_fem.workflow.findings import roots


def smooth_tube(folder, monkeypatch):
    return changed(tube(folder), {"material.conductivity": {"value": 0.26, "std": "1 %"}})


def stepped_tube(folder, monkeypatch):
    return tube(folder, tube_temperatures(step_h), 0.01)


def classical_tube(folder, monkeypatch):
    return changed(tube(folder), {"inversion.method": "series"})


def film(folder, monkeypatch):
    return changed(filmed_plate(folder), {"material.density": {"value": 7900, "std": "0.2 %"}})


def windows(folder, monkeypatch):
    monkeypatch.setattr(grids, "_KNOTS_IN_TIME_ALONE", 100)
    return recorded(folder, ROD, {"surface.side.h": {"expr": "300 + 100*sin(t/5)"}}, 0.2, end=120, interval=0.3)


@pytest.mark.parametrize("make", [smooth_tube, stepped_tube, classical_tube, film, windows])
def test_both_bands_at_each_knot_and_of_the_mean(tmp_path, monkeypatch, make):
    save(estimate(make(tmp_path, monkeypatch)), tmp_path / "result.nc")
    result = load_result(tmp_path)
    ((name, h),) = result.estimates.items()
    assert (result.summary.get("windows", 0) > 1) == (make is windows)
    mean = result.summary["estimates"][name]["mean"]
    for overall, end in ((False, ""), (True, "overall_"))[: 1 + (make is not classical_tube)]:
        means = draws = h.draws(4000, overall=overall, seed=0)
        ratios = 3.92 * draws.std(axis=0) / (getattr(h, f"{end}high") - getattr(h, f"{end}low"))
        assert np.median(ratios) == pytest.approx(1, abs=0.1)
        for knots in reversed(h.coordinates.values()):
            means = means @ time_weights(knots)
        assert 3.92 * means.std() == pytest.approx(mean[f"{end}high"] - mean[f"{end}low"], rel=0.15)
    assert np.array_equal(h.draws(3, seed=5), h.draws(3, seed=5))


def test_what_has_no_draws_says_so(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="no overall band"):
        estimate(classical_tube(tmp_path, monkeypatch)).estimates["outer.h"].draws(5, overall=True)
    monkeypatch.setattr(roots, "_MOST_VALUES", 1000)
    with pytest.raises(InputError, match="large map"):
        estimate(filmed_plate(tmp_path)).estimates["faces.h"].draws(5)
