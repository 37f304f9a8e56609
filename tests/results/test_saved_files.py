"""What a run writes is read back by other programs, and survives whatever fails after the fit."""

import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
import xarray
from support import BUMP, COMMAND, PLATE, STEEL, run
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkFiltersGeneral import vtkDataSetTriangleFilter
from vtkmodules.vtkFiltersParallel import vtkIntegrateAttributes
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

from benchmarks.experiments import case, changed, estimate, recorded, tube, write_case
from inverse_fem import load_result, simulate
from inverse_fem.cli.main import main
from inverse_fem.results import answer
from inverse_fem.results.report import page
from inverse_fem.results.stills import painter
from inverse_fem.workflow import estimating, output
from inverse_fem.workflow.findings import diagnostics, summary


def read_with_vtk(folder):
    """Return the grid at the last instant, its points, its fields by name, and the times."""
    reader = vtkXdmfReader()
    reader.SetFileName(str(folder / "fields.xdmf"))
    reader.UpdateInformation()
    times = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS()) or (0.0,)
    reader.UpdateTimeStep(times[-1])
    grid = reader.GetOutputDataObject(0)
    grid = grid.GetBlock(0) if grid.IsA("vtkMultiBlockDataSet") else grid
    data = grid.GetPointData()
    fields = {data.GetArrayName(i): vtk_to_numpy(data.GetArray(i)) for i in range(data.GetNumberOfArrays())}
    return grid, vtk_to_numpy(grid.GetPoints().GetData()), fields, times


@pytest.mark.slow
def test_each_face_of_a_thin_body_has_its_own_field(tmp_path):
    faces = {"front": PLATE["surface"]["faces"], "back": {"h": 5, "fluid_temperature": 20}}
    keys = recorded(
        tmp_path, changed(PLATE | {"surface": faces}), {"surface.front.h": {"expr": BUMP}}, 0.05, end=2, interval=0.25
    )
    result = estimate(keys, output=tmp_path / "out")
    _, points, fields, times = read_with_vtk(tmp_path / "out")
    assert fields.keys() == {"T", "front.h", "back.h"} and times == pytest.approx(result.times)
    assert fields["front.h"] == pytest.approx(result.sample(x=points[:, 0], y=points[:, 1])["front.h"], rel=1e-6)
    assert fields["back.h"] == pytest.approx(5)
    h = result.estimates["front.h"]
    with xarray.open_dataset(tmp_path / "out/result.nc", engine="h5netcdf") as data:
        for end in ("value", "low", "high", "overall_low", "overall_high"):
            found = data[f"front_h_{end}".removesuffix("_value")]
            assert found.values == pytest.approx(getattr(h, end)) and found.units == "W/m2K"
        assert data["front_h_x"].values == pytest.approx(h.coordinates["x"])


BOX = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 0.02, 0.01, 0.01}; Mesh.MeshSizeMax = 0.01;'
SHEET = 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 0.02, 0.01}; Mesh.MeshSizeMax = 0.005;'
REGULAR = "Transfinite Curve{:} = 3; Transfinite Surface{:}; Recombine Surface{:};"


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    ("script", "measure", "size"),
    [
        (None, "Length", 0.02),
        (SHEET, "Area", 2e-4),
        (SHEET + REGULAR, "Area", 2e-4),
        (BOX, "Volume", 2e-6),
        (BOX + REGULAR + "Transfinite Volume{:};", "Volume", 2e-6),
    ],
    ids=["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"],
)
def test_vtk_reads_every_kind_of_cell(tmp_path, script, measure, size, order):
    geometry, places = {"kind": "wall", "thickness": 0.02}, [{"on": ["front"]}, {"on": ["back"]}]
    if script:
        (tmp_path / "a.geo").write_text(script)
        geometry = {"kind": "mesh", "file": tmp_path / "a.geo", "model": "plane" if measure == "Area" else "3d"}
        places = [{"where": "x <= 0"}, {"where": "x >= 0.02"}]
    surfaces = {"hot": places[0] | {"flux": 3000}, "a/b: <é>": places[1] | {"h": 100, "fluid_temperature": 20}}
    keys = {"geometry": geometry, "material": STEEL | {"source": 0}, "surface": surfaces, "mesh": {"order": order}}
    simulate(case(keys), tmp_path / "out")
    grid, points, fields, _ = read_with_vtk(tmp_path / "out")
    assert fields["T"] == pytest.approx(50 + 200 * (0.02 - points[:, 0]), abs=1e-6)
    assert fields["a/b: <é>.h"] == pytest.approx(100 * (points[:, 0] > 0.01999), abs=1e-6)
    assert fields["flux"] == pytest.approx(3000 * (points[:, 0] < 1e-6), abs=1e-6) and "material.source" in fields
    linear, integral = vtkDataSetTriangleFilter(), vtkIntegrateAttributes()
    linear.SetInputData(grid)
    integral.SetInputConnection(linear.GetOutputPort())
    integral.Update()
    assert integral.GetOutput().GetCellData().GetArray(measure).GetValue(0) == pytest.approx(size)


@pytest.fixture
def words(tmp_path):
    return ["estimate", str(write_case(tmp_path / "case.toml", tube(tmp_path))), "-o", str(tmp_path / "out")]


def test_a_failure_after_the_fit_is_a_warning_and_the_report_can_be_drawn_later(tmp_path, words, monkeypatch, capsys):
    out, seen = tmp_path / "out", []

    def fail(*_):
        seen.append(load_result(out).converged)
        raise ZeroDivisionError("no luck")

    with monkeypatch.context() as patch:
        patch.setattr(page, "write_report", fail)
        patch.setattr(output, "write_fields", fail)
        assert main(words) == 0
    said = capsys.readouterr().out
    assert seen == [True, True] and "fields.xdmf was not written" in said and f"inverse-fem report {out}" in said
    assert "Report:" not in said and not (out / "report.html").exists()
    assert main(["report", str(out)]) == 0
    assert "h on the outer wall" in (out / "report.html").read_text() and (out / "figures/outer.h.png").exists()
    written = json.loads((out / ".inverse-fem/manifest.json").read_text())
    assert {"result.nc", "outer.h.csv", "report.html"} <= written.keys()
    (out / "report.html").write_text("mine")
    assert main(["report", str(out)]) == 2 and (out / "report.html").read_text() == "mine"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "name", "warning"),
    [
        (summary, "overall_of", "The overall band could not be worked out"),
        (diagnostics, "input_warnings", "One of the checks"),
        (summary.bands, "about_the_lag", "The notes on the result"),
        (summary.bands, "series", "The bands of heat rates and sensors"),
        (estimating, "peaks", "The peaks could not be found"),
        (answer, "_sources", "The answer could not be printed"),
        (output, "write_tables", "The CSV files were not written"),
    ],
)
def test_a_failed_check_or_table_does_not_cost_the_estimate(tmp_path, words, monkeypatch, module, name, warning):
    expected = estimate(tube(tmp_path)).estimates["outer.h"].value
    monkeypatch.setattr(module, name, lambda *_, **__: 1 / 0)
    monkeypatch.setattr(output, "add_report", lambda *_: None)
    assert main(words) == 0
    stored = load_result(tmp_path / "out")
    assert stored.estimates["outer.h"].value == pytest.approx(expected)
    assert any(warning in text and "ZeroDivisionError" in text for text in stored.warnings)


@pytest.mark.slow
@pytest.mark.skipif(painter.cores() < 2 or sys.platform != "linux", reason="needs two cores, and /proc")
def test_a_run_outlives_its_drawing_process_its_terminal_and_the_user_s_matplotlibrc(tmp_path, words):
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\naxes.formatter.use_mathtext: True\n")
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "cwd": tmp_path}
    with subprocess.Popen([*COMMAND, *words], **options) as process:
        next(line for line in process.stderr if "nodes" in line)
        with open(f"/proc/{process.pid}/task/{process.pid}/children") as children:
            for child in children.read().split():
                os.kill(int(child), signal.SIGKILL)
        process.stdout.close()
        process.stderr.close()
    assert process.returncode == 0 and load_result(tmp_path / "out").converged
    figure = (tmp_path / "out/figures/outer.h.svg").read_text()
    assert ">100</text>" in figure and "mathdefault" not in figure


@pytest.mark.slow
def test_two_ranks_write_the_same_fields(tmp_path, words):
    assert run(*words, ranks=2).returncode == 0
    _, points, fields, _ = read_with_vtk(tmp_path / "out")
    outer = np.hypot(points[:, 0], points[:, 1]) > 0.015999
    expected = load_result(tmp_path / "out").sample(x=points[outer, 0], y=points[outer, 1])["outer.h"]
    assert fields["outer.h"][outer] == pytest.approx(expected, rel=1e-6) and not fields["outer.h"][~outer].any()
