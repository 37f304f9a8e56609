"""The characteristics of a cooling curve, against a curve that has them in closed form."""

import numpy as np
import pytest

from inverse_fem.results.cooling import cooling_curves

TOP, BATH, MIDDLE, WIDTH = 850.0, 50.0, 14.0, 2.0


def logistic(t):
    return BATH + (TOP - BATH) / (1 + np.exp((t - MIDDLE) / WIDTH))


def time_to(T):
    return MIDDLE + WIDTH * np.log((TOP - T) / (T - BATH))


@pytest.mark.parametrize(("interval", "end"), [(0.125, 40), (0.01, 600)])
def test_a_noisy_logistic_curve_with_a_spike_and_a_gap(interval, end):
    t = np.arange(0, end, interval)
    read = logistic(t) + 0.3 * np.random.default_rng(0).standard_normal(len(t))
    read[[40, 90]] = 2000, np.nan
    aside = np.column_stack([read == 2000, 0 * t])
    found = cooling_curves(t, {"centre": read, "bath": BATH + 0 * t}, {"set aside": aside})
    assert list(found) == ["centre"]
    rate, at, at_300, *times = found["centre"].values()
    assert rate == pytest.approx((TOP - BATH) / (4 * WIDTH), rel=0.015) and at == pytest.approx(450, abs=20)
    assert at_300 == pytest.approx((300 - BATH) * (TOP - 300) / ((TOP - BATH) * WIDTH), rel=0.015)
    assert times == pytest.approx(time_to(np.array([600, 400, 200])), abs=0.02)


def test_a_temperature_that_is_not_passed_has_no_time():
    t = np.arange(13.2, 15, 0.05)
    found = cooling_curves(np.arange(13.2, 16, 0.05) - 13.2, {"A": logistic(np.arange(13.2, 16, 0.05))}, {})["A"]
    assert found["time_to_600"] is None and found["time_to_200"] is None
    assert found["time_to_400"] == pytest.approx(time_to(400) - t[0], abs=0.01)
