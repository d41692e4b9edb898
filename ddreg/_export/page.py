"""The report as one HTML page that needs no other file, no script and no network."""

from __future__ import annotations

import base64
import dataclasses
import html
import io
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from importlib import resources
from string import Template
from typing import Any

from .._assessment.set_point import holds_set_points
from .._base.checks import common_sample_time
from .._base.files import FilePath, NewFile, as_path, unless_signed
from .._base.text import printable, titles
from .._blueprint import Blueprint
from .._identification.record import CLOCK_TOLERANCE
from .._identification.run import Run, describe_extent
from .._moving import frozen
from .._plots import design as plots
from .._plots import plant
from .._plots.band import plot_band
from .._plots.canvas import stack_height
from .._plots.comparison import plot_sensitivities, plot_step_pairs
from .._plots.feedforward import plot_feedforward
from .._plots.lag import plot_lag
from .._plots.record import plot_record
from .._plots.ripple import plot_ripple
from .._plots.steps import plot_steps
from .._running import closed_loop
from .._version import __version__
from ..errors import DataError
from ..report import Report, figure_rows, mode_rows, outdated_verdict

_RUNS_DRAWN = 6
_TRUSTED = (
    "Every check passed, so the loop is expected to be stable and to regulate. That is a prediction from "
    "data: switch on with input limits set, and be ready to stop."
)
_ON_TRUST = (
    "The loop is stable and regulates on the model that was given. No data from the machine back that up: switch on "
    "with input limits set, and be ready to stop."
)
_KINDS = {"pid": "PID", "pi": "PI", "assessed": "your controller", "given gain": "your gain"}
_NOT_TRUSTED = "The data do not vouch for this controller. Do not run it on a machine before you deal with this:"
_ON_THE_MODEL = " This holds on the model only, for which the data do not vouch."


def file_of(design: Blueprint, path: FilePath, runs: Sequence[Run] = (), beside: Blueprint | None = None) -> NewFile:
    """`beside` is another controller of the same plant, to be compared with this one."""
    return NewFile(as_path(path), _html(design, runs, beside), unless_signed(rb": ddreg report</title>", "a report"))


def _html(design: Blueprint, runs: Sequence[Run], beside: Blueprint | None) -> str:
    report = design.report
    header, *modes = mode_rows(report)
    columns = ["channel", "role"]
    if not _says(report, "model_on_trust", "frequency_response"):
        columns += ["operating point", "RMS without the tones"]
    return Template(resources.files(__package__).joinpath("page.html.in").read_text("utf-8")).substitute(
        verdict=_verdict(report),
        mood="good" if report.trusted and not report.outdated else "bad",
        meaning=_text(_meaning(report)),
        comparison="\n".join(_comparison(design, beside)) if beside else "",
        reasons=_bullets(report.reasons),
        summary=_text(closed_loop.summary(design)),
        notes="<h2>Notes</h2>" + _bullets(report.notes) if report.notes else "",
        figures=_table(("figure", "predicted" if report.trusted else "value"), figure_rows(report)),
        modes=_table(header, modes),
        channels=_table(columns, (row[: len(columns)] for row in _channels(design))),
        plots="\n".join(_plots(design, runs)),
        gains=_gains(design),
        guard=_guard(report),
        version=__version__,
    )


def _verdict(report: Report) -> str:
    if not report.trusted:
        return "Not trusted"
    return "Trusted by an earlier release" if report.outdated else "Trusted"


def _meaning(report: Report) -> str:
    if not report.trusted:
        return _NOT_TRUSTED
    if report.outdated:
        return outdated_verdict(report)
    return _ON_TRUST if _says(report, "model_on_trust") else _TRUSTED


def _says(report: Report, *codes: str) -> bool:
    return any(one.code in codes for one in report.findings)


def _gains(design: Blueprint) -> str:
    if design.pid is None:
        return ""
    lines = str(dataclasses.replace(design.pid, full_design_error=None)).splitlines()  # a note has that figure
    return "<h2>The gains</h2><pre>" + "\n".join(map(_text, lines)) + "</pre>"


def _guard(report: Report) -> str:
    if not (runtime := report.runtime) or not (runtime.guard_sees or runtime.guard_blind):
        return ""
    lists = {"With safe=, it sees:": runtime.guard_sees, "It cannot see:": runtime.guard_blind}
    body = "".join(f"<p>{title}</p>{_bullets(texts)}" for title, texts in lists.items() if texts)
    return f"<h2>The guard</h2>{body}<p>The guard does not replace an independent cut-out.</p>"


def _comparison(design: Blueprint, other: Blueprint) -> Iterator[str]:
    what = "The two controllers"
    common_sample_time(design.dt, other.dt, what, tolerance=CLOCK_TOLERANCE)
    if design.law.D.shape != other.law.D.shape or design.regulated != other.regulated:
        raise DataError(f"{what} have different channels; compare two that were made for the same plant.")
    names = [_KINDS.get(one.report.method, "ddreg's design") for one in (design, other)]
    designs = {f"{names[0]} (this page)": design, names[1] + " (the other)" * (names[0] == names[1]): other}
    columns = [
        {"verdict": "trusted" if one.report.trusted else "NOT TRUSTED", **dict(figure_rows(one.report))}
        for one in designs.values()
    ]
    figures = dict.fromkeys(name for column in sorted(columns, key=len, reverse=True) for name in column)
    rows = [(name, *(column.get(name, "–") for column in columns)) for name in figures]
    yield f'<h2>Side by side</h2><div class="wide">{_table(("figure", *designs), rows)}</div>'
    if other.report.reasons:
        yield f"<p>Why the other controller is not trusted:</p>{_bullets(other.report.reasons)}"
    designs = {name: frozen.typical(one) for name, one in designs.items()}
    caption = "Each is drawn on the model that its own verdict rests on. An unstable loop has no step response."
    yield _figure("Both sensitivities", "Lower is better.", partial(plot_sensitivities, designs))
    if holds_set_points(design.modes):
        yield _figure("Both step responses", caption, partial(plot_step_pairs, designs), 2, columns=2)


def _text(text: str) -> str:
    return html.escape(printable(text))


def _bullets(texts: Sequence[str]) -> str:
    return "<ul>" + "".join(f"<li>{_text(text)}</li>" for text in texts) + "</ul>" if texts else ""


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>\n"

    return (
        f"<table><thead>{line(header, 'th')}</thead><tbody>{''.join(line(row, 'td') for row in rows)}</tbody></table>"
    )


def _channels(design: Blueprint) -> Iterator[tuple[str, ...]]:
    for index, title in enumerate(titles(design.outputs, design.output_units)):
        role = "regulated output" if index in design.regulated else "measured output"
        yield title, role, f"{design.output_offset[index]:.6g}", f"{design.output_scale[index]:.3g}"
    for index, title in enumerate(titles(design.inputs, design.input_units)):
        yield title, "input", f"{design.input_offset[index]:.6g}", f"{design.input_scale[index]:.3g}"
    if forward := design.feedforward:
        for title, offset, scale in zip(
            titles(forward.names, forward.units), forward.offset, forward.scale, strict=True
        ):
            yield title, "measured disturbance", f"{offset:.6g}", f"{scale:.3g}"


def _plant_plots(design: Blueprint, runs: Sequence[Run]) -> Iterator[str]:
    """The plant, against the longest run."""
    run = max(runs, key=lambda one: one.samples, default=None)
    point = " This is the first operating point." * (len(design.models) > 1)
    if design.report.curves.responses:
        rows, columns = plant.grid_shape(design)
        caption = "The fit with its uncertainty, and the state-space model that the design uses, in the log's units."
        if _says(design.report, "model_on_trust"):
            caption = "The model that was given, as the controller samples it."
        if run is not None:
            caption += " The dots are the record's own spectral estimate, where it has one. They should follow the fit."
        elif design.report.curves.lines:
            caption += (
                " The dots are the lines that were given, with the controller's hold. They should follow the fit."
            )
        if rows // 2 < len(design.outputs) or columns < len(design.inputs):
            caption += " Only the first channels are drawn."
        draw = partial(plant.plot_plant, design, run)
        yield _figure("The plant", caption + point, draw, rows, columns=columns, height=plant.grid_height(rows))
    if run is not None:
        caption = (
            "The model's response to the recorded inputs, over a stretch of the record, with the regulated tones left "
            "out. What it misses is noise, other disturbances, or a fault of the model."
        )
        rows, draw = len(design.outputs), partial(plant.plot_fit, design, run)
        yield _figure("The model against the record", caption + point, draw, rows, height=stack_height(rows) + 1)


def _plots(design: Blueprint, runs: Sequence[Run]) -> Iterator[str]:
    report, doubt = design.report, "" if design.report.trusted else _ON_THE_MODEL
    yield from _plant_plots(design, runs)
    if report.feedforward:
        caption = (
            "The spectrum of the error under disturbances like those of the record. The regulated tones are not drawn. "
            "0 dB is white noise as large as the output's RMS in the table of channels."
        )
        yield _figure("Feedforward", caption + doubt, partial(plot_feedforward, design))
    elif report.curves.error_before and report.curves.lag_scores:
        caption = (
            "The spectrum of the noise and the broadband disturbances in the record, and what the controller would "
            "make of it. The regulated tones are not drawn. 0 dB is white noise as large as the output in the record."
        )
        yield _figure("The error's spectrum", caption + doubt, partial(plots.plot_spectrum, design))
    if report.band:
        third = "the time to learn each order" if design.learner else "how fast the speed may move"
        caption = f"What is left of a steady tone, the sensitivity's peak, and {third}, at each speed."
        yield _figure("Along the band", caption + doubt, partial(plot_band, design), 3)
        design, doubt = frozen.typical(design), f" The speeds stand still, spread evenly over the band.{doubt}"
    if report.curves.angles:
        caption = "The share of a disturbance on the output that is left in the error. Above 0 dB it is amplified."
        yield _figure("Sensitivity", caption + doubt, partial(plots.plot_sensitivity, design))
    if holds_set_points(design.modes):
        caption = "Deviations from the operating point, on the plant as the data give it, with no limits."
        yield _figure("Step responses", caption + doubt, partial(plot_steps, design), 2, columns=2)
    caption = (
        "Every regulated frequency sets in at once on the output, on the plant as the data give it, with no limits."
    )
    channels = len(design.inputs) + len(design.outputs)
    yield _figure("Predicted response", caption + doubt, partial(plots.plot_response, design), channels)
    caption = "The loop is stable if every pole lies inside the unit circle."
    yield _figure("Closed-loop poles", caption + doubt, partial(plots.plot_poles, design), height=4.8)
    if report.curves.lag_scores:
        caption = (
            "How well an ARX model of each lag explains the record, with a penalty for its size. Lower is better. The "
            "lag in use is longer if the inputs still showed in the residual, and shorter if that fits exactly."
        )
        yield _figure("Choice of lag", caption, partial(plot_lag, report.curves.lag_scores, report.lag))
    for number, run in enumerate(runs[:_RUNS_DRAWN], 1):
        title = "Record" if len(runs) == 1 else f"Record {number} of {len(runs)}"
        yield _figure(
            title, f"{describe_extent(run)}.", partial(plot_record, run), len(run.u) + len(run.y) + len(run.d)
        )
        if run.angle is not None and number == 1:
            caption = "The first output over one turn of the shaft, and the input that would cause the record's ripple."
            yield _figure("Ripple against the angle", caption, partial(plot_ripple, run), 2)


def _figure(
    title: str, caption: str, draw: Callable[..., Any], rows: int = 1, *, columns: int = 1, height: float | None = None
) -> str:
    """Drawn without pyplot and without the user's style, so that it needs no screen and leaves no window."""
    import matplotlib.style
    from matplotlib.figure import Figure

    picture = io.BytesIO()
    with matplotlib.style.context(["default", {"svg.fonttype": "none", "svg.hashsalt": "ddreg"}]):
        figure = Figure(figsize=(8.5, height or (3.6 if rows == 1 else stack_height(rows))), layout="constrained")
        draw(ax=figure.subplots(rows, columns, sharex="col"))
        figure.align_ylabels()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser sets the text, in its own fonts
            figure.savefig(picture, format="svg", metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()
    return f'<section><h2>{title}</h2><p>{_text(caption)}</p><img alt="Plot: {title}" src="{source}"></section>'
