"""A fast log is pooled where it is smooth, and the fit loses nothing by that."""

import numpy as np
import pytest
from support import experiment

from benchmarks.experiments import changed, estimate, write_log
from benchmarks.fast_logs import NOISE, H, cooled_rod
from inverse_fem.data import records
from inverse_fem.data.logs.pools import pools_of


@pytest.mark.parametrize("seed", range(5))
def test_pools_hold_a_curve_without_bias_and_leave_a_spike_and_a_jump_their_own_rows(seed):
    random = np.random.default_rng(seed)
    times = np.cumsum(random.uniform(0.8, 1.2, 30_000))
    spike, jump = random.integers(1000, 14_000), random.integers(16_000, 29_000)

    def curve(t):
        return 80 * np.sin(t / 400) + 5 * (t >= times[jump])

    values = curve(times) + 0.01 * random.standard_normal(len(times)) + 3 * (np.arange(len(times)) == spike)
    values[random.integers(0, len(times), 2000) // 2 * 2 + spike % 2 - 1] = np.nan
    pools = pools_of(times, values[:, None], 70)
    assert len(pools.starts) < 3000 and {0, 1, spike, spike + 1, jump, len(times) - 1} <= set(pools.starts)
    errors = (pools.values(values) - curve(pools.times)) * np.sqrt(pools.counts(values)) / 0.01
    errors = errors[np.isfinite(errors) & (pools.starts != spike)]
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(1, abs=0.1)  # plain means would give about 40


def test_a_pooled_fit_gives_the_value_and_the_band_of_all_the_rows(tmp_path, monkeypatch):
    keys, columns = cooled_rod(tmp_path, 5000)
    columns["outer"][3000] += 5
    columns["centre"][2000:2100] = np.nan
    write_log(tmp_path / "log.csv", columns)
    pooled = estimate(keys, output=tmp_path / "out")
    monkeypatch.setattr(records, "_POOLED_FROM", 10**6)
    whole = estimate(keys)
    assert pooled.summary["fit"]["pools"] < 1200 and "pools" not in whole.summary["fit"] and not pooled.warnings
    one, other = pooled.estimates["side.h"], whole.estimates["side.h"]
    assert abs(one.value - other.value) < 0.2 * (other.high - other.low) and abs(one.value - H) < one.high - one.low
    assert one.high - one.low == pytest.approx(other.high - other.low, rel=0.1)
    assert pooled.summary["flaws"]["spikes"] == 1
    assert pooled.summary["fit"]["readings"] == whole.summary["fit"]["readings"]
    assert pooled.summary["noise"]["used"] == pytest.approx(NOISE, rel=0.1)
    assert pooled.summary["fit"]["rms_residual"] == pytest.approx(NOISE, rel=0.03)
    np.testing.assert_array_equal(pooled.measured["outer"], whole.measured["outer"])
    np.testing.assert_allclose(pooled.temperatures["outer"], whole.temperatures["outer"], atol=0.2 * NOISE)
    assert len((tmp_path / "out/surfaces.csv").read_text().splitlines()) == 5002


def test_a_noisy_known_column_is_pooled_too_and_a_wait_is_still_found(tmp_path):
    keys, columns = cooled_rod(tmp_path, 12_000, wait=3)
    columns["water"] = 20 + np.random.default_rng(1).normal(0, 0.5, len(columns["time"]))
    write_log(tmp_path / "log.csv", columns)
    result = estimate(changed(keys, {"surface.side.fluid_temperature": {"column": "water"}}))
    assert result.summary["fit"]["pools"] < 1200 and result.summary["time_origin"] == pytest.approx(3, abs=0.01)
    assert result.estimates["side.h"].value == pytest.approx(H, rel=1e-3)


def test_a_heater_that_pulses_faster_than_the_sensors_show_keeps_the_rows(tmp_path):
    keys = cooled_rod(tmp_path, 5000)[0]
    assert experiment(keys, {"material.source": {"expr": "1e3*t"}}, need_readings=True).records.pools
    assert not experiment(keys, {"material.source": {"expr": "1e3*sin(20*t)"}}, need_readings=True).records.pools
