"""The arithmetic of a running controller, on clean arrays. The exported C does the same, line by line."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._blueprint import Blueprint
from .._numerics.reference_path import ReferencePath
from .following import Following
from .safeguards import Safeguards

FAR = 3.0
"""A first measurement this many times its size in the record from where it was expected is taken for the level at
which the plant rests. A nearer one may be vibration or noise."""


class State(NamedTuple):
    """All zeros at the start. The parts from `z` on belong to the reference path, and are empty without one."""

    x: np.ndarray
    eta: np.ndarray
    change: np.ndarray
    """The last good error of each output, less the error at the start."""
    move: np.ndarray
    """The last input, less the input at the start."""
    missing: np.ndarray
    """One number: the steps in a row that lacked a measurement."""
    z: np.ndarray
    w: np.ndarray
    """The set point that the path has been given so far."""
    anchor: np.ndarray
    """The set point at which the feedforward is zero."""
    last_r: np.ndarray
    load: np.ndarray
    """The feedback's part of the input, smoothed."""
    started: np.ndarray
    """One number: whether `w`, `anchor` and `last_r` have been set."""


class Step(NamedTuple):
    u: np.ndarray
    clipped: np.ndarray
    state: State
    target: np.ndarray


class Stepper(NamedTuple):
    """A design about a starting point. It holds no state, so that python-control can hold it instead."""

    design: Blueprint
    guards: Safeguards
    start_input: np.ndarray
    start_error: np.ndarray
    start_level: np.ndarray
    """The outputs at the start, or the reference if they were not given."""
    start_reference: np.ndarray
    input_given: bool
    level_given: bool

    @classmethod
    def starting(
        cls, design: Blueprint, guards: Safeguards, u: np.ndarray | None, y: np.ndarray | None, reference: np.ndarray
    ) -> Stepper:
        level = np.array(reference if y is None else y)
        error = level - reference
        if design.path is not None:  # the path starts at the outputs, so the feedback sees no error in them
            error[list(design.regulated)] = 0
        start = np.clip(design.input_offset if u is None else u, guards.lower, guards.upper)
        return cls(design, guards, start, error, level, np.array(reference), u is not None, y is not None)

    def rest(self) -> State:
        law, path = self.design.law, self.design.path
        (m, p), q = law.D.shape, len(self.design.regulated)
        shaping = (0,) * 6 if path is None else (len(path.A), q, q, q, m, 1)
        return State(*map(np.zeros, (len(law.F), len(law.Phi), p, m, 1, *shaping)))

    def correct(self, state: State, applied: np.ndarray, moving: Following | None = None) -> State:
        """What the state would be had the previous step returned `applied`."""
        slip = applied - self.start_input - state.move
        slip = np.where(np.abs(slip) <= self.guards.largest_slip, slip, 0.0)
        if moving is not None:
            moving.state.move += slip
        return state._replace(
            x=state.x + self.design.law.Bu @ slip, eta=state.eta + self.guards.L @ slip, move=state.move + slip
        )

    def advance(self, state: State, y: np.ndarray, reference: np.ndarray, moving: Following | None = None) -> Step:
        """`moving` cancels the tones that move, if the design has any. Its state is advanced in place."""
        law, path, guards = self.design.law, self.design.path, self.guards
        with np.errstate(invalid="ignore", over="ignore"):
            good = np.abs(y - reference) <= guards.largest_error
            target, feedforward = reference, np.zeros(len(self.start_input))
            if path is not None:
                target, feedforward, state = self._shape(path, state, y, reference, good)
            error = y - target
        change = np.where(good, error - self.start_error, state.change)
        # An integrator must see the whole error, and must not add up one that is stale.
        drive = np.where(good, error, 0.0) if guards.integrates else change
        missing = np.zeros(1) if good.all() else state.missing + 1
        planned = feedforward
        if moving is not None:
            feedforward = planned + moving.correction(change, not missing[0])

        v = self.start_input + (feedforward + law.Kx @ state.x + law.Keta @ state.eta + law.D @ change)
        wanted = self.start_input + state.move if missing[0] > guards.patience else v
        u = np.minimum(np.maximum(wanted, guards.lower), guards.upper)
        move, load = u - self.start_input, state.load
        x = law.Bu @ (move - feedforward) + law.By @ change + law.F @ state.x
        eta = law.G @ drive + guards.L @ (u - v) + law.Phi @ state.eta
        if (governor := guards.governor) is not None:
            asked = np.minimum(np.maximum(wanted, governor.lowest), governor.highest)
            load = load + governor.smoothing * (asked - self.start_input - feedforward - load)
        if moving is not None:
            moving.remember(move - planned, bool((u != wanted).any()))
        following = state._replace(x=x, eta=eta, change=change, move=move, missing=missing, load=load)
        return Step(u, u != wanted, following, np.array(target))

    def _shape(
        self, path: ReferencePath, state: State, y: np.ndarray, reference: np.ndarray, good: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, State]:
        """One step of the reference path: the target, the feedforward, and the state with the path's part advanced."""
        rows, governor = list(self.design.regulated), self.guards.governor
        if not state.started[0]:
            if not (self.level_given or good[rows].all()):
                return reference, np.zeros(len(self.start_input)), state
            state = self._begin(state, y[rows], reference[rows])
        # The path waits at the last reference while an output is not measured, or its reference is not a number.
        sane = good[rows] & (np.abs(reference[rows] - state.last_r) <= self.guards.largest_error[rows])
        r = np.where(sane, reference[rows], state.last_r)
        z = state.z + path.Br @ (r - state.last_r)
        travelled = state.w - state.anchor
        target = reference + path.Y @ travelled
        target[rows] = state.w
        steady = path.U @ travelled
        move = gap = r - path.Ct @ z - state.w
        if governor is not None and gap.any():
            move = governor.move(self.start_input + state.load + steady, z, gap)
        following = state._replace(z=path.A @ z + path.Bg @ gap + path.Bm @ move, w=state.w + move, last_r=r)
        return target + path.Cy @ z, steady + path.Cu @ z, following

    def _begin(self, state: State, y: np.ndarray, r: np.ndarray) -> State:
        """Where the path starts, given the first measurements and references of the regulated outputs."""
        rows = list(self.design.regulated)
        expected = self.start_level[rows]
        if self.level_given:
            return state._replace(w=expected, anchor=expected, last_r=self.start_reference[rows], started=np.ones(1))
        # A plant that is over halfway to the reference is not led back.
        between = np.clip(y, np.minimum(expected, r), np.maximum(expected, r))
        between = np.where(np.abs(between - r) < np.abs(between - expected), between, expected)
        far = (np.abs(y - expected) > FAR * self.design.output_scale[rows]) & (r != self.design.output_offset[rows])
        w = np.where(far, y, between)
        return state._replace(w=w, anchor=w if self.input_given else between, last_r=w, started=np.ones(1))
