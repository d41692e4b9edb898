"""The error of a stable loop as the exosystem's signals set in, at the plant's outputs or at its inputs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .loop import SETTLED, ClosedLoop

_PER_OCTAVE = 32
"""The instants kept in each doubling of time. More would resolve ringing better, and slow down every trial."""

_TIME_CONSTANTS = 10
_LONGEST = 1e8
"""The response is followed for so many time constants of the slowest pole, and for at most so many samples."""


class Transient(NamedTuple):
    """The size of the regulated error for a disturbance of size 1 in its worst phase, over time."""

    times: np.ndarray
    """In samples: each one at first, and ever fewer later. There is one more than there are rows in `sizes`."""
    sizes: np.ndarray
    """Times × regulated outputs × modes × the channels that the disturbance enters."""

    def integral(self, weights: np.ndarray) -> float:
        """The sum over time and over the modes, with these `weights` on the squares of the outputs."""
        sizes = np.sqrt(np.einsum("tomc,tomc,o->tm", self.sizes, self.sizes, weights))
        return float(np.gradient(self.times)[:-1] @ sizes.sum(axis=1))

    def settling(self, level: np.ndarray | float = SETTLED) -> float:
        """The samples after which every size stays within `level`. Infinite if that is past the last instant."""
        late = np.flatnonzero(~(self.sizes <= level).all(axis=(1, 2, 3)))
        if not len(late):
            return 0.0
        return float(self.times[late[-1] + 1]) if late[-1] + 1 < len(self.sizes) else np.inf

    def peak(self, output_scale: np.ndarray, input_scale: np.ndarray) -> float:
        """The largest size of all, for signals in the log's units."""
        return float((self.sizes.max(axis=(0, 2)) * output_scale[:, None] / input_scale).max())

    def recovery(self) -> float:
        """The samples until the error from each disturbance stays under 5% of the largest that it causes."""
        return self.settling(SETTLED * self.sizes.max(axis=(0, 1)) + 1e-9 * self.sizes.max())


class Transients(NamedTuple):
    output: Transient
    load: Transient
    """For a disturbance at the plant's inputs."""


@np.errstate(over="ignore", invalid="ignore")  # rounding can make the powers of a barely stable loop overflow
def transients(loop: ClosedLoop, per_octave: int = _PER_OCTAVE) -> Transients:
    """The steady error is zero, so the whole error is the free response from minus the steady state."""
    A, B, C, _ = loop.system
    plant = loop.plant.model
    scaling = loop.plant.scaling
    regulated = scaling.regulated
    values = np.array([mode.value for mode in scaling.modes])
    loads = B @ plant.D
    loads[: len(plant.A)] += plant.B
    starts = loop.transfer.states(values, np.hstack([B[:, regulated], loads]))

    horizon = min(len(A) + _TIME_CONSTANTS / (1 - loop.radius), _LONGEST)
    rows = C[regulated]
    power = A
    while len(rows) < 2 * per_octave * len(regulated):
        rows = np.vstack([rows, rows @ power])
        power = power @ power
    span = 2 * per_octave
    blocks = [rows]
    times = [np.arange(span)]
    while span < horizon:
        thinned = rows.reshape(-1, len(regulated), len(A))[::2].reshape(-1, len(A))
        blocks.append(thinned @ power)
        times.append(np.arange(span, 2 * span, span // per_octave))
        rows = np.vstack([thinned, blocks[-1]])
        span = 2 * span
        if span < horizon:
            power = power @ power
    rows = np.vstack(blocks)
    sizes = np.hypot(rows @ starts.real, rows @ starts.imag).reshape(
        len(rows) // len(regulated), len(regulated), len(values), -1
    )
    instants = np.concatenate([*times, [span]]).astype(float)
    return Transients(*(Transient(instants, part) for part in np.split(sizes, [len(regulated)], axis=3)))


def peak_load_error(loop: ClosedLoop, found: Transients) -> float:
    """Of any regulated output, for a load of 1 at any one input, in the log's units."""
    scaling = loop.plant.scaling
    return found.load.peak(scaling.output_scale[scaling.regulated], scaling.input_scale)
