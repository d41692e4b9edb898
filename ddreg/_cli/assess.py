"""ddreg assess: from a log and the gains of a PID to a verdict."""

from __future__ import annotations

import argparse
from typing import Any

from ..errors import DataError
from . import designing, options

SUMMARY = "judge the gains of a PID on a log, and print the verdict"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    designing.add_plant_options(parser)
    group = parser.add_argument_group(
        "the PID",
        "It acts on reference - measurement. Times are in seconds, or in samples with no sample time. Without other "
        "signals to reject, it is judged on a constant.",
    ).add_mutually_exclusive_group(required=True)
    gains: dict[str, Any] = {"nargs": "+", "type": float, "metavar": "GAIN"}
    group.add_argument("--pid", help="in the parallel form: KP KI [KD [FILTER_TIME]]", **gains)
    group.add_argument("--standard-pid", help="in the standard form: KP TI [TD [FILTER_TIME]]", **gains)
    designing.add_accepted_peak_option(parser)
    designing.add_output_options(parser)


def run(args: argparse.Namespace) -> int:
    from ..pid import PID

    gains = args.pid or args.standard_pid
    if not 2 <= len(gains) <= 4:
        form = "--pid takes KP KI [KD" if args.pid else "--standard-pid takes KP TI [TD"
        raise DataError(f"{form} [FILTER_TIME]], so 2 to 4 numbers and not {len(gains)}.")
    pid = PID(*gains) if args.pid else PID.standard(*gains)
    if not options.names_exosystem(args):
        args.polynomial = 0
    return designing.run(
        args,
        lambda designer: designer.assess(pid, max_sensitivity=args.max_sensitivity),
        beside=lambda designer: designer.design(),
    )
