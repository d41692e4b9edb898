"""``ddreg inspect``."""

from __future__ import annotations

import argparse
import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import DataError, DdregError
from . import exits, options

if TYPE_CHECKING:
    import numpy as np

    from .._base.checks import SampleTime
    from .._identify.tones.search import Tone
    from .._identify.tones.tracks import Track
    from ..exosystem import Exosystem
    from ..experiment import IOExperiment

SUMMARY = "show a log's columns; with --inputs and --outputs, also its excitation, tones and lag"

_PICTURES = (".png", ".svg", ".pdf")

_WEAK = 0.01
"""A tone with less than this share of every output's variance is listed, but not proposed for the design."""

_TRACKED = 2**18
_INSTANTS = 8
"""The samples in which moving tones are looked for, and the instants at which their frequencies are shown."""

_TOP_SPEED = 1.5
"""The end of the band that is suggested for an angle, over the highest speed in the log."""

_ROOM = 0.05
_WHOLE = 0.01
"""The share by which a suggested band exceeds the tracks, and that by which an order may miss its multiple."""
_CREATOR = "ddreg inspect"
"""Stands in a picture's metadata, so that only such a picture is replaced."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_log_options(parser)
    options.add_exosystem_options(parser)
    parser.add_argument(
        "--plot", metavar="FILE", help="with --angle: draw the ripple against it, as .png, .svg or .pdf"
    )
    options.add_overwrite_option(parser.add_argument)


def run(args: argparse.Namespace) -> int:
    if args.plot and not (args.angle and args.inputs and Path(args.plot).suffix.lower() in _PICTURES):
        raise DataError("--plot takes a .png, .svg or .pdf file, and needs --angle, --inputs and --outputs.")
    if args.inputs and args.outputs:
        _show_record(args, options.read_runs(args))
    elif args.inputs or args.outputs:
        raise DataError("Give both --inputs and --outputs, or neither to list the columns.")
    else:
        for log in args.logs:
            _show_columns(args, log)
        print("Name the --inputs and --outputs to see the excitation, the tones and the lag.")
    return exits.OK


def _show_columns(args: argparse.Namespace, log: str) -> None:
    from .._logs import overview

    table = options.read_table(args, log)
    rows, clock = overview.rows_and_clock(table, options.column(args.time), args.crop, args.dt, args.time_unit)
    _section(table.source, _aligned(rows))
    _section("Sample time", clock)


def _show_record(args: argparse.Namespace, runs: list[IOExperiment]) -> None:
    from .._identify.inspection import advice
    from .._identify.run import channel_rows
    from .._identify.tones.search import find_tones, shortest
    from .._parts.moving.record import tracks_in
    from ..exosystem import Exosystem

    run = max(runs, key=lambda run: run.samples)
    named = options.read_exosystem(args, run.dt) if options.names_exosystem(args) else None
    several = f" in the longest of {len(runs)} runs" if len(runs) > 1 else ""
    _section(f"Channels: {run.samples} samples{several}", _aligned(channel_rows(run)))
    _section("Sample time", [_sample_time(run.dt), *dict.fromkeys(note for part in runs for note in part.notes)])
    _section("Excitation", _excitation(run))

    if run.angle is not None:
        run = _show_ripple(run, args.plot, args.overwrite)

    tones = find_tones(run.u, run.y)
    needed = shortest(len(run.u) + len(run.y))
    strong = [tone for tone in tones if _share(tone, run).max() >= _WEAK]
    nothing = "none found" if run.samples >= needed else f"not looked for: that takes {needed} samples"
    _section("Tones that the inputs do not explain", _tones(run, tones, strong) if tones else [nothing])

    if tracks := tracks_in(run.crop(0, min(run.samples, _TRACKED))):
        _section("Tones that move", _tracks(run, tracks))

    exosystem = named or Exosystem.from_frequencies(omega=[0, *(tone.angle / run.dt for tone in strong)], dt=run.dt)
    _section("Suggested lag", [_lag(runs if run.angle is None else [run], exosystem)])
    if hints := advice(run, float(exosystem.omega.max(initial=0) * run.dt)):
        partial = args.crop or args.decimate > 1 or several
        _section("Advice, counted in the samples shown above" if partial else "Advice", hints)


def _show_ripple(run: IOExperiment, picture: str | None, overwrite: bool) -> IOExperiment:
    """Returns the run without its ripple."""
    import numpy as np

    from .._identify.orders import RippleFit

    fit = RippleFit(run)
    unit = "turns a sample" if run.dt is True else "turns a second"
    low, high = np.array([fit.speed.min(), fit.speed.max()]) / (2 * math.pi * run.dt)
    lines = [f"The shaft covers {fit.turns:.3g} turns, at {low:.3g} to {high:.3g} {unit}."]
    if not (ripple := fit.find()):
        lines.append("No order stands out. To show, one must pass through three of its cycles or more.")
    else:
        sizes = fit.fitted(ripple.orders, at_inputs=True).sizes[:, len(run.y) :]
        rows = [("order", *(f"amplitude as {name}" for name in run.inputs), "")]
        for order, row in zip(ripple.orders, sizes, strict=True):
            amounts = (f"{size:.3g} {unit}".strip() for size, unit in zip(row, run.input_units, strict=True))
            remark = "a gear or a belt, or at a steady speed a tone of fixed frequency" if order % 1 else ""
            rows.append((f"{order:.5g}", *amounts, remark))
        top = _TOP_SPEED * max(high, -low)
        orders = " ".join(row[0] for row in rows[1:])
        lines += [*_aligned(rows), f"To cancel them: --moving {-top:.2g} {top:.2g} --orders {orders} --measured"]
        lines.append("Set --moving to the speeds at which the machine will run.")
    if picture:
        _draw(run, ripple.orders if ripple else (), Path(picture), overwrite)
    lines.append(f"The plot is in {picture}." if picture else "--plot FILE.png draws the ripple against the angle.")
    _section("Ripple that follows the angle", lines)
    if not ripple:
        return run
    cleaned = ripple.removed_from(run)
    names = ("inputs", "outputs", "input_units", "output_units")
    return type(run)(cleaned.u, cleaned.y, run.dt, angle=run.angle, **{name: getattr(run, name) for name in names})


def _draw(run: IOExperiment, orders: tuple[float, ...], path: Path, overwrite: bool) -> None:
    from matplotlib.figure import Figure

    from .._base import files
    from .._plots.ripple import plot_ripple

    figure = Figure(figsize=(9, 5.5), layout="constrained")
    picture = io.BytesIO()
    plot_ripple(run, orders, ax=figure.subplots(2, sharex=True))
    figure.suptitle("Ripple against the angle")
    figure.savefig(picture, format=path.suffix[1:].lower(), dpi=130, metadata={"Creator": _CREATOR})

    def objection(existing: Path) -> str:
        return "" if _CREATOR.encode() in existing.read_bytes() else files.not_written_as("a plot")

    files.write_files([files.NewFile(path, picture.getvalue(), objection)], overwrite=overwrite)


def _sample_time(dt: SampleTime) -> str:
    if dt is True:
        return "not stated, so time counts in samples; give --dt, or name the time column with --time"
    return f"{dt:.6g} s ({1 / dt:.6g} Hz)"


def _unit(dt: SampleTime) -> tuple[str, float]:
    """The unit of frequency, and the factor that takes rad/sample to it."""
    return ("rad/sample", 1.0) if dt is True else ("Hz", 1 / (2 * math.pi * dt))


def _excitation(run: IOExperiment) -> list[str]:
    from .._identify.inspection import excitation

    unit, factor = _unit(run.dt)
    rows = [("input", "moves", f"most power ({unit})", "")]
    for index, name in enumerate(run.inputs):
        moves, (low, high), fault = excitation(run, index)
        rows.append((name, str(moves), f"{low * factor:.3g} to {high * factor:.3g}" if moves else "", fault))
    return _aligned(rows)


def _share(tone: Tone, run: IOExperiment) -> np.ndarray:
    """Of each output's variance. A loop can make the record show less of a tone than there is."""
    return ((tone.amplitudes / (run.y.std(axis=1) + 1e-300)) ** 2 / 2).clip(max=1)


def _tones(run: IOExperiment, tones: list[Tone], strong: list[Tone]) -> list[str]:
    unit, factor = _unit(run.dt)

    def frequency(tone: Tone) -> str:
        return f"{tone.angle * factor:.{max(0, 1 - math.floor(math.log10(tone.deviation * factor + 1e-12)))}f}"

    rows = [(f"frequency ({unit})", "uncertainty (1σ)", "amplitude", "share of variance", "")]
    for tone in tones:
        share = _share(tone, run)
        most = int(share.argmax())
        amplitude = f"{tone.amplitudes[most]:.3g} {run.output_units[most]}".strip() + f" in {run.outputs[most]}"
        remark = "weak" if share[most] < _WEAK else "" if tone.steady else "wanders"
        rows.append((frequency(tone), f"± {tone.deviation * factor:.2g}", amplitude, f"{share[most]:.1%}", remark))
    option = " ".join(["--omega" if run.dt is True else "--hz", *map(frequency, strong)])
    return _aligned(rows) + (
        [f"To reject {'them' if len(strong) == len(tones) else 'the strong ones'}: {option}"] if strong else []
    )


def _tracks(run: IOExperiment, tracks: list[Track]) -> list[str]:
    """A row of frequencies for each track, and the options that would follow them."""
    import numpy as np

    unit, factor = _unit(run.dt)
    angles = np.array([track.angles for track in tracks])
    instants = ((np.arange(_INSTANTS) + 0.5) * angles.shape[1] / _INSTANTS).astype(int)
    rows = [("sample" if run.dt is True else "time (s)", *(f"{k * run.dt:.4g}" for k in instants), "amplitude")]
    for track, row in zip(tracks, angles, strict=True):
        most = int((track.wave.std(axis=1) / run.y.std(axis=1)).argmax())
        amplitude = f"{2**0.5 * track.wave[most].std():.3g} {run.output_units[most]}".strip()
        rows.append(
            (unit, *(f"{value:.4g}" for value in row[instants] * factor), f"{amplitude} in {run.outputs[most]}")
        )
    option = f"--tones {len(tracks)}"
    ratios = angles / angles[0]
    for first in range(1, 5) if len(tracks) > 1 else ():
        orders = np.round(first * np.median(ratios, axis=1))[:, None]
        if len(np.unique(orders)) == len(orders) and np.quantile(np.abs(first * ratios / orders - 1), 0.9) < _WHOLE:
            option = "--orders " + " ".join(f"{order:g}" for order in orders.ravel())
            angles = angles / orders
            break
    low, high = np.array([angles.min() * (1 - _ROOM), angles.max() * (1 + _ROOM)]) / (2 * math.pi * run.dt)
    return [*_aligned(rows), f"To follow them: --moving {low:.3g} {high:.3g} {option}"]


def _lag(runs: list[IOExperiment], exosystem: Exosystem) -> str:
    from ..auxiliary import AuxiliarySystem

    try:
        return str(AuxiliarySystem(runs, exosystem).lag)
    except DdregError as error:
        return f"none: {error}"


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _section(title: str, lines: Iterable[str]) -> None:
    """A log's own text may hold control characters, which must not reach the terminal."""
    for line in (title, *(f"  {line}" for line in lines), ""):
        print("".join(character if character.isprintable() else " " for character in line))
