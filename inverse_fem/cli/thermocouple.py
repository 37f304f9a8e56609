"""Implements the commands `inverse-fem thermocouple predict`, `correct` and `fit`."""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from inverse_fem.errors import InputError

if TYPE_CHECKING:
    from inverse_fem.thermocouple.probe import Probe
    from inverse_fem.thermocouple.tables import Inputs

_INPUTS = {
    "gas": "the true gas temperature",
    "reading": "what the thermocouple reads",
    "velocity": "the air's velocity",
    "band": "the temperature of the duct's band",
    "wall": "the temperature of the rest of the duct (default: the gas's)",
    "shield": "the shield's temperature",
    "noise": "the standard deviation of a reading (default: from the scatter)",
    "gas_noise": "the standard deviation of the gas temperature",
    "velocity_noise": "the standard deviation of the velocity",
}
_CONDITIONS = ("velocity", "band", "wall", "shield")
_EPILOG = (
    'Each X is a value (300, "573 K") or a column of the table (its name, or column:3). '
    "One that is not given is read from the column of its own name."
)


def add_commands(parser: argparse.ArgumentParser) -> None:
    commands = parser.add_subparsers(dest="thermocouple_command", required=True, metavar="COMMAND")
    predict = _add(commands, "predict", _predict, "what the thermocouple reads in gas of a known temperature", ("gas",))
    predict.add_argument("table", type=Path, nargs="?", metavar="TABLE", help="conditions, one set per row")
    correct = _add(commands, "correct", _correct, "the true gas temperature, from a reading or a log", ("reading",))
    correct.add_argument("table", type=Path, nargs="?", metavar="LOG", help="a logger's file")
    correct.add_argument("-o", "--output", type=Path, metavar="FILE", help="a new CSV file for the corrected log")
    inputs = ("gas", "reading", "noise", "gas_noise", "velocity_noise")
    fit = _add(commands, "fit", _fit, "the wall's emissivity or the bead's alpha, from a table of runs", inputs)
    fit.add_argument("table", type=Path, metavar="RUNS", help="steady runs, one per row")
    fit.add_argument(
        "--unknown", action="append", choices=("emissivity", "alpha"), help="repeatable (default: emissivity)"
    )


def _add(
    commands: argparse._SubParsersAction,
    name: str,
    action: Callable[[argparse.Namespace], int],
    summary: str,
    own: tuple[str, ...],
) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=summary, description=summary, epilog=_EPILOG)
    parser.set_defaults(action=action)
    parser.add_argument("probe", type=Path, metavar="PROBE", help="the probe's TOML file")
    for key in (*own, *_CONDITIONS):
        parser.add_argument("--" + key.replace("_", "-"), metavar="X", help=_INPUTS[key])
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="replace a key of the probe")
    return parser


def _read(args: argparse.Namespace, timed: bool = False) -> tuple["Probe", "Inputs"]:
    from inverse_fem.case.loading import parse_override
    from inverse_fem.thermocouple.balance import REYNOLDS_RANGE, convection
    from inverse_fem.thermocouple.probe import load_probe
    from inverse_fem.thermocouple.tables import read_inputs

    probe = load_probe(args.probe, dict(map(parse_override, args.set)))
    inputs = read_inputs(probe, args.table, {key: getattr(args, key) for key in _INPUTS if key in args}, timed)
    print(*inputs.notes, sep="\n", file=sys.stderr)
    values, (low, high) = inputs.values, REYNOLDS_RANGE
    reynolds, _ = convection(probe, values["velocity"], values["gas" if "gas" in values else "reading"])
    if (outside := reynolds[(reynolds < low) | (reynolds > high)]).size:
        rows = f" in {outside.size} of {reynolds.size} rows" if args.table else ""
        _warn(f"the bead's Re ({outside[0]:.3g}) is outside the sphere correlation's {low} to {high}{rows}.")
    return probe, inputs


def _warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr)


def _predict(args: argparse.Namespace) -> int:
    from inverse_fem.thermocouple import predict

    probe, inputs = _read(args)
    gas = inputs.values["gas"]
    reading = predict(probe, gas, inputs.conditions)
    if args.table is None:
        print(f"reading {reading[0]:.2f} degC in gas at {gas[0]:.2f} degC: error {reading[0] - gas[0]:+.2f} K")
        return 0
    print("line,gas [degC],reading [degC],error [K]")
    for line, true, read in zip(inputs.lines, gas, reading, strict=True):
        print(f"{line},{true:.4f},{read:.4f},{read - true:.4f}")
    return 0


def _correct(args: argparse.Namespace) -> int:
    import numpy as np

    from inverse_fem.thermocouple import correct
    from inverse_fem.thermocouple.tables import write_gas

    if (args.table is None) != (args.output is None):
        raise InputError("a log and -o FILE go together. Give both, or neither to correct one --reading.")
    probe, inputs = _read(args, timed=True)
    reading = inputs.values["reading"]
    gas = correct(probe, reading, inputs.conditions)
    complete = np.isfinite(sum(inputs.values.values()))
    if (impossible := np.flatnonzero(complete & np.isnan(gas))).size:
        place = f"{args.table}, line {inputs.lines[impossible[0]]}" if args.table else "--reading"
        raise InputError(
            f"{place}: no gas temperature gives {reading[impossible[0]]:g} °C in these surroundings. "
            "Check the wall temperatures, the emissivities and the velocity."
        )
    if args.table is None:
        print(f"gas {gas[0]:.2f} degC for a reading of {reading[0]:.2f} degC: error {reading[0] - gas[0]:+.2f} K")
        return 0
    if not complete.any():
        raise InputError(f"{args.table}: every row lacks one of the inputs. Give a value for the one with gaps.")
    write_gas(args.output, inputs.times, gas)
    if not complete.all():
        _warn(f"{np.sum(~complete)} of {complete.size} rows lack an input and are left out.")
    error = (reading - gas)[complete]
    print(f"mean gas temperature {np.nanmean(gas):.2f} degC; errors of {error.min():+.2f} to {error.max():+.2f} K")
    print(f"wrote {args.output}; a case reads it with fluid_temperature = {{ table = {args.output.name!r} }}")
    return 0


def _fit(args: argparse.Namespace) -> int:
    import numpy as np

    from inverse_fem.case.base import errors_at
    from inverse_fem.thermocouple import fit

    probe, inputs = _read(args)
    values = inputs.values
    with errors_at(str(args.table)):
        found = fit(
            probe,
            values["gas"],
            values["reading"],
            inputs.conditions,
            unknowns=args.unknown or ["emissivity"],
            noise=values.get("noise"),
            gas_noise=values.get("gas_noise", 0.0),
            velocity_noise=values.get("velocity_noise", 0.0),
        )
    for name, (low, high) in found.intervals.items():
        print(f"{name} = {found.values[name]:.4f}  (95 %: {low:.4f} to {high:.4f})")
    residuals, worst = found.residuals, int(np.nanargmax(np.abs(found.residuals)))
    print(
        f"{np.isfinite(residuals).sum()} of {residuals.size} runs; residuals {np.sqrt(np.nanmean(residuals**2)):.2f} K "
        f"RMS, the largest {residuals[worst]:+.2f} K at line {inputs.lines[worst]}"
    )
    for warning in found.warnings:
        _warn(warning)
    return 0
