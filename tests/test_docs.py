"""The manual's examples run, and its references match the code."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

import inverse_fem
from inverse_fem.case import camera, conditions, expressions, flow, instruments, options, schema, shapes, values
from inverse_fem.case.layers import Layer
from inverse_fem.case.shapes.plate import Hole
from inverse_fem.case.zone_series import Series
from inverse_fem.cli.templates import copy_template, template_names

SECTIONS = {
    "Top level": [schema.Case],
    "Values": [values.Expression, values.Table, values.Column, values.FromCamera, values.Uncertain],
    "Unknowns": [values.Unknown],
    "Regularisation": [values.Regularisation],
    "Geometry": [*shapes.SHAPES.values(), Hole, Layer],
    "Surface": [conditions.Surface, conditions.HeatRate],
    "Measurements": [instruments.Measurements],
    "Sensor": [instruments.Sensor],
    "Camera": [camera.Camera, camera.PointPair, camera.Crop],
    "Table format": [values.TableFormat],
    "Flow": [flow.Flow],
    "Material": [conditions.Material],
    "Time": [conditions.Time],
    "Contact": [conditions.Contact],
    "Zone": [options.Zone, Series],
} | {name: [getattr(options, name)] for name in ("Mesh", "Inversion", "Solver", "Plan")}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("title", SECTIONS)
def test_the_case_reference_matches_the_schema(title):
    text = (ROOT / "docs/case.md").read_text().split(f"\n## {title}\n")[1].split("\n## ")[0]
    rows = [line.split("|") for line in text.splitlines() if line.startswith("|")]
    keys = {key for part in SECTIONS[title] for key in part.model_fields}
    if title != "Table format":
        keys -= values.TableFormat.model_fields.keys()
    assert keys <= set(re.findall(r"`(\w+)`", "".join(map("".join, rows))))
    assert set(re.findall(r"`(\w+)`", "".join(row[1] for row in rows))) <= keys | {"unknown"}


def test_every_function_public_name_and_demo_is_documented():
    assert set(expressions.FUNCTIONS) <= set(re.findall(r"\w+", (ROOT / "docs/case.md").read_text()))
    table = "".join(
        line.split("|")[1] for line in (ROOT / "docs/python.md").read_text().splitlines() if line[:1] == "|"
    )
    assert sorted(re.findall(r"`(\w+)", table)) == inverse_fem.__all__
    assert all(getattr(inverse_fem, name).__name__ == name for name in inverse_fem.__all__)
    assert set(template_names()) <= set(re.findall(r"`(\w+)`", (ROOT / "demos/README.md").read_text()))


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", ROOT / "demos/README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_tutorial(tmp_path):
    first, *rest = blocks("docs/tutorial.md", "sh")
    saving = f"cat > rod/mine.toml <<'END'\n{blocks('docs/tutorial.md', 'toml')[0]}END\n"
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    script = "".join([first, saving, *rest])
    done = subprocess.run(["bash", "-ec", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stdout and "largest sources of error" in done.stdout


def test_the_python_examples(tmp_path, monkeypatch):
    copy_template("tube", tmp_path)
    monkeypatch.chdir(tmp_path)
    examples = blocks("docs/python.md", "python")
    for example in examples:
        exec(example, {})
    assert len(examples) == 2 and (tmp_path / "out/report.html").exists()


def test_the_readme_s_case(tmp_path):
    copy_template("tube", tmp_path)
    (tmp_path / "short.toml").write_text(blocks("README.md", "toml")[0])
    result = inverse_fem.estimate(inverse_fem.load_case(tmp_path / "short.toml"))
    assert result.converged and not result.warnings
