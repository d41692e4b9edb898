"""The follower's part of the C export: the pieces that the ordinary templates take in, and what they cost."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._base.checks import SampleTime
from .._blueprint import Blueprint
from .._numerics.follower import Follower
from .._running import tracking
from .._running.following import ABSURD, Settings, matrices
from . import ctext
from .rounding import TYPES

_TERMS = {"double": 8, "float": 4}
"""The terms of the sine's and the cosine's series that reach each precision at π/4."""
_SCALARS, _PADDING = 48, 32
"""At most so many single constants are stored, and the compiler pads the state by at most so many bytes."""


_NONE = {
    "follower_type": "",
    "follower_state": "",
    "hz_example": "",
    "hz_about": "",
    "hz_parameter": "",
    "hz_argument": "NULL",
}
_HZ_ABOUT = " * hz         The {}. NaN marks a missing reading, and NULL all of them; the last good one then holds.\n"


class Parts(NamedTuple):
    fields: dict[str, str]
    """For the ordinary templates."""
    products: int = 0
    """Multiplications in every step."""
    state: int = 0
    """With `constants`, in bytes."""
    constants: int = 0
    rows: tuple[tuple[str, str], ...] = ()
    """What else a step may cost, for the header."""


def parts(design: Blueprint, name: str, precision: str) -> Parts:
    follower = design.follower
    if follower is None:
        return Parts({**_NONE, "follower_source": ctext.filled("no_follower.c.in", {})})
    band, size = follower.band, np.dtype(TYPES[precision]).itemsize
    speeds = f"{name.upper()}_SPEEDS"
    fields = _NONE | {
        "follower_type": f"\n#define {speeds} {band.speeds} /* the length of hz */\n\n{_declaration(follower, name)}\n",
        "follower_state": f"    {name}_follower moving;\n"
        f"    {name}_real hz[{speeds}]; /* To read: the speeds that the last step followed; 0 for none. */\n",
        "follower_source": _code(follower, name, precision, design.dt),
    }
    if band.measured:
        unit = "cycles per sample" if design.dt is True else "Hz"
        about = _HZ_ABOUT.format(f"speed in {unit}" if band.speeds == 1 else f"frequencies in {unit}")
        fields |= {
            "hz_example": "hz, ",
            "hz_about": about,
            "hz_parameter": f"const {name}_real *hz, ",
            "hz_argument": "hz",
        }
    sizes = {"real": size, "unsigned long": 8, "unsigned char": 1}
    state = sum(sizes[kind] * math.prod(shape) for kind, each in _members(follower).items() for shape in each.values())
    turns = follower.tracker.bins * len(band.orders) if follower.tracker else 0
    numbers = follower.table.size + 2 * turns + len(band.orders) + 2 * _TERMS[precision] + _SCALARS
    constants = _filters(follower).size(size) + numbers * size
    return Parts(
        fields, _products(follower, precision), state + band.speeds * size + _PADDING, constants, _extra(follower)
    )


def _filters(follower: Follower) -> ctext.Tables:
    return ctext.Tables({}, dict(zip(("residual", "entry", "shaping"), matrices(follower), strict=True)))


def _products(follower: Follower, precision: str) -> int:
    """The most multiplications of a step, counted in the two templates; the end of a block adds `_extra`."""
    band, q, m = follower.band, len(follower.residual.D), len(follower.shaping.D)
    revolve_and_excite = 4 * _TERMS[precision] + 16 + 5 * q
    total = (
        _filters(follower).products + m + 2 + 20 * band.speeds + band.tones * (revolve_and_excite + 4 * m * (2 * q + 1))
    )
    if tracker := follower.tracker:
        total += 4 + 3 * q + 25 * band.speeds + band.tones * (revolve_and_excite + 3 * q + 3)
        total += 4 * tracker.bins * len(band.orders) * q
    return total


def _extra(follower: Follower) -> tuple[tuple[str, str], ...]:
    if not (tracker := follower.tracker):
        return ()
    speeds, each = follower.band.speeds, 2 * len(follower.band.orders) * len(follower.residual.D)
    products = (tracker.bins + speeds) * (each + 3) + 3 * tracking.RESTARTS + speeds * (2 * tracker.bins + speeds + 2)
    divisions = 2 * tracking.RESTARTS + 1 + speeds * (2 * tracker.bins + 1)
    return (
        ("", f"and {4 * speeds + 1} divisions, to track the tones"),
        ("", f"up to {products} more, and {divisions} divisions, once in {tracker.block} steps, to find new ones"),
    )


def _constants(precision: str, **values: float) -> str:
    return "\n".join(f"static const number {name} = {ctext.number(one, precision)};" for name, one in values.items())


def _members(follower: Follower) -> dict[str, dict[str, tuple[int, ...]]]:
    """The shape of each member of the C state, by its type."""
    band, (q, columns), m = follower.band, follower.residual.D.shape, len(follower.shaping.D)
    n, k, speeds, tone = len(follower.residual.A), len(follower.shaping.A), (band.speeds,), (len(band.orders), q, 2)
    reals = {"residual": (n + columns,), "shaping": (k + m,), "work": (max(n + q, k + m),), "resonator": speeds + tone}
    reals |= {"speed": speeds, "smooth": speeds, "slope": speeds, "correction": (m,), "held_back": ()}
    members = {"real": reals, "unsigned long": {"grace": speeds, "missing": ()}}
    if tracker := follower.tracker:
        reals |= {"track": speeds, "track_slope": speeds, "lag": speeds, "calm": speeds}
        reals |= {"phasor": speeds + tone, "spectrum": (tracker.bins, *tone)}
        reals |= {"power": (tracker.bins,), "quartile": (), "unexplained": ()}
        members["unsigned long"]["elapsed"], members["unsigned char"] = (), {"status": speeds}
    return members


def _declaration(follower: Follower, name: str) -> str:
    """The type of the follower's state, for the header."""
    lines = [
        f"    {f'{name}_real' if kind == 'real' else kind} {member}{''.join(f'[{size}]' for size in shape)};"
        for kind, members in _members(follower).items()
        for member, shape in members.items()
    ]
    return "\n".join(
        [
            "/* The state of the part that follows the moving tones. */",
            "typedef struct {",
            *lines,
            f"}} {name}_follower;",
        ]
    )


def _code(follower: Follower, name: str, precision: str, dt: SampleTime) -> str:
    """The follower's tables and functions, for the source."""
    band, settings, terms = follower.band, Settings.of(follower), _TERMS[precision]
    counts = np.arange(1, 2 * terms + 1)
    tables = [
        _constants(
            precision,
            rate=follower.rate,
            leak=follower.leak,
            low=band.low,
            high=band.high,
            margin=follower.margin,
            density=(len(follower.table) - 1) / (band.high - band.low),
            hz_per_speed=1 / (2 * math.pi * dt),
            speed_per_hz=2 * math.pi * dt,
            absurd=ABSURD,
            speed_smoothing=settings.smoothing,
            **{key: getattr(settings, key) for key in ("slowest", "fastest", "retreat", "recovery")},
        ),
        f"static const unsigned long grace = {settings.grace}UL, coasting = {settings.patience}UL;",
        f"static const number order[ORDERS] = {ctext.numbers(np.array(band.orders), precision)};",
        f"static const number series[] = {ctext.numbers(1 / (counts * (counts + 1)), precision)};",
        f"static const number table[ENTRIES][ORDERS * INPUTS * ERRORS * 2] = {ctext.rows(follower.table, precision)};",
        _filters(follower).source(precision),
    ]
    largest = ctext.number(math.inf, precision)
    fields = {
        "name": name,
        "speeds": band.speeds,
        "orders": len(band.orders),
        "regulated": len(follower.residual.D),
        "residual_states": len(follower.residual.A),
        "shaping_states": len(follower.shaping.A),
        "entries": len(follower.table),
        "terms": terms,
        "follower_tables": "\n".join(tables),
        "tracker_code": _tracker_code(follower, precision, largest),
        "tracker_call": "\n    track(f, residual, readings);" if follower.tracker else "",
    }
    return ctext.filled("follower.c.in", fields)


def _tracker_code(follower: Follower, precision: str, largest: str) -> str:
    band, tracker = follower.band, follower.tracker
    if tracker is None:
        return ""
    least, most = tracking.reach(tracker, band)
    turns = tracking.bin_turns(tracker, band).view(float).reshape(-1, 2)
    tables = [
        _constants(
            precision,
            track_rate=tracker.rate,
            bandwidth=tracker.bandwidth,
            slope_share=tracking.SLOPE_SHARE,
            narrowing=tracking.NARROWING,
            calming=tracking.CALMING,
            significant=tracking.SIGNIFICANT,
            restraint=tracking.RESTRAINT * band.orders[-1] ** 2,
            locked=tracking.LOCKED * band.orders[-1] ** 2,
            least_track=least,
            most_track=most,
            first_bin=tracker.first,
            spacing=tracker.spacing,
            bin_scale=tracking.bin_scale(tracker),
            merged=tracking.MERGED * tracker.spacing,
            prominent=tracking.PROMINENT,
            faded=tracking.FADED,
            displaces=tracking.DISPLACES,
            dynamic_range=tracking.DYNAMIC_RANGE,
            silence=tracking.SILENCE,
            stale=tracking.STALE,
        ),
        f"static const unsigned long block = {tracker.block}UL;",
        f"static const number bin_turn[BINS * ORDERS][2] = {ctext.rows(turns, precision)};",
    ]
    sizes = {"bins": tracker.bins, "restarts": tracking.RESTARTS, "largest": largest}
    return ctext.filled("tracker.c.in", {**sizes, "tracker_tables": "\n".join(tables)})
