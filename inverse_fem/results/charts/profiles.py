"""Describes the curves that a paper would draw from an estimate: its span averages, and Nu along the surface."""

from collections.abc import Sequence

from inverse_fem.arrays import Array
from inverse_fem.results.charts.marks import Chart, Panel, curve, limits_for
from inverse_fem.results.gridded import Gridded
from inverse_fem.results.names import axis_label, shown
from inverse_fem.results.spans import span_averages


def spans(estimate: Gridded) -> Chart | None:
    panels = [
        _panel(axis, mean.knots, mean.values, axis_label(estimate), f"averaged over {mean.across}")
        for axis, mean in span_averages(estimate).items()
    ]
    return Chart(panels, 3.4) if panels else None


def nusselt(estimate: Gridded) -> Chart | None:
    """Chart the local Nu = h L / k of the surface in the case's flow. A map gives its span averages."""
    flow, grid = estimate._run.summary.get("flow"), estimate._grid
    if not flow or estimate.name != f"{flow['surface']}.h":
        return None
    curves = {axis: (m.knots, m.values, f", averaged over {m.across}") for axis, m in span_averages(estimate).items()}
    if len(grid.axes) == 1:
        curves[grid.axes[0].name] = grid.axes[0].knots, estimate._with_bands(), ""
    factor, title = (
        flow["length"] / flow["conductivity"],
        f"Re = {flow['reynolds']:.0f}, L = {1e3 * flow['length']:.4g} mm",
    )
    panels = [
        _panel(axis, knots, [factor * own for own in values], "Nu [-]", title + how)
        for axis, (knots, values, how) in curves.items()
    ]
    return Chart(panels, 3.4) if panels else None


def _panel(axis: str, knots: Array, arrays: Sequence[Array], label: str, title: str) -> Panel:
    (factor, along), (value, *ends) = shown(axis), arrays
    return Panel([along, label], curve(knots * factor, value, ends, "estimate"), title, limits_for(value, ends))
