"""The plan is told with its reasons, a fit keeps to its memory, and a state that cannot be resumed is passed over."""

import json

import numpy as np
import pytest
from support import ROD, run

import inverse_fem
from benchmarks.experiments import case, changed, estimate, recorded, relative_error, smooth_h, tube, write_case
from benchmarks.long_logs import pulsed_wall
from inverse_fem.heat import grids, misfit
from inverse_fem.heat.windows import spans


def test_check_prints_the_plan_that_a_fit_follows_with_the_reason_for_each_downgrade(tmp_path):
    keys = recorded(tmp_path, ROD, {"surface.side.h": 800}, 0.2, end=4, interval=0.5)
    plain = estimate(keys).summary["plan"]
    assert {"solver: compiled, many steps at once", "temperatures stored: all"} <= set(plain)
    assert "prior of surface.side.h: adaptive" in plain

    keys = changed(keys, {"solver.memory": "8 kB", "surface.side.h.regularisation": {"duration": 2}})
    done = run("check", write_case(tmp_path / "case.toml", keys), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    printed = [line.strip() for line in done.stdout.partition("Plan:\n")[2].splitlines() if line.startswith("  ")]
    assert "solver: PETSc, step by step, since not all temperatures are stored" in printed
    assert "prior of surface.side.h: smooth, since its length or duration is given" in printed
    assert any(line.endswith("checkpoints, since all would not fit in solver.memory") for line in printed)
    assert printed == estimate(keys).summary["plan"]


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.7, 0.2], ids=["a window fits", "no window fits"])
def test_windows_keep_to_solver_memory(tmp_path, monkeypatch, share):
    """The budget is a share of what the whole run's temperatures take."""
    monkeypatch.setattr(grids, "_KNOTS_IN_TIME_ALONE", 60)
    monkeypatch.setattr(spans, "_MOST_KNOTS", 60)
    keys, times, truth = pulsed_wall(tmp_path, 130)
    keys = changed(keys, {"surface.front.flux.regularisation": "smooth", "time.step": 0.1})
    stored, solve = [], misfit.solve

    def watched(model, checkpoints, near):
        stored.append(8 * model.space.size * min(checkpoints or np.inf, model.state_count))
        return solve(model, checkpoints, near)

    monkeypatch.setattr(misfit, "solve", watched)
    free, budget = estimate(keys), share * max(stored)
    stored.clear()
    held = estimate(keys, {"solver.memory": f"{budget} B"})
    found, expected = (result.sample(t=times)["front.flux"] for result in (held, free))
    assert held.converged and held.summary["windows"] > 1 and max(stored) <= budget
    assert relative_error(found, expected) < 2e-3 and relative_error(found, truth) < 0.03


def test_a_state_in_the_earlier_format_starts_afresh_with_a_message(tmp_path):
    """That format was an index in JSON, and one file of vectors for each rank."""
    private = tmp_path / "out" / ".inverse-fem"
    private.mkdir(parents=True)
    progress = {"noise_scale": 1.0, "iterations": 2, "rounds": 2, "caution": 1.0, "history": [0.4, 0.06], "flaws": {}}
    settings = {"surface.outer.h": [-1.0, 0.9, 4.0]}
    index = {"fingerprint": {"the mesh": "599"}, "slot": 0, "ranks": 1, "settings": settings, "progress": progress}
    (private / "state.json").write_text(json.dumps(index))
    with (private / "state-0-0.npy").open("wb") as stream:
        for vector in (np.arange(117), np.array(1), np.ones(117)):
            np.save(stream, vector)
    said, phi = [], np.arange(0.5, 180)
    result = inverse_fem.estimate(case(tube(tmp_path)), tmp_path / "out", resume=True, progress=said.append)
    assert "The saved state is from another version of inverse-fem: starting afresh" in said
    assert result.converged and relative_error(result.sample(phi=phi)["outer.h"], smooth_h(phi)) < 0.02
    assert not list(private.glob("state*"))
