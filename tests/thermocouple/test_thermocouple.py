"""The probe's model against traced rays and closed forms, its fit against known truths, and its commands."""

import argparse
import runpy
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.constants import Stefan_Boltzmann as SIGMA

from benchmarks.validation.thermocouple import LARGE, plan, recover, rig
from inverse_fem.case.values import Table
from inverse_fem.cli.thermocouple import add_commands
from inverse_fem.data.tables.lookup import load_lookup
from inverse_fem.errors import InputError
from inverse_fem.thermocouple import Bead, Conditions, Duct, Probe, Shield, correct, fit, predict
from inverse_fem.thermocouple.radiation import exchange_factors, view_factors

DEMO = Path(__file__).parents[2] / "demos" / "thermocouple"
SHIELDED = Probe(bead=LARGE, shield=Shield(diameter=0.01, length=0.02, emissivity=0.15))


@pytest.mark.parametrize("probe", [rig(LARGE), rig(LARGE, length=0.09), SHIELDED])
def test_view_factors_sum_to_one_and_are_reciprocal(probe):
    areas, factors = view_factors(probe)
    assert factors.min() >= -1e-14
    np.testing.assert_allclose(factors.sum(axis=1), 1)
    np.testing.assert_allclose(areas[:, None] * factors, (areas[:, None] * factors).T, atol=1e-16)


def test_view_factors_match_traced_rays():
    radius, half, band, bead, count = 1.0, 2.0, 0.6, 0.1, 400_000
    duct = Duct(diameter=2 * radius, length=2 * half, band_length=2 * band, emissivity=0.5)
    _, factors = view_factors(Probe(bead=Bead(diameter=2 * bead, emissivity=1), duct=duct))
    random = np.random.default_rng(0)

    def directions():
        vectors = random.normal(size=(count, 3))
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)

    def on_wall(low, high):
        return np.column_stack([np.full(count, radius), np.zeros(count), random.uniform(low, high, count)])

    outward = directions()
    on_opening = np.column_stack([radius * np.sqrt(random.random(count)), np.zeros(count), np.full(count, half)])
    starts = [bead * outward, on_wall(-band, band), on_wall(band, half), on_opening]
    for row, start, normal in zip(factors, starts, [outward, (-1, 0, 0), (-1, 0, 0), (0, 0, -1)], strict=True):
        ray = normal + directions()  # Lambert's cosine law
        ray /= np.linalg.norm(ray, axis=1, keepdims=True)
        a, b = (ray[:, :2] ** 2).sum(axis=1), (ray * start)[:, :2].sum(axis=1)
        reach = (-b + np.sqrt(b**2 - a * ((start[:, :2] ** 2).sum(axis=1) - radius**2))) / a
        target = np.digitize(np.abs(start[:, 2] + reach * ray[:, 2]), [0, band, half])
        along = (ray * start).sum(axis=1)
        target[(along < 0) & ((start**2).sum(axis=1) - along**2 < bead**2)] = 0
        np.testing.assert_allclose(np.bincount(target, minlength=4) / count, row, atol=3e-3)


def test_shield_matches_the_network_of_three_surfaces():
    """Bead, shield and black openings as resistances, reduced by hand to one unknown radiosity."""
    areas, factors = view_factors(SHIELDED)
    bead, shield = areas[0] * 0.92 / 0.08, areas[1] * 0.15 / 0.85
    between, bead_out, shield_out = areas[0] * factors[0, 1], areas[0] * factors[0, 3], areas[1] * factors[1, 3]
    at_shield = shield + between + shield_out
    radiosity = between * shield / at_shield / (bead + between + bead_out - between**2 / at_shield)
    assert exchange_factors(SHIELDED)[0] == pytest.approx(bead * radiosity / areas[0])


def test_reading_balances_convection_in_a_black_furnace():
    """Air at 300 K from tables; a long black tube makes the radiation that of a small body in a cavity."""
    error = float(predict(rig(LARGE, 1.0, 100), 22, Conditions(velocity=4, band=200, wall=200))) - 22
    reynolds = 4 * 0.003 / 15.7e-6
    h = (2 + 0.484 * reynolds**0.5 + 0.00106 * reynolds) * 0.0263 / 0.003
    assert h * error == pytest.approx(0.92 * SIGMA * (473.15**4 - (295.15 + error) ** 4), rel=0.01)


def test_bare_bead_has_the_published_error_and_a_shield_cuts_it():
    assert 18 < predict(rig(LARGE), 20, Conditions(velocity=1, band=300)) - 20 < 28
    assert 0 < predict(SHIELDED, 20, Conditions(velocity=1, shield=60)) - 20 < 2


def test_correction_undoes_prediction_with_hot_and_cold_walls():
    gas, conditions = [20, 900, 300, np.nan], Conditions(velocity=[1, 20, 0, 1], band=[300, 100, 300, 0])
    reading = predict(rig(LARGE), gas, conditions)
    np.testing.assert_allclose(np.sign(np.round(reading - gas, 9)), [1, -1, 0, np.nan])
    np.testing.assert_allclose(correct(rig(LARGE), reading, conditions), gas)


def test_emissivity_then_alpha_are_recovered_on_the_published_plan():
    wall, bead = recover(seed=0)
    assert wall.values["emissivity"] == pytest.approx(0.185, abs=0.01)
    assert bead.values["alpha"] == pytest.approx(0.68, abs=0.04)


@pytest.mark.slow
def test_intervals_match_the_scatter_of_repeated_fits():
    random, runs, found = np.random.default_rng(1), plan(), []
    for _ in range(30):
        reading = random.normal(predict(rig(LARGE), 20, runs), 0.1)
        logged = Conditions(velocity=random.normal(runs.velocity, 0.1), band=runs.band)
        noises = {"noise": 0.1, "gas_noise": 0.2, "velocity_noise": 0.1}
        found.append(fit(rig(LARGE), random.normal(20, 0.2, 35), reading, logged, **noises))
    stated = np.mean([np.ptp(one.intervals["emissivity"]) for one in found]) / 3.92
    assert np.std([one.values["emissivity"] for one in found]) == pytest.approx(stated, rel=0.35)


def test_both_unknowns_at_once_and_runs_that_say_nothing():
    reading = predict(rig(Bead(diameter=3e-3, emissivity=0.92, alpha=0.7), 0.3), 20, plan())
    both = fit(rig(LARGE), 20, reading, plan(), unknowns=["emissivity", "alpha"])
    assert both.values == pytest.approx({"emissivity": 0.3, "alpha": 0.7}, rel=1e-3)
    assert "limit" in fit(rig(LARGE), 20, 5 * reading, plan()).warnings[0]
    with pytest.raises(InputError, match="do not determine"):
        fit(rig(LARGE), 20, [20.1, 19.9, 20], Conditions(velocity=[1, 2, 3], band=20))


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    shutil.copytree(DEMO, tmp_path / "demo", ignore=shutil.ignore_patterns("gas.csv"))
    monkeypatch.chdir(tmp_path / "demo")
    parser = argparse.ArgumentParser()
    add_commands(parser)

    def run(line):
        args = parser.parse_args(shlex.split(line))
        assert args.action(args) == 0
        return capsys.readouterr()

    return run


def test_the_demo_and_its_commands_run(command, tmp_path):
    assert runpy.run_path("run.py")["main"](tmp_path) < 3
    lines = [line.partition("inverse-fem thermocouple ")[2] for line in Path("case.toml").read_text().splitlines()]
    assert all(command(line).out for line in lines if line)
    gas, time = load_lookup(Table(table="gas.csv"), "temperature", Path()), np.arange(0, 3600, 45.0)
    np.testing.assert_allclose(gas({"t": time}), 22 + 3 * np.sin(time / 600), atol=0.4)
    before = Path("log.csv").read_bytes()
    with pytest.raises(InputError, match="exists already"):
        command("correct case.toml log.csv -o log.csv")
    assert Path("log.csv").read_bytes() == before


def test_a_loggers_own_units_gaps_and_start(command):
    kelvin = f"{predict(rig(LARGE), 25, Conditions(velocity=2, band=250)) + 273.15:.4f}".replace(".", ",")
    rows = [f"12:00:{second:02};{-9999 if second == 20 else kelvin};250" for second in range(0, 50, 10)]
    Path("own.csv").write_text("\n".join(["Zeit;=Luft [K];Wand [°C]", *rows]), encoding="utf-8")
    options = "--reading =Luft --band column:3 --velocity '7.2 km/h' --set measurements.start=10"
    assert "1 of 4 rows" in command(f"correct case.toml own.csv -o gas.csv {options}").err
    np.testing.assert_allclose(
        np.loadtxt("gas.csv", delimiter=",", skiprows=1), [[0, 25], [20, 25], [30, 25]], atol=1e-3
    )


def test_slow_air_is_outside_the_correlation(command):
    assert "outside" in command("predict case.toml --gas 20 --band 300 --velocity 0.01").err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("predict case.toml --gas 20 --velocity 1", "--band is missing"),
        ("predict case.toml --gas 20 --band 300 --velocity '1 K'", "--velocity: 'K' is not a unit"),
        ("predict case.toml --gas 20 --band 300 --velocity -1", "--velocity: -1 m/s"),
        ("predict case.toml runs.csv --shield 50", "no .shield."),
        ("predict case.toml runs.csv --set bead.diameter=3", "case.toml: bead.diameter"),
        ("predict case.toml runs.csv --set duct.emisivity=0.2", "Did you mean 'emissivity'"),
        ("predict case.toml log.csv", "log.csv has no column 'gas'"),
        ("correct case.toml log.csv", "-o FILE"),
        ("correct case.toml log.csv -o gas.csv --reading redding", "Did you mean 'reading'"),
        ("correct case.toml log.csv -o gas.csv --reading 2", "column:2"),
        ("correct case.toml log.csv -o gas.csv --band 2000", "line 4: no gas temperature"),
        ("fit case.toml runs.csv --noise 0", "above 0"),
        ("fit case.toml runs.csv --gas-noise 0.2", "Give `noise` too"),
    ],
)
def test_bad_input_is_named(command, line, message):
    with pytest.raises(InputError, match=message):
        command(line)
    assert not Path("gas.csv").exists()
