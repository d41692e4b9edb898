"""``ddreg excite``."""

from __future__ import annotations

import argparse
import csv
import io
from typing import TYPE_CHECKING

from . import exits, options

if TYPE_CHECKING:
    import numpy as np

    from .._base.checks import SampleTime

SUMMARY = "write an excitation to apply to the plant's inputs"

_OPTIONS = ("amplitude", "offset", "levels", "kind", "samples", "band", "time_constant", "bandwidth", "lag", "seed")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="FILE", help="the CSV file to write")
    add("--inputs", nargs="+", default=["u"], metavar="NAME", help="the inputs' names, or their number (default: u)")
    add("--amplitude", nargs="+", type=float, default=1.0, metavar="A", help="the largest swing, of all inputs or each")
    add("--offset", nargs="+", type=float, default=0.0, metavar="U", help="the operating point (default: 0)")
    add("--levels", nargs="+", action="append", type=float, metavar="U", help="stairs; repeat it for each input")
    add("--kind", choices=["binary", "prbs", "multisine", "noise"], default="binary", help="(default: binary)")
    add("--dt", type=float, metavar="SECONDS", help="the sample time (default: count in samples)")
    add("--samples", type=int, metavar="N", help="the length (default: enough for a noisy record)")
    add("--band", nargs=2, type=float, metavar=("LOW", "HIGH"), help="in Hz, or cycles/sample with no --dt")
    add("--time-constant", type=float, metavar="TIME", help="the plant's, roughly; it sets the band and the length")
    add("--bandwidth", type=float, metavar="F", help="the plant's, roughly, in place of --time-constant")
    add("--lag", type=int, default=20, metavar="N", help="the longest lag to support (default: 20)")
    add("--seed", type=int, default=0, metavar="N", help="another seed gives an independent signal (default: 0)")
    options.add_overwrite_option(add)
    options.add_exosystem_options(parser)


def run(args: argparse.Namespace) -> int:
    from .._base import checks
    from .._base.files import NewFile, as_path, write_files
    from .._base.limits import MAX_CHANNELS
    from ..excitation import excite

    dt = checks.sample_time(True if args.dt is None else args.dt)
    names = args.inputs
    if len(names) == 1 and names[0].isdecimal():
        count = checks.whole(int(names[0][:9]), "--inputs", most=MAX_CHANNELS)
        names = ["u"] if count == 1 else [f"u{index + 1}" for index in range(count)]
    names = checks.labels(names, len(names), "--inputs")
    chosen = {name: getattr(args, name) for name in _OPTIONS}
    signal = excite(options.read_exosystem(args, dt), inputs=len(names), **chosen)
    # A player of the signal needs a plain table, which has no place for a mark that would tell it from a log.
    table = NewFile(as_path(args.output), _as_csv(signal, names, dt), lambda _: "may be a log")
    write_files([table], overwrite=args.overwrite)
    duration = "" if dt is True else f" ({checks.describe_duration(signal.shape[1], dt)})"
    print(f"Wrote {args.output}: {args.kind}, {len(names)} input(s), {signal.shape[1]} samples{duration}.")
    print("Apply it once, with the disturbance acting, and log the inputs as applied together with the outputs.")
    return exits.OK


def _as_csv(signal: np.ndarray, names: tuple[str, ...], dt: SampleTime) -> str:
    from .._logs.names import guarded

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    header = ["sample" if dt is True else "time [s]", *map(guarded, names)]
    quoted = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL)
    (writer if all(map(str.isidentifier, names)) else quoted).writerow(header)
    writer.writerows([f"{k * dt:.12g}", *row.tolist()] for k, row in enumerate(signal.T))
    return text.getvalue()
