"""Columns of the log in formulas, for values and for sensors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.experiments import case, changed, estimate, write_log
from inverse_fem import InputError
from inverse_fem.data.records import load_records

TIMES = np.linspace(0, 100, 21)
MEAN = "(column('A') + column('B')) / 2"


@pytest.fixture
def cell(tmp_path):
    """An insulated cell of 1e-5 m3 and 20 J/K, heated by 3 V at a current that rises in proportion to the time."""
    exact = 20 + 3 * 0.02 * TIMES**2 / 2 / 20
    columns = {"time": TIMES, "I [mA]": 20 * TIMES, "U [V]": 3 + 0 * TIMES, "A [K]": exact + 273.65, "B": exact - 0.5}
    columns["B"][3], columns["raw [counts]"] = -9999, 100 * exact
    return {
        "geometry": {"kind": "wall", "thickness": 0.005},
        "material": {
            "conductivity": 1,
            "density": 2000,
            "specific_heat": {"unknown": []},
            "source": {"expr": "column('I') * column(3) / volume"},
        },
        "parameter": {"volume": 1e-5},
        "time": {"initial_temperature": 20},
        "measurements": {
            "file": write_log(tmp_path / "log.csv", columns),
            "sensors": [{"name": "mean", "x": 0, "expr": MEAN}],
            "noise": 0.01,
        },
    }


def test_current_times_voltage_heats_a_cell_that_the_mean_of_two_columns_reads(cell):
    assert estimate(cell).estimates["material.specific_heat"].value == pytest.approx(1000, rel=1e-3)
    sought = {"material.specific_heat": 1000, "parameter.volume": {"unknown": [], "guess": 2e-5, "min": 0}}
    assert estimate(cell, sought).estimates["parameter.volume"].value == pytest.approx(1e-5, rel=1e-3)


def test_formula_sensors_stand_among_plain_ones_and_miss_incomplete_rows(cell, tmp_path):
    (tmp_path / "sensors.csv").write_text(f"name,x,expr\nscaled,0,\"column('raw', '1') / 100\"\nA,0,\nmean,0,{MEAN}\n")
    records = load_records(case(cell, {"measurements.sensors": str(tmp_path / "sensors.csv")}), True)
    exact = 20 + 0.0015 * TIMES**2
    assert_allclose(records.sensor_readings.T, [exact, exact + 0.5, np.where(TIMES == 15, np.nan, exact)])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"material.source.expr": "I * 3"}, r"is written column\('I'\)"),
        ({"material.source.expr": "column(I)"}, "a name in quotes"),
        ({"material.source.expr": "column('J')"}, "material.source: .*'J'"),
        ({"material.source.expr": "column('raw')"}, "'counts' is not known"),
        ({"material.source.expr": "column('I', 'A')"}, "is in mA, but the formula says A"),
        ({"material.density": {"expr": "1000 * column('U')"}}, "not with t"),
        ({"measurements.unit": "K"}, "may or may not be a temperature in K"),
        ({"measurements.sensors": [{"name": "s", "x": 0, "expr": "column('B') + x"}]}, "but not 'x'"),
        ({"measurements.sensors": [{"name": "s", "x": 0, "expr": "1 / column('I')"}]}, "does not give a temperature"),
        ({"measurements.sensors": [{"name": "s", "x": 0, "expr": MEAN, "column": 2}]}, "takes the place of"),
    ],
)
def test_misuse_is_named(cell, changes, message):
    with pytest.raises(InputError, match=message):
        estimate(changed(cell, changes))
