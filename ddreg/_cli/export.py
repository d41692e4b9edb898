"""``ddreg export``: from a controller file to C, to MATLAB, or to a page."""

from __future__ import annotations

import argparse
import os
import re
import sys
import warnings
from pathlib import Path

from ..errors import DataError
from . import exits

SUMMARY = "write a saved controller as C99, as a .mat file, or as an HTML report"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # Before Python 3.14, argparse takes -1e3 and -inf for options.
    parser._negative_number_matcher = re.compile(r"-(\.?\d|inf)", re.IGNORECASE)
    parser.add_argument("controller", metavar="CONTROLLER", help="the JSON file that 'ddreg design' wrote")
    add = parser.add_argument_group("what to write", "Give at least one.").add_argument
    add("--c", metavar="DIR", help="NAME.h, NAME.c and the self-test NAME_test.c, in this folder")
    add("--mat", metavar="FILE", help="matrices for MATLAB and Simulink")
    add("--report", metavar="FILE", help="one self-contained HTML page")
    add = parser.add_argument_group("how").add_argument
    add("--name", default="regulator", help="of the C files, and the prefix of every C name (default: %(default)s)")
    add("--precision", choices=["double", "float"], default="double", help="of the C code (default: %(default)s)")
    add(
        "--limits",
        nargs="+",
        action="extend",
        type=float,
        metavar="LOWER UPPER",
        help="of the inputs, in the log's units: one pair for all, or a pair for each; -inf or inf leaves a side open",
    )
    add("--force", action="store_true", help="export a design that is not trusted, or that fails once rounded")


def run(args: argparse.Namespace) -> int:
    if args.c is None and args.mat is None and args.report is None:
        raise DataError("Say what to write: --c DIR, --mat FILE or --report FILE.")
    if len(args.limits or ()) % 2:
        raise DataError("--limits takes pairs, LOWER UPPER: one pair for all inputs, or a pair for each.")
    named = [path for path in (args.controller, args.mat, args.report) if path is not None]
    if len(set(map(os.path.realpath, named))) < len(named):
        raise DataError("The controller, --mat and --report must be different files; choose another name.")

    from .._export import NotTrusted, c, controller_file, mat, page, write

    design = controller_file.load(args.controller)
    limits = (args.limits[::2], args.limits[1::2]) if args.limits else None
    files: dict[Path, str | bytes] = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            if args.c is not None:
                files |= c.sources(
                    design, args.c, name=args.name, precision=args.precision, limits=limits, force=args.force
                )
            if args.mat is not None:
                files |= mat.contents(design, args.mat, limits=limits, force=args.force)
        except NotTrusted as error:
            print(f"ddreg: {error}", file=sys.stderr)
            return exits.UNTRUSTED
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        print(f"ddreg: warning: {message}", file=sys.stderr)
    if args.report is not None:
        files[Path(args.report)] = page.render(design)
    for path in write(files, args.c):
        print(f"wrote {path}")
    return exits.OK
