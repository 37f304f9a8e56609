"""A simulated wind tunnel, in which h goes as a known power of the speed."""

import csv
import json
import shutil

import numpy as np
import pytest
from support import run

import inverse_fem
from benchmarks.campaigns import EXPONENT, wind_tunnel
from inverse_fem.cli.main import main
from inverse_fem.data.runs import list_runs
from inverse_fem.results.campaign.power_law import fit_power_law
from inverse_fem.workflow import experiment

BROKEN = "=<b>../x"


def table(folder):
    with (folder / "campaign.csv").open() as stream:
        return list(csv.DictReader(stream))


@pytest.fixture(scope="module")
def tunnel(tmp_path_factory):
    """Four runs and one whose log is missing, done on two ranks."""
    folder = tmp_path_factory.mktemp("tunnel")
    case, runs = wind_tunnel(folder, 4)
    header, first, *rest = runs.read_text().splitlines()
    runs.write_text("\n".join([f"{header},name", f"{first},", f"lost.csv,9,{BROKEN}", *(f"{row}," for row in rest)]))
    return folder, run("campaign", case, "--runs", runs, "-o", folder / "out", ranks=2)


def test_it_goes_on_past_a_failure_and_finds_the_law(tunnel):
    folder, done = tunnel
    assert done.returncode == 1 and done.stdout.count("4 of 5 run(s) done") == 1 and "Traceback" not in done.stderr
    rows = table(folder / "out")
    assert [row["status"] for row in rows] == ["done", "failed", "done", "done", "done"]
    assert rows[1]["run"] == f"'{BROKEN}" and "lost.csv" in rows[1]["messages"]
    law = json.loads((folder / "out/campaign.json").read_text())["law"]
    assert law["n"]["value"] == pytest.approx(EXPONENT, abs=0.01)
    reynolds = 30 * 0.032 / 1.6e-5
    assert law["C"]["value"] * reynolds ** law["n"]["value"] == pytest.approx(170 * 0.032 / 0.026, rel=0.015)
    page = (folder / "out/campaign.html").read_text()
    assert BROKEN not in page and "Churchill" in page and (folder / "out/figures/nusselt.png").exists()


@pytest.mark.slow
def test_only_what_changed_is_done_again_and_on_one_mesh(tunnel, tmp_path, monkeypatch, capsys):
    folder, builds, build = tunnel[0], [], experiment.build
    shutil.copytree(folder / "out", tmp_path / "out")
    (folder / "faster.csv").write_text((folder / "runs.csv").read_text().replace(",5,", ",6,"))
    (folder / "lost.csv").write_text((folder / "run-02.csv").read_text())
    monkeypatch.setattr(experiment, "build", lambda *given: builds.append(repr(given)) or build(*given))
    words = ["campaign", folder / "case.toml", "--runs", folder / "faster.csv", "-o", tmp_path / "out"]
    assert main(list(map(str, words))) == 0
    assert "5 of 5 run(s) done, 3 of them earlier" in capsys.readouterr().out
    assert len(builds) == len(set(builds)) > 0
    alone = inverse_fem.estimate(inverse_fem.load_case(folder / "case.toml", {"measurements.file": "lost.csv"}))
    for end in ("", "_overall_high"):
        mean = alone.summary["estimates"]["outer.h"]["mean"][end[1:] or "value"]
        assert float(table(tmp_path / "out")[1][f"outer.h{end} [W/m2K]"]) == pytest.approx(mean, rel=1e-6)


def test_the_law_s_bands_hold_and_a_shared_error_does_not_average_out():
    random, reynolds, held = np.random.default_rng(0), np.geomspace(5e3, 5e4, 8), []
    truth = 0.2 * reynolds**0.6
    for _ in range(400):
        found = truth * np.exp(0.02 * random.standard_normal(8) + 0.05 * random.standard_normal())
        law = fit_power_law(reynolds, found, np.full(8, 0.003), np.full((8, 1), 0.05))
        n, (*_, lowest, highest) = law.constants()["n"], law.at(reynolds)
        held.append([n["low"] < 0.6 < n["high"], lowest[4] < truth[4] < highest[4]])
    assert np.mean(held, axis=0) == pytest.approx([0.95, 0.95], abs=0.035)


def test_lists_of_runs(tmp_path):
    cases = [tmp_path / name / "case.toml" for name in "ab"]
    assert [run.name for run in list_runs(cases, [], None)] == ["a", "b"]
    assert [run.name for run in list_runs(cases[:1], [tmp_path / "x.csv", tmp_path / "y.csv"], None)] == ["x", "y"]
    (runs := tmp_path / "runs.csv").write_text(
        "Name;log;flow.velocity [km/h];flow.rows;inversion.screening;note\n1;a.csv;7,5;3;false;wet\n2;b.csv;9;;;\n"
    )
    first, second = list_runs(cases[:1], [], runs)
    assert (first.name, first.log, second.keys) == ("1", tmp_path / "a.csv", {"flow.velocity": "9 km/h"})
    assert first.keys == {"flow.velocity": "7.5 km/h", "flow.rows": 3, "inversion.screening": False}
    for text, message in (
        ("log,speed\na.csv,1\n", "'speed'.* not understood"),
        ("name,log\nA,a.csv\na,b.csv\n", "named"),
    ):
        runs.write_text(text)
        with pytest.raises(inverse_fem.InputError, match=message):
            list_runs(cases[:1], [], runs)
