import csv
import io
import json
import os
import subprocess
import sys

import meshio
import numpy as np
import pytest
import xarray
from support import ROD, run

from benchmarks.experiments import changed, estimate, relative_error, smooth_h, tube, write_case
from inverse_fem import InputError, RunError, load_result
from inverse_fem.cli.main import main
from inverse_fem.runtime.stack import check_installation


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    keys = changed(tube(folder), {"flow.velocity": 30, "zone.front.phi": [0, 90]})
    assert main(["estimate", str(write_case(folder / "case.toml", keys)), "-o", str(folder / "out")]) == 0
    return folder


def sample(folder, text, capsys):
    (folder / "points.csv").write_text(text)
    capsys.readouterr()
    return main(["sample", str(folder / "out"), str(folder / "points.csv")]), *capsys.readouterr()


def test_sample_keeps_the_points_units_and_adds_the_band(folder, capsys):
    status, out, _ = sample(folder, "phi [rad]\n0.5\n-2\n", capsys)
    header, *rows = csv.reader(io.StringIO(out))
    phi, h, low, high = np.array(rows, dtype=float).T
    assert status == 0 and header == ["phi [rad]", "outer.h [W/m2K]", "outer.h_low [W/m2K]", "outer.h_high [W/m2K]"]
    assert list(phi) == [0.5, -2] and (low < h).all() and (h < high).all()
    assert relative_error(h, smooth_h(np.degrees(phi))) < 0.03


@pytest.mark.parametrize(
    ("text", "message"), [("t [s]\n1\n", "'phi [deg]'"), ("a,b\n1,2\n", "no column is a coordinate")]
)
def test_sample_refuses_the_wrong_points(folder, capsys, text, message):
    status, out, err = sample(folder, text, capsys)
    assert status == 2 and not out and message in err


def test_sample_and_help_load_no_solver(folder):
    (folder / "points.csv").write_text("phi [deg]\n10\n")
    script = "import sys; from inverse_fem.cli.main import main; main(sys.argv[1:]); print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script, "sample", folder / "out", folder / "points.csv"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert not {"dolfinx", "mpi4py", "matplotlib", "scipy", "pint"} & set(done.stdout.split())


def test_the_summary_gives_engineering_results(folder):
    summary = json.loads((folder / "out/summary.json").read_text())
    entry = summary["estimates"]["outer.h"]
    assert entry["mean"]["low"] < 170 < entry["mean"]["high"]
    assert entry["zones"]["front"]["value"] == pytest.approx(170 + 100 / np.pi, rel=0.015)
    assert summary["flow"]["reynolds"] == pytest.approx(30 * 0.032 / 1.53e-5, rel=0.03)
    assert summary["flow"]["nusselt"] == pytest.approx(170 * 0.032 / 0.026, rel=0.03)
    assert summary["surfaces"]["inner"]["heat_rate"] == pytest.approx(-summary["surfaces"]["outer"]["heat_rate"])
    assert list(summary["inputs"]) == ["tube.csv"] and summary["case"]["geometry"]["outer_radius"] == 0.016


def test_the_files_open_in_other_programs(folder):
    result, table = load_result(folder / "out"), np.loadtxt(folder / "out/outer.h.csv", delimiter=",", skiprows=1)
    phi, h, _, _, wall, flux, _ = table.T
    assert h == pytest.approx(result.estimates["outer.h"].value)
    assert flux == pytest.approx(h * (wall - 20), rel=0.02)
    with xarray.open_dataset(folder / "out/result.nc", engine="h5netcdf") as data:
        assert data["outer_h"].sel(outer_h_phi=phi).values == pytest.approx(h)
        assert data.attrs["format_version"] == 3
    with meshio.xdmf.TimeSeriesReader(folder / "out/fields.xdmf") as fields:
        names = {item.get("Name") for item in fields.domain.iter("Attribute")}
    assert names == {"T", "h", "outer.h"}


def test_simulated_temperatures_read_back_as_measurements(tmp_path):
    sensors = [{"name": "=cmd|' /C calc'!A0", "r": 0.009}, {"name": 'b, "c"', "r": 0.005}]
    keys = changed(ROD, {"measurements.sensors": sensors, "time.end": 5, "time.interval": 0.5})
    words = ["simulate", str(write_case(tmp_path / "case.toml", keys)), "-o", str(tmp_path / "out"), "--noise", "0.2 K"]
    assert main(words) == 2
    assert main([*words, "--set", "surface.side.h=900", "--set", "mesh.refine=2", "--set", "time.step=0.02"]) == 0
    assert (tmp_path / "out/temperatures.csv").read_text().startswith("time [s],'=cmd")
    result = estimate(keys, {"measurements.file": tmp_path / "out/temperatures.csv", "surface.side.h": {"unknown": []}})
    assert result.estimates["side.h"].value == pytest.approx(900, rel=0.01)
    with pytest.raises(InputError, match="from 0 to 5 s"):
        estimate(keys, {"measurements.file": tmp_path / "out/temperatures.csv"}).sample(t=7)


def test_check_shows_what_was_understood(folder, capsys):
    words = ["check", str(folder / "case.toml"), "--picture"]
    assert main([*words, str(folder / "check.png")]) == main([*words, str(folder / "check.png")]) == 0
    shown = capsys.readouterr().out
    assert all(text in shown for text in ("TC19", "19 to fit; noise 0.05 K", "nodes", "Memory", "phi from 0 to 180"))
    assert (folder / "check.png").read_bytes().startswith(b"\x89PNG")
    assert main([*words, str(folder / "tube.csv")]) == 2


def test_check_shows_a_value_that_comes_from_the_log(tmp_path, capsys):
    (tmp_path / "log.csv").write_text("time,skin,water [K]\n0,400,293.15\n1,390,295.15\n2,380,298.15\n")
    changes = {"measurements.file": "log.csv", "surface.side.fluid_temperature": {"column": "water"}}
    path = write_case(tmp_path / "case.toml", changed(ROD, changes))
    assert main(["check", str(path), "--picture", str(tmp_path / "check.png")]) == 0
    assert "surface.side.fluid_temperature: column 'water', 20 to 25 degC" in capsys.readouterr().out


def test_plan_prints_a_forecast(folder, capsys):
    assert main(["plan", str(folder / "case.toml")]) == 2
    assert (
        main(["plan", str(folder / "case.toml"), "--set", "surface.outer.h.guess=170", "--set", "plan.choose=5"]) == 0
    )
    assert "Sensors (5)" in capsys.readouterr().out
    assert (
        main(["plan", str(folder / "case.toml"), "--set", "surface.outer.h.guess=170", "--set", "parameter.a=1"]) == 0
    )
    assert "Warning: parameter.a has no effect" in capsys.readouterr().out


def test_not_converged_exits_with_1(folder, tmp_path):
    assert (
        main(["estimate", str(folder / "case.toml"), "-o", str(tmp_path), "--set", "inversion.max_iterations=1"]) == 1
    )
    assert not load_result(tmp_path).converged


def test_new_never_overwrites(tmp_path):
    assert main(["new", "tube", str(tmp_path)]) == 0
    (tmp_path / "case.toml").write_text("mine")
    assert main(["new", "tube", str(tmp_path)]) == main(["new", "tueb"]) == 2
    assert (tmp_path / "case.toml").read_text() == "mine"


@pytest.mark.slow
def test_petsc_options_pass_through(folder, tmp_path):
    options = 'solver.petsc={ksp_type="bcgs", pc_type="ilu", ksp_converged_reason="", tao_monitor=""}'
    done = run("estimate", folder / "case.toml", "-o", tmp_path, "--set", options)
    assert done.returncode == 0 and "CONVERGED_RTOL" in done.stdout and "Function value" in done.stdout
    done = run("estimate", folder / "case.toml", "-o", tmp_path, "--set", "solver.petsc.pc_type=nonsense")
    assert done.returncode == 2 and "nonsense" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("environment", "message"),
    [
        ({"OMPI_COMM_WORLD_SIZE": "4"}, "4 copies that each think they are alone"),
        ({"CC": "no-such-compiler"}, "apt-get install gcc"),
    ],
)
def test_faults_of_the_installation_are_named(folder, tmp_path, environment, message):
    environment = os.environ | environment | {"XDG_CACHE_HOME": str(tmp_path)}
    done = run("estimate", folder / "case.toml", "-o", tmp_path / "out", env=environment)
    assert done.returncode == 1 and message in done.stderr and "Traceback" not in done.stderr


def test_a_missing_dolfinx_and_a_complex_petsc_are_named(folder, tmp_path):
    script = "import sys; sys.modules['dolfinx'] = None; from inverse_fem.cli.main import run; run()"
    done = subprocess.run([sys.executable, "-c", script, "check", folder / "case.toml"], capture_output=True, text=True)
    assert done.returncode == 1 and "pip install 'dolfinx-solver-real" in done.stderr
    with pytest.raises(RunError, match="complex-valued"):
        check_installation(np.complex128, 1)
