"""The quick ways of saving a figure give what Matplotlib's own would."""

import re
import shutil
import subprocess
import sys
from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.textpath import TextPath
from PIL import Image
from support import ROOT

from inverse_fem.cli.main import main
from inverse_fem.results.charts.marks import BLUE, Band, Bars, Chart, Line, Panel, Shades
from inverse_fem.results.stills import saving
from inverse_fem.results.stills.drawing import figure_of, save_all
from inverse_fem.results.stills.style import styled
from inverse_fem.results.stills.ticks import freeze_ticks

X = np.arange(1.0, 6)
CURVE = Panel(["φ [°]", "h [W/m²K]"], [Band(X, -X, X, "band"), Line(X, X / 2, "estimate")], "title")
MAP = Panel(["x", "y"], [Shades([X, 100 * X], np.outer(X, X), "K", (0, 25))], to_scale=False)
PANELS = {
    "curve": CURVE,
    "logarithmic": Panel(["x", "y"], [Line(X, X**3)], logarithmic="xy"),
    "with a factor": Panel(["x", "y"], [Line(1e9 * X, 1e-9 * X)]),
    "upside down": replace(CURVE, limits=(4, -4)),
    "names": Panel(["sensor", "y"], [Line(X - 1, X)], names=list("abcde")),
    "bars": Panel(["x", ""], [Bars(["one", "two"], [2, 1], [BLUE, BLUE])]),
    "map": replace(MAP, labels=["", ""]),
    "solid": Panel(["x", "y", "z"], [Shades([X, X, X], X, "K", (0, 5))]),
}


def pixels(figure):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())


def plain_and_frozen(panel):
    plain, frozen = figure_of(Chart([panel])), figure_of(Chart([panel]))
    freeze_ticks(frozen)
    return plain, frozen


@pytest.mark.parametrize("name", PANELS)
def test_frozen_ticks_look_the_same(name):
    with styled():
        assert np.array_equal(*map(pixels, plain_and_frozen(PANELS[name])))


def test_an_axis_s_label_stays_clear_of_frozen_ticks():
    with styled():
        plain, frozen = plain_and_frozen(MAP)
        pixels(plain), pixels(frozen)
    assert not len(frozen.axes[0].get_yticks())
    for own, other in ((plain.axes[0].xaxis, frozen.axes[0].xaxis), (plain.axes[0].yaxis, frozen.axes[0].yaxis)):
        assert other.label.get_position() == pytest.approx(own.label.get_position(), abs=0.5)


@pytest.mark.parametrize("with_zlib_ng", [True, False])
def test_a_png_has_the_pixels_and_the_resolution_of_savefig(with_zlib_ng, tmp_path, monkeypatch):
    if not with_zlib_ng:
        monkeypatch.setattr(imagecodecs, "ZLIBNG", type("Missing", (), {"available": False}))
    figure = figure_of(Chart([MAP, CURVE], height=3.33))
    figure.savefig(tmp_path / "theirs.png", dpi=300)
    saving.save_png(figure, tmp_path / "ours.png", 300)
    with Image.open(tmp_path / "ours.png") as ours:
        ours.verify()
    with Image.open(tmp_path / "ours.png") as ours, Image.open(tmp_path / "theirs.png") as theirs:
        assert np.array_equal(ours, theirs) and ours.info["dpi"] == theirs.info["dpi"]


def test_the_common_font_has_the_shapes_and_the_kerning_of_the_whole():
    fonts = FontProperties(fname=saving.COMMON_FONT), FontProperties(family=["DejaVu Sans"])
    part, whole = (TextPath((0, 0), "AV To φ χ² −1.5 ± 2 °C [W/m²K]", prop=font).vertices for font in fonts)
    assert part == pytest.approx(whole, abs=0.02)


@pytest.mark.parametrize(("name", "common"), [("φ − χ²", True), ("Стенка", False), ("壁", False)])
def test_other_scripts_keep_the_whole_font(name, common):
    figure = Figure()
    figure.text(0, 0, name)
    saving.use_common_font(figure)
    assert {text.get_fontproperties().get_file() is not None for text in figure.findobj(Text)} == {common}


@pytest.mark.parametrize("name", ["wall", "Стенка"])
def test_text_stays_text(name, tmp_path):
    save_all({"chart": Chart([replace(PANELS["names"], names=[name] * 5)])}, tmp_path)
    pdf, svg = (tmp_path / "chart.pdf").read_bytes(), (tmp_path / "chart.svg").read_text()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    assert name in svg and re.search("'DejaVu Sans'.*sans-serif", svg)
    if shutil.which("pdftotext"):
        assert name in subprocess.check_output(["pdftotext", tmp_path / "chart.pdf", "-"], text=True)


def test_a_pdf_holds_a_map_unsampled(tmp_path):
    save_all({"map": Chart([MAP])}, tmp_path)
    assert re.search(rb"/Width 5\s+/Height 5\s", (tmp_path / "map.pdf").read_bytes())


def test_drawing_loads_no_scipy():
    script = "import sys; sys.modules['scipy'] = None; import inverse_fem.results.stills.drawing"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr == ""


def test_the_figures_for_print_can_go_without_titles(tmp_path):
    shutil.copy(ROOT / "tests/format_2/result.nc", tmp_path)

    def words(*flags):
        assert main(["report", str(tmp_path), *flags]) == 0
        figures = {path.stem: path.read_text().count("<text") for path in tmp_path.glob("figures/*.svg")}
        return figures, (tmp_path / "report.html").read_bytes()

    (titled, page), (untitled, same_page) = words(), words("--no-titles")
    changed = {name for name in titled if untitled[name] < titled[name]}
    assert page == same_page and changed and changed <= {path.stem for path in tmp_path.glob("figures/*.pdf")}
