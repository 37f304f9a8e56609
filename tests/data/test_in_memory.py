"""Arrays, DataFrames and xarray objects give what the same numbers give from a file."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import PLATE, ROD, ROOT

import inverse_fem
from benchmarks.experiments import case
from inverse_fem.data.records import load_records

T = np.arange(6) * 0.5
SKIN = np.array([400, 380, np.nan, 350, 341, 335])
CLOCK = pd.Timestamp("2025-03-01 23:59:59", tz="Europe/Paris") + pd.to_timedelta(T, "s")
KELVIN = {"units": "K"}
LOGS = {
    "columns": pd.DataFrame({"time [ms]": 1e3 * T, "skin [K]": SKIN + 273.15, "note": "x"}),
    "index": pd.DataFrame({"skin": SKIN}, index=T),
    "dates": pd.DataFrame({"skin": pd.array(SKIN, "Int64")}, index=CLOCK),
    "durations": pd.Series(SKIN, pd.to_timedelta(T, "s"), name="skin"),
    "dict": {"t": list(T), "skin": SKIN},
    "records": np.rec.fromarrays([T, SKIN], names="time,skin"),
    "dataset": xr.Dataset({"skin": ("time", SKIN + 273.15, KELVIN)}, {"time": ("time", T / 60, {"units": "min"})}),
    "array": xr.DataArray([0 * T, SKIN + 273.15], {"sensor": ["other", "skin"], "time": T}, attrs=KELVIN),
}


@pytest.mark.parametrize("kind", LOGS)
def test_a_log(kind):
    log = load_records(case(ROD, {"measurements.file": LOGS[kind]}), need_readings=True).log
    assert log.times == pytest.approx(T, abs=1e-6) and log.readings[:, 0] == pytest.approx(SKIN, nan_ok=True)


def test_a_plain_matrix_has_numbered_columns():
    sensors = pd.DataFrame({"r [mm]": [9], "column": [2], "fit": [True]}, pd.Index(["skin"], name="name"))
    given = {"file": np.column_stack([T, SKIN]), "time_column": 1, "sensors": sensors}
    records = load_records(case(ROD, {"measurements": given}), need_readings=True)
    assert records.sensors[0].r == pytest.approx(0.009) and records.log.readings[-1] == [335]


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"T [K]": [273.15, 373.15], "k": [10, 20]}),
        {"table": {"T": [0, 100], "k": [10, 20]}},
        xr.DataArray([0.01, 0.02], {"T": [0, 100]}, attrs={"units": "kW/mK"}),
    ],
)
def test_a_table_of_values(table):
    records = load_records(case(ROD, {"material.conductivity": table, "time.end": 1}), need_readings=False)
    assert records.function("k", records.case.material.conductivity, "conductivity")({"T": 25}) == pytest.approx(12.5)


def test_frames_and_their_mask():
    frames = 50 - T[:, None, None] + 0.01 * np.random.default_rng(0).standard_normal((6, 20, 30))
    labelled = xr.DataArray(frames + 273.15, {"time": CLOCK.tz_localize(None)}, ("time", "y", "x"), attrs=KELVIN)
    mask = np.ones((20, 30), dtype=bool)
    mask[3, 4] = False
    for camera in (
        {"file": frames, "times": T},
        {"file": labelled.transpose("y", "x", "time")},
        {"file": labelled.to_dataset(name="T")},
    ):
        film = load_records(case(PLATE, {"camera": camera | {"pixel_size": 1e-3, "mask": mask}}), True).film
        assert film.times == pytest.approx(T) and not film.warnings()
        assert film.frame(4) == pytest.approx(np.where(mask, frames[4], np.nan), nan_ok=True, abs=1e-4)


def test_the_case_keeps_a_copy_and_tells_other_data_apart():
    log = LOGS["index"].copy()
    first = case(ROD, {"measurements.file": log})
    assert first == case(ROD, {"measurements.file": log}) == pickle.loads(pickle.dumps(first))
    log.iloc[0, 0] = 399
    assert first != case(ROD, {"measurements.file": log}) and load_records(first, True).log.readings[0] == [400]


@pytest.mark.parametrize(
    ("log", "message"),
    [
        (pd.DataFrame({"t": T, "Skn": SKIN}), "has no column 'skin'. Did you mean 'Skn'"),
        ({"t": T, "skin": SKIN[1:]}, "Give columns of one length"),
        (np.zeros((2, 3, 4)), "it is no table"),
        (pd.DataFrame(), "no rows"),
        (3.5, "is no file's name"),
    ],
)
def test_bad_data_get_a_message(log, message):
    with pytest.raises(inverse_fem.InputError, match=message):
        load_records(case(ROD, {"measurements.file": log}), need_readings=True)


def test_an_estimate_needs_no_file(tmp_path, monkeypatch):
    folder = ROOT / "demos/pin"
    from_files = inverse_fem.estimate(inverse_fem.load_case(folder / "case.toml"))
    tables = {"measurements.file": "temperatures.csv", "measurements.sensors": "sensors.csv"}
    held = inverse_fem.load_case(folder / "case.toml", {k: pd.read_csv(folder / v) for k, v in tables.items()})
    monkeypatch.chdir(tmp_path)
    result = inverse_fem.estimate(held)
    assert str(result) == str(from_files) and not list(tmp_path.iterdir())
    assert result.summary["case"]["measurements"]["file"].startswith("DataFrame_")
