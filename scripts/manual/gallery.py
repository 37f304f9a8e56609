"""Makes the gallery from the folders in demos/: a picture, a paragraph and the files of each."""

import re
import runpy
import shutil
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import inverse_fem
from inverse_fem.cli.templates import DEMOS, template_names
from inverse_fem.results.charts import evidence
from inverse_fem.results.charts.estimates import estimate_chart
from inverse_fem.results.charts.marks import BLUE, ORANGE, Line, Panel
from inverse_fem.results.comparing import compare
from inverse_fem.results.names import shown
from inverse_fem.results.stills.drawing import figure_of
from inverse_fem.results.stills.panels import draw_alone
from inverse_fem.results.stills.style import styled
from scripts.manual.pictures import FIGURES, ROOT, save

RUNS = ROOT / "build/demos"
"""Where each demo's result is kept. Remove a folder there to have its demo run again."""
_PAGES_OWN: dict[str, dict[str, Callable]] = {
    "quench": {"quench_residuals": evidence.residuals, "quench_budget": evidence.budget}
}
"""The further charts that pages of the manual show, by demo."""


def draw(name: str) -> None:
    """Draws a demo's picture: its first estimate, with the truth where that is a curve."""
    result = _result(name)
    if (own := RUNS / name / "picture.png").exists():
        shutil.copyfile(own, FIGURES / "demos" / f"{name}.png")
        return
    with styled():
        figure, panel = Figure((5.6, 3.6), layout="constrained"), _panel(name, result)
        draw_alone(panel, figure.add_subplot(projection="3d" if len(panel.labels) == 3 else None))
        save(figure, FIGURES / "demos" / f"{name}.png")
        for stem, make in _PAGES_OWN.get(name, {}).items():
            save(figure_of(make(result)), FIGURES / f"{stem}.png", dpi=100)


def _result(name: str) -> inverse_fem.Result | None:
    folder, output = DEMOS / name, RUNS / name
    if not output.exists():
        if "geometry" in _keys(folder):
            inverse_fem.estimate(inverse_fem.load_case(folder / "case.toml"), output)
        else:
            runpy.run_path(str(folder / "run.py"))["main"](output)
    return inverse_fem.load_result(output) if (output / "result.nc").exists() else None


def _panel(name: str, result: inverse_fem.Result | None) -> Panel:
    if result is None:
        return _corrected_log(name)
    if not (fields := [own for own in result.estimates.values() if own.coordinates]):
        return evidence.temperatures(result).panels[0]
    panel = estimate_chart(fields[0]).panels[0]
    panel = replace(panel, title=panel.title.partition(", from ")[0])
    if len(fields[0].coordinates) > 1 or not (DEMOS / name / "truth.toml").exists():
        return panel
    truth = compare(result, DEMOS / name / "truth.csv", fields[0].name, None)
    ((axis, at),) = truth.points.items()
    line = Line(shown(axis)[0] * np.sort(at), truth.other[np.argsort(at)], "truth", ORANGE, "dashed")
    return replace(panel, marks=[*panel.marks, line])


def _corrected_log(name: str) -> Panel:
    """Returns the picture of the demo that corrects a gas thermocouple, and so has no estimate."""
    time, *_, reading = np.loadtxt(DEMOS / name / "log.csv", delimiter=",", skiprows=3, unpack=True)
    gas = np.loadtxt(RUNS / name / "gas.csv", delimiter=",", skiprows=1)[:, 1]
    return Panel(
        ["t [s]", "temperature [°C]"], [Line(time, reading, "as read", ORANGE), Line(time, gas, "corrected", BLUE)]
    )


def _keys(folder: Path) -> dict:
    return tomllib.loads((folder / "case.toml").read_text()) if (folder / "case.toml").exists() else {}


def _paragraph(folder: Path) -> str:
    """Returns the comments that open a demo's case, or else the docstring of its script."""
    if not (folder / "case.toml").exists():
        return (folder / "run.py").read_text().split('"""')[1]
    opening = (folder / "case.toml").read_text().partition("# Run:")[0]
    return " ".join(re.findall(r"^# (.*)", opening, re.MULTILINE)).partition(" Plain numbers")[0]


def pages() -> Iterator[tuple[str, str]]:
    """Yields the path and the text of the gallery, and of each demo's page. A picture that is missing is drawn."""
    cards = []
    for name in template_names():
        folder, picture = DEMOS / name, f"/docs/figures/demos/{name}.png"
        if not (FIGURES / "demos" / f"{name}.png").exists():
            draw(name)
        title = _keys(folder).get("title") or name.replace("_", " ").capitalize()
        cards.append(f"[![]({picture}){title}]({name}.md)")
        files = {file: kind for file, kind in (("case.toml", "toml"), ("run.py", "python")) if (folder / file).exists()}
        parts = [f"# {title}", _paragraph(folder), f"![{title}]({picture})", f"```sh\ninverse-fem new {name}\n```"]
        parts += [f"## {file}\n\n```{kind}\n{(folder / file).read_text()}```" for file, kind in files.items()]
        yield f"demos/{name}.md", "\n\n".join(parts)
    opening, table, rest = (DEMOS / "README.md").read_text().partition("\n| name |")
    grid = "```{container} gallery\n" + "\n\n".join(cards) + "\n```\n"
    contents = "\n```{toctree}\n:hidden:\n" + "\n".join(template_names()) + "\n```\n"
    yield "demos/README.md", f"{opening}\n{grid}{table}{rest}{contents}"
