"""A simulated quench whose h is a known function of the wall's temperature."""

import numpy as np
import pytest
from support import ROD

import inverse_fem
from benchmarks.experiments import case, estimate, recorded
from inverse_fem.results.boiling import BoilingCurve
from inverse_fem.results.tables import write_tables

BOILING = {"surface.side.h": {"expr": "500 + 2500*exp(-((T - 250)/70)**2)"}}
RUN = {"time.end": 40, "time.interval": 0.25}


@pytest.fixture(scope="module")
def quench(tmp_path_factory):
    folder = tmp_path_factory.mktemp("quench")
    result = estimate(recorded(folder, ROD, BOILING, 0.2, end=40, interval=0.25))
    write_tables(result, folder)
    return result, folder


def test_the_curve_and_its_peak(quench):
    result, folder = quench
    t, wall, h, *_, lowest, highest = np.loadtxt(folder / "side.h.boiling.csv", delimiter=",", skiprows=1).T[:7]
    truth = 500 + 2500 * np.exp(-(((wall - 250) / 70) ** 2))
    assert np.median(np.abs(h / truth - 1)) < 0.02 and np.mean((lowest < truth) & (truth < highest)) > 0.95
    peaks = result.summary["peaks"]["side.h"]
    assert peaks["h"]["value"] == pytest.approx(3000, rel=0.04)
    assert peaks["h"]["wall_temperature"] == pytest.approx(250, abs=15)
    assert peaks["heat_flux"]["value"] == pytest.approx((truth * (wall - 20)).max(), rel=0.04)
    true_wall = inverse_fem.simulate(case(ROD, BOILING | RUN))._details["series side.wall_temperature [degC]"]
    assert peaks["cooling_rate"]["value"] == pytest.approx(-np.gradient(true_wall, t).min(), rel=0.1)
    assert any(line.startswith("  peak h: ") and "with the wall at 2" in line for line in str(result).splitlines())


def test_the_table_reads_back_and_gives_the_log_again(quench):
    result, folder = quench
    again = inverse_fem.simulate(case(ROD, RUN | {"surface.side.h": {"table": str(folder / "side.h.table.csv")}}))
    assert np.sqrt(np.mean((again.temperatures["skin"] - result.measured["skin"]) ** 2)) < 1.0


def test_the_table_skips_the_wait_and_a_reheating():
    wall = np.array([800, 800.1, 799.9, 700, 500, 550, 520, 400, 300, 310])
    assert BoilingCurve("side", np.arange(10.0), wall, {}).first_passage().tolist() == [8, 7, 4, 3]
