"""ddreg design: from a log to a controller file."""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path
from typing import Any

from ..errors import DataError, UntrustedWarning
from . import exits, options

SUMMARY = "design a regulator from a log, and print the verdict"

_DEMANDS = (
    "settling_time",
    "max_sensitivity",
    "max_noise_gain",
    "delay_margin",
    "minimize",
    "decay_rate",
    "noise_bound",
)
_WEIGHTS = ("input_weights", "output_weights", "mode_weights")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_log_options(parser)
    options.add_exosystem_options(parser)
    add = parser.add_argument_group("the plant").add_argument
    add("--regulated", nargs="+", metavar="OUTPUT", help="the outputs whose error is to vanish (default: all)")
    add("--lag", type=int, metavar="N", help="the plant's observability index, or more (default: from the data)")
    add("--feedthrough", action=argparse.BooleanOptionalAction, help="whether u acts on y at once (default: detected)")
    add("--operating-points", action="store_true", help="each LOG is another plant, and one regulator serves them all")

    add = parser.add_argument_group(
        "the design", "Times are in seconds, or in samples with no sample time."
    ).add_argument
    many: dict[str, Any] = {"nargs": "+", "type": float}
    add("--method", choices=["tuned", "direct"], default="tuned", help="direct is the paper's, for exact data")
    add("--solver", choices=["auto", "mosek", "cvxopt", "riccati"], default="auto", help="(default: auto)")
    add("--settling-time", type=float, metavar="TIME", help="until the error stays under 5%%")
    add("--max-sensitivity", type=float, metavar="RATIO", help="the largest sensitivity peak; 2 is 6 dB")
    add("--max-noise-gain", type=float, metavar="GAIN", help="the most RMS input per RMS of white sensor noise")
    add("--delay-margin", type=float, metavar="TIME", help="the extra delay that the loop must bear")
    add("--minimize", choices=["transient", "rms"], help="the least integrated error, or the least steady RMS error")
    add("--decay-rate", type=float, metavar="RATE", help="every mode decays at least as exp(-RATE t)")
    add("--noise-bound", metavar="RMS", help="prove stability for every plant within this equation error", **many)
    add("--input-weights", metavar="W", help="relative prices of the inputs", **many)
    add("--output-weights", metavar="W", help="relative prices of the outputs", **many)
    add("--mode-weights", metavar="W", help="relative speeds of the frequencies, from the lowest up", **many)

    add = parser.add_argument_group("what to write").add_argument
    add("-o", "--output", metavar="FILE", help="the controller, as JSON")
    add("--report", metavar="FILE", help="one self-contained HTML page with the verdict and the plots")


def run(args: argparse.Namespace) -> int:
    from ..designer import RegulatorDesigner

    written = [Path(path).resolve() for path in (args.output, args.report) if path]
    if len({*written} - {Path(log).resolve() for log in args.logs}) < len(written):
        raise DataError("The controller and the report would overwrite a log or each other; give them other names.")
    groups = [[log] for log in args.logs] if args.operating_points else [args.logs]
    points = [options.read_runs(argparse.Namespace(**{**vars(args), "logs": logs})) for logs in groups]
    first = points[0][0]
    designer = RegulatorDesigner.for_operating_points(
        points,
        options.read_exosystem(args, first.dt),
        lag=args.lag,
        regulated=args.regulated and [_output(key, args.outputs, first.outputs) for key in args.regulated],
        solver=args.solver,
        feedthrough=args.feedthrough,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UntrustedWarning)
        controller = designer.design(method=args.method, **{name: getattr(args, name) for name in _DEMANDS + _WEIGHTS})
    if args.output:
        controller.save(args.output)
    if args.report:
        controller.save_report(args.report, points[0])
    print(controller.report)
    if written:
        print("\nwrote", " and ".join(path for path in (args.output, args.report) if path))
    if not args.output:
        print("\nThe controller was not saved; -o FILE does that.")
    return exits.OK if controller.report.trusted else exits.UNTRUSTED


def _output(key: str, typed: list[str], names: tuple[str, ...]) -> int:
    for spellings in (typed, names):
        if key in spellings:
            return spellings.index(key)
    raise DataError(f"--regulated has {key!r}; write each as in --outputs, or by its name: {', '.join(names)}.")
