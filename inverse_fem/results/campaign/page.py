"""Writes a campaign's files: campaign.html with its charts, campaign.csv and campaign.json."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from inverse_fem.results.campaign.groups import Group
from inverse_fem.results.campaign.power_law import PowerLaw
from inverse_fem.results.campaign.study import Study, folder_of
from inverse_fem.results.charts.marks import ORANGE, Band, Chart, Line, Mark, Panel, colours, curve
from inverse_fem.results.names import axis_label, shown, spoken
from inverse_fem.results.report.page import for_the_page, write_page
from inverse_fem.results.stills.painter import Draw
from inverse_fem.results.storage import load_result
from inverse_fem.results.tables import file_stem
from inverse_fem.results.wording import nusselt

CALIBRATION = "calibration.json"
FILES = (
    CALIBRATION,
    "campaign.csv",
    "campaign.json",
    "campaign.html",
    *(f"figures/nusselt.{k}" for k in ("png", "svg", "pdf")),
)
_MOST_WITH_BANDS, _MOST_IN_LEGEND = 5, 24
_AXES = ["Re [-]", "mean Nu [-]"]


def write_campaign(study: Study, folder: Path, staging: Path, draw: Draw) -> None:
    """Write the campaign's files into `staging`, reading the runs' results from `folder`."""
    study.write_table(staging / "campaign.csv")
    groups = [{"name": group.name, "runs": list(group.runs), "law": _law_entry(group.law)} for group in study.groups]
    law = groups[0]["law"] if len(groups) == 1 else None
    listed = {
        run.name: {"status": run.status, "folder": str(folder_of(run.name)), "messages": run.messages}
        for run in study.outcomes
    }
    text = json.dumps({"law": law, "groups": groups, "runs": listed}, indent=2, ensure_ascii=False)
    (staging / "campaign.json").write_text(text + "\n", encoding="utf-8")
    charts = _nusselt_charts(study.groups) | dict(_profiles(study, folder))
    if charts:
        draw({file_stem(name): chart for name, chart in charts.items()}, staging / "figures")
    rows = [(run, run.quantities()) for run in study.outcomes]
    columns = list(dict.fromkeys(column for _, found in rows for column in found))
    write_page(
        "campaign.html",
        staging,
        study=study,
        rows=rows,
        settings=study.settings(),
        columns={column: _heading(column[0], study) for column in columns if not column[0].endswith(".heat_rate")},
        reports={
            run.name: path.as_posix()
            for run in study.outcomes
            if run.summary and (folder / (path := folder_of(run.name) / "report.html")).exists()
        },
        charts={name: for_the_page(chart) for name, chart in charts.items()},
    )


def _heading(name: str, study: Study) -> str:
    for summary in study.done.values():
        for key in summary["estimates"]:
            if name == key or name.startswith(f"{key} "):
                return spoken(key, summary) + name.removeprefix(key)
    return name


def _law_entry(law: PowerLaw | None) -> dict[str, Any] | None:
    return law.constants() | {"scatter": law.scatter, "runs": law.runs} if law else None


def _nusselt_charts(groups: Sequence[Group]) -> dict[str, Chart]:
    """Chart Nu against Re: all the groups together, and then each beside its own correlations."""
    if len(groups) < 2:
        return {"nusselt": _nusselt(groups[0])} if groups else {}
    marks = list[Mark]()
    for group, colour in zip(groups, colours(len(groups)), strict=True):
        reynolds, means = np.array(group.reynolds), [nusselt(summary)["value"] for summary in group.runs.values()]
        if group.law:
            marks.append(Line(reynolds, group.law.at(reynolds)[0], group.name, colour, in_legend=False))
        marks.append(Line(reynolds, np.array(means), group.name, colour, "circles"))
    together = Chart([Panel(_AXES, marks, "Nu against Re, with each group's law", logarithmic="xy")], 5.0)
    return {"nusselt": together} | {f"nusselt_{number}": _nusselt(group) for number, group in enumerate(groups, 1)}


def _nusselt(group: Group) -> Chart:
    """Chart the runs' Nu against Re, with the fitted law and the published correlations."""
    reynolds = np.array(group.reynolds)
    means, marks = [nusselt(summary) for summary in group.runs.values()], list[Mark]()
    if group.law:
        along = np.geomspace(reynolds[0], reynolds[-1], 40)
        value, *ends = group.law.at(along)
        marks += curve(along, value, ends, "Nu = C Reⁿ")
    known = defaultdict(list)
    for at, summary in zip(reynolds, group.runs.values(), strict=True):
        for found in summary["flow"]["correlations"]:
            known[found["name"].partition(", row ")[0]].append((at, found["nusselt"], found["valid"]))
    for (name, points), colour in zip(known.items(), colours(len(known) + 2)[2:], strict=True):
        x, y, valid = np.array(points).T
        marks.append(
            Line(x, y, name + " (outside its range)" * (not valid.all()), colour, "dashed" if np.ptp(x) else "ticks")
        )
    low, high = (np.array([m.get(f"overall_{end}", m.get(end, m["value"])) for m in means]) for end in ("low", "high"))
    marks.append(Band(reynolds, np.maximum(low, high / 100), high, "a run's 95 % band", ORANGE, outer=True, apart=True))
    marks.append(Line(reynolds, np.array([mean["value"] for mean in means]), "runs", ORANGE, "circles"))
    return Chart([Panel(_AXES, marks, group.name or "Nu against Re", logarithmic="xy")], 5.0)


def _profiles(study: Study, folder: Path) -> Iterator[tuple[str, Chart]]:
    """Yield a chart of each estimate that varies along one axis, with a line for each run."""
    panels: dict[str, Panel] = {}
    for number, (run, colour) in enumerate(zip(study.done, colours(len(study.done)), strict=True)):
        named = number % (len(study.done) // _MOST_IN_LEGEND + 1) == 0
        result = load_result(folder / folder_of(run))
        for name, estimate in result.estimates.items():
            if len(estimate.coordinates) == 1:
                ((axis, knots),), (value, *ends) = estimate.coordinates.items(), estimate._with_bands()
                (factor, label), few = shown(axis), len(study.done) <= _MOST_WITH_BANDS
                title = spoken(name, result.summary) + ", with 95 % bands" * few
                panel = panels.setdefault(f"{name}.{axis}", Panel([label, axis_label(estimate)], [], title))
                *bands, line = curve(knots * factor, value, ends if few else [], run, colour, key=False)
                panels[f"{name}.{axis}"] = replace(panel, marks=[*panel.marks, *bands, replace(line, in_legend=named)])
    return ((name, Chart([panel], 5.0)) for name, panel in panels.items())
