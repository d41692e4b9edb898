"""Finding and tracking speeds that nobody measures, as a part of the runtime's canceller.

Each speed has resonators of its own, and a phase-locked loop of third order that follows a steady sweep without lag.
What they leave unexplained goes into a short spectrum. After each block of samples, speeds whose tones have faded are
dropped, and the spectrum's peaks start new ones.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...._blocks.actuator import LARGEST
from ...._blocks.block import Vector
from ...._tracing.code import Code
from ...._tracing.values import WHOLE, Array, Operand, between, clip, differ, equal, larger, select, smaller
from . import data as canceller
from .resonators import Resonators, power, rotated

FREE = 0
TENTATIVE = 1
CONFIRMED = 2

PROMINENT = 60.0
FADED = 30.0
"""The power, over the spectrum's lower quartile, at which a tone is taken up and at which it is dropped. Lower values
follow fainter tones, and take noise for a tone more often."""
DISPLACES = 4.0
"""The ratio of powers at which a new tone takes the place of a weaker one. Less would switch to and fro."""
DYNAMIC_RANGE = 1e-6
SILENCE = 1e-12
"""The least that the quartile counts as: a share of the strongest tone's power, and of the output's in the record."""
STALE = 100.0
RESTARTS = 16
"""When every bin is this many times the quartile's estimate, that is started afresh, with this many updates."""
MERGED = 0.1
"""Two speeds that stay this close, in bins, follow one tone. More would drop one of two tones as they cross."""
SLOPE_SHARE = 0.3
LOCKED = 100.0
"""The bandwidth of the estimate of a sweep's slope, over that of the speed. More overshoots when a sweep ends. It
learns only while the tone has some `LOCKED` times the unexplained power, so that a jump is not taken for a sweep."""
NARROWING = 0.83
CALMING = 0.25
SIGNIFICANT = 25.0
"""On a steady tone a loop gives up the first share of its bandwidth, at the second share of that bandwidth, and so
amplifies less noise. It widens when its squared phase error passes the third, in units of quartile over strength."""
RESTRAINT = 2.0
"""How much unexplained power slows a loop. Less locks sooner, and jumps about more while it does."""


class Tracker:
    def __init__(self, code: Code, settings: canceller.Tracker, band: canceller.Band, channels: int) -> None:
        self._code = code
        self._settings = settings
        self._band = band
        speeds = band.speeds
        self._phasors = Resonators(code, "phasor", band, channels)
        self._status = code.state("status", speeds, WHOLE)
        self._speed = code.state("track", speeds)
        self._slope = code.state("track_slope", speeds)
        self._lag = code.state("lag", speeds)
        """The loop's phase error, smoothed."""
        self._calm = code.state("calm", speeds)
        """From 0 to 1: how far the loop has narrowed, since its phase error is no more than noise."""
        self._spectrum = code.state("spectrum", (settings.bins, len(band.orders), channels, 2))
        self._power = code.state("power", settings.bins)
        self._quartile = code.state("quartile")
        self._unexplained = code.state("unexplained_power")
        self._elapsed = code.state("elapsed", kind=WHOLE)
        self._updates = code.state("updates_left", kind=WHOLE)
        angles = np.outer(settings.first + settings.spacing * np.arange(settings.bins), band.orders)
        self._turns = code.table("bin_turn", np.stack([np.cos(angles), np.sin(angles)], axis=-1))
        # A tone is tracked a little past the band, so that it is seen to leave.
        top = (band.high + np.pi / band.orders[-1]) / 2
        beyond = 2 * settings.spacing
        self._reach = max(band.low - beyond, band.low / 2), min(band.high + beyond, top)
        self._searched = band.low - settings.spacing / 2, band.high + settings.spacing / 2

    def speeds(self, residual: Vector, complete: Operand) -> Array:
        """Take one sample of the residual, if it is `complete`, and return the speeds; 0 for one not confirmed."""
        code = self._code
        settings = self._settings
        count = self._band.speeds
        code.comment("The tracker: a phase-locked loop for each speed, and a spectrum in which new tones are found.")
        rest = self._phasors.unexplained(residual, complete)
        code.add(self._unexplained, settings.rate * (rest @ rest - self._unexplained))
        for i in code.each("tone", count):
            with code.when(differ(self._status[i], FREE)):
                self._lock(i, rest)
        self._listen(rest)
        with code.when(self._elapsed >= settings.block):
            self._close_block()
            if not settings.staggered:
                for _ in code.loop("update", 0, RESTARTS):
                    with code.when(self._updates > 0):
                        self._update_quartile()
                self._review()
        with code.otherwise(), code.when((self._updates > 0) & settings.staggered):
            self._update_quartile()
            with code.when(equal(self._updates, 0)):
                self._review()
        readings = code.array("tracked", count)
        for i in code.each("tone", count):
            # A phase error turns the resonators too, so it says how far the loop's own speed is behind.
            speed = self._speed[i] - settings.rate * self._lag[i] * (1.0 - self._calm[i])
            code.set(readings[i], select(equal(self._status[i], CONFIRMED), speed, 0.0))
        return readings

    def _lock(self, i: Any, rest: Vector) -> None:
        """Move one speed by the phase of what is unexplained, and turn its resonators."""
        code = self._code
        settings = self._settings
        phasors = self._phasors
        speed = self._speed[i]
        slope = self._slope[i]
        lag = self._lag[i]
        calm = self._calm[i]
        phase = code.variable("phase", 0.0)
        strength = code.variable("strength", 0.0)
        for k in code.each("order", len(phasors.orders)):
            order = phasors.orders[k]
            code.add(phase, order * sum(one[1] * part for one, part in zip(phasors.state[i, k], rest, strict=True)))
            code.add(strength, order * order * power(phasors.state[i, k]))
        weighted = code.let("weighted", self._band.orders[-1] ** 2 * self._unexplained)
        lead = code.let("phase_lead", phase / (strength + RESTRAINT * weighted + SILENCE))
        code.add(lag, settings.bandwidth * (2.0 * lead - lag))
        evidence = code.let("evidence", lag * lag * strength / (SIGNIFICANT * self._quartile + SILENCE))
        code.set(calm, smaller(calm + CALMING * settings.bandwidth * (1.0 - calm), 1.0 / (1.0 + evidence * evidence)))
        bandwidth = code.let("bandwidth", settings.bandwidth * (1.0 - NARROWING * calm))
        change = code.let("speed_change", -2 * settings.rate * bandwidth * lead)
        code.add(slope, SLOPE_SHARE * bandwidth * change * strength / (strength + LOCKED * weighted + SILENCE))
        wanted = code.let("free_speed", speed + change + slope)
        code.set([speed, slope], [clip(wanted, *self._reach), select(between(wanted, *self._reach), slope, 0.0)])
        phasors.excite(i, 2 * settings.rate * rest)
        phasors.turn(i, speed)

    def _listen(self, rest: Vector) -> None:
        """Add a sample to the spectrum, under a taper."""
        code = self._code
        settings = self._settings
        time = code.let("block_time", (self._elapsed + 0.5) * (1 / settings.block))
        arch = code.let("arch", 4.0 * time * (1.0 - time))
        tapered = code.let("tapered", arch * arch * rest)
        for line in code.loop("line", 0, settings.bins):
            for order in code.each("order", len(self._band.orders)):
                for phasor, sample in zip(self._spectrum[line, order], tapered, strict=True):
                    real, imaginary = rotated(phasor, *self._turns[line, order])
                    code.set(phasor, [real + sample, imaginary])
        code.add(self._elapsed, 1)

    def _total_power(self, name: str, phasors: Array) -> Operand:
        total = self._code.variable(name, 0.0)
        for order in self._code.each("order", len(phasors)):
            self._code.add(total, power(phasors[order]))
        return total

    def _close_block(self) -> None:
        code = self._code
        settings = self._settings
        scale = (15 / (4 * settings.block)) ** 2  # makes a power the square of an amplitude; the taper's mean is 8/15
        least = code.variable("least_power", LARGEST)
        total = code.variable("total_power", 0.0)
        for line in code.loop("line", 0, settings.bins):
            found = code.let("found", scale * self._total_power("line_power", self._spectrum[line]))
            code.set([self._power[line], least, total], [found, smaller(found, least), total + found])
        code.clear(self._spectrum)
        code.set([self._elapsed, self._updates], [0, 1])
        with code.when(least >= STALE * self._quartile):
            updates = min(RESTARTS, settings.block - 1) if settings.staggered else RESTARTS
            code.set([self._quartile, self._updates], [total * (1 / settings.bins), updates])

    def _update_quartile(self) -> None:
        """Move the estimate towards the power that a quarter of the bins lie below."""
        code = self._code
        bins = self._settings.bins
        below = code.variable("lines_below", 0, WHOLE)
        quartile = code.let("estimate", self._quartile)
        for line in code.loop("line", 0, bins):
            with code.when(self._power[line] < quartile):
                code.add(below, 1)
        code.set(self._quartile, larger(2.0 * quartile / (1.0 + 4 / bins * below), SILENCE))
        code.add(self._updates, -1)

    def _review(self) -> None:
        code = self._code
        count = self._band.speeds
        strengths = code.array("strengths", count)
        floor = code.variable("noise_floor", self._quartile)
        for i in code.each("tone", count):
            code.set(strengths[i], self._total_power("tone_power", self._phasors.state[i]))
            code.set(floor, larger(floor, DYNAMIC_RANGE * strengths[i]))
        for i in code.each("tone", count):
            needed = select(equal(self._status[i], CONFIRMED), FADED, PROMINENT) * floor
            with code.when((strengths[i] > needed) & ~self._duplicate(strengths, i)):
                code.set(self._status[i], CONFIRMED)
            with code.otherwise():
                self._restart(i, FREE, 0.0)
                code.set(strengths[i], 0.0)
        for i in code.each("tone", count):
            with code.when(~between(self._speed[i], *self._searched)):
                code.set(strengths[i], 0.0)
        self._take_up(strengths, floor)

    def _duplicate(self, strengths: Array, i: Any) -> Operand:
        """Whether a stronger speed is at the same place, and will still be there after another block."""
        code = self._code
        settings = self._settings
        found = code.variable("duplicate", False)
        for other in code.each("other", len(strengths)):
            apart = abs(self._speed[other] - self._speed[i]) + settings.block * abs(self._slope[other] - self._slope[i])
            with code.when(differ(other, i) & (strengths[other] >= strengths[i]) & (apart < MERGED * settings.spacing)):
                code.set(found, True)
        return found

    def _take_up(self, strengths: Array, floor: Operand) -> None:
        """Give the highest peaks in the band to the free speeds, or to those whose tones are much weaker."""
        code = self._code
        settings = self._settings
        ceiling = self._code.variable("ceiling", LARGEST)
        for _ in code.each("peak", len(strengths)):
            weakest = code.variable("weakest", 0, WHOLE)
            for i in code.loop("tone", 1, len(strengths)):
                code.set(weakest, select(strengths[i] < strengths[weakest], i, weakest))
            needed = code.let("needed_power", larger(PROMINENT * floor, DISPLACES * strengths[weakest]))
            highest = code.variable("highest", needed)
            speed = code.variable("peak_speed", 0.0)
            for line in code.loop("line", 1, settings.bins - 1):
                middle = code.let("middle", self._power[line])
                with code.when((middle > highest) & (middle < ceiling)):
                    before = self._power[line - 1]
                    after = self._power[line + 1]
                    with code.when((middle > before) & (middle >= after)):
                        shift = (after - before) / (2.0 * ((middle - after) + (middle - before)))
                        at = code.let("at", settings.first + settings.spacing * (line + shift))
                        with code.when(between(at, *self._searched)):
                            code.set([highest, speed], [middle, at])
            code.set(ceiling, highest)
            with code.when(highest > needed):
                self._restart(weakest, TENTATIVE, clip(speed, *self._reach))
                code.set(strengths[weakest], highest)

    def _restart(self, i: Any, status: int, speed: Operand) -> None:
        self._code.set([self._status[i], self._speed[i]], [status, speed])
        self._code.set([self._slope[i], self._lag[i], self._calm[i]], [0.0] * 3)
        self._code.clear(self._phasors.state[i])
