"""A case and a result as each release wrote them. Every later release must open both; never change them."""

from pathlib import Path

import numpy as np
import pytest

import inverse_fem
from inverse_fem.results.report.page import write_report

FIRST, SECOND, THIRD = (Path(__file__).parent / f"format_{number}" for number in (1, 2, 3))


def test_a_result_of_format_1_opens_whole(tmp_path):
    result = inverse_fem.load_result(FIRST)
    phi, t, *expected = np.loadtxt(FIRST / "sampled.csv", delimiter=",", skiprows=1, unpack=True)
    found = result.sample(phi=phi, t=t)
    assert list(found) == [
        name + end for name in ("faces.h", "material.specific_heat") for end in ("", "_low", "_high")
    ]
    assert np.array(list(found.values())) == pytest.approx(np.array(expected), rel=1e-8)
    assert list(result.temperatures) == list(result.measured) == ["A", "B", "C", "D"]
    assert result.times[-1] == 20 and result.converged
    write_report(result, tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "Fixture of format 1" in page and "This result has no overall band" in page


def test_a_result_of_format_2_opens_whole(tmp_path):
    result = inverse_fem.load_result(SECOND)
    t, *expected = np.loadtxt(SECOND / "overall.csv", delimiter=",", skiprows=1, unpack=True)
    assert np.array(list(result.sample(t=t, overall=True).values())) == pytest.approx(np.array(expected), rel=1e-8)
    assert list(result.predicted) == ["C"] and result.summary["flaws"]["spikes"] == 1
    write_report(result, tmp_path)
    assert "Fixture of format 2" in (tmp_path / "report.html").read_text()


def test_a_result_of_format_3_opens_whole(tmp_path):
    result = inverse_fem.load_result(THIRD)
    h = result.estimates["face.h"]
    for overall, high in ((False, h.high), (True, h.overall_high)):
        draws = h.draws(4000, overall=overall, seed=0)
        assert np.percentile(draws, 97.5, axis=0) - h.value == pytest.approx(high - h.value, rel=0.2)
    write_report(result, tmp_path)
    assert "Fixture of format 3" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("folder", [FIRST, SECOND])
def test_an_older_result_says_why_it_has_no_draws(folder):
    with pytest.raises(inverse_fem.InputError, match="format 1 or 2"):
        next(iter(inverse_fem.load_result(folder).estimates.values())).draws(10)


@pytest.mark.parametrize(("folder", "name"), [(FIRST, "faces.h"), (SECOND, "face.h")])
def test_a_stored_case_still_gives_its_result(folder, name):
    now = inverse_fem.estimate(inverse_fem.load_case(folder / "case.toml")).summary["estimates"][name]["mean"]
    then = inverse_fem.load_result(folder).summary["estimates"][name]["mean"]
    assert then["low"] < now["value"] < then["high"]
