"""What the runtime, the store, the exports and the page know of a part of a controller."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from .._blocks.block import Block, Stage
from .._blocks.options import Options
from .._blueprint import Blueprint
from ..errors import DataError

Data = TypeVar("Data")


MOST_LEFT = 1e-3
"""The share of a disturbance that rounding may leave: 60 dB."""


class Measured(NamedTuple):
    """A further argument that each step takes for a part. Its block declares it in `Block.measures`."""

    name: str
    labels: tuple[str, ...]
    """Of its entries, as inputs of a python-control system."""
    steady: Iterator[list[float]]
    """Its value at each step of a rehearsal."""
    varied: Callable[[int], np.ndarray]
    """So many steps × entries, for the self-test of an export."""


class Channel(NamedTuple):
    """A signal of the machine, for the header of an export and for the page."""

    symbol: str
    title: str
    role: str
    offset: float
    scale: float


class Figure(NamedTuple):
    title: str
    caption: str
    draw: Callable[..., Any]
    """Takes ``ax=``."""
    rows: int = 1
    columns: int = 1
    height: float | None = None


class Rounding(NamedTuple):
    """A number format."""

    name: str
    eps: float
    rounded: Callable[[np.ndarray], np.ndarray]


class Part(Generic[Data]):
    """The behaviour of one entry of `Blueprint.parts`. Each method has a default.

    The entry itself is `data`: a named tuple or a frozen dataclass, whose annotated fields are what the file stores.
    """

    name: ClassVar[str]
    """Its key in the controller file."""
    kind: ClassVar[type]
    """The type of `data`."""
    changes_in_time: ClassVar[bool] = False
    """Whether it is what follows the exosystem's band."""
    has_own_levels: ClassVar[bool] = False
    """Whether it acts differently at certain sizes of a signal, so that a rehearsal with other limits says nothing."""

    def __init__(self, data: Data, design: Blueprint) -> None:
        self.data, self.design = data, design

    def faults(self) -> Iterator[str]:
        """What keeps stored `data` from fitting the design. Each completes "the controller …"; the first one counts."""
        return iter(())

    def as_run(self, options: Options) -> Blueprint:
        """The design from which the blocks are built, for a machine with these options."""
        return self.design

    def blocks(self, options: Options) -> Iterable[tuple[Stage, type[Block]]]:
        return ()

    def measured(self) -> Iterable[Measured]:
        return ()

    def quiet_test_steps(self) -> int:
        """The steps, with little noise, that a self-test must add before this part acts."""
        return 0

    def matrices(self) -> Iterable[np.ndarray]:
        """Those that an export's number format must be able to hold."""
        return ()

    def after_rounding(self, rounding: Rounding) -> Iterable[tuple[bool, str]]:
        """Whether it survives that format, and a sentence for the header."""
        return ()

    def macros(self) -> Iterable[tuple[str, int, str]]:
        """For the C header: the end of each name, its value, and its meaning."""
        return ()

    def mat_variables(self, options: Options) -> Mapping[str, object]:
        """A file that left a part out would describe another controller, so by default it is refused."""
        raise DataError(f"A .mat file cannot hold this controller's {self.name}. Export to C, or use to_statespace().")

    def channels(self) -> Iterable[Channel]:
        return ()

    def listings(self) -> Iterable[tuple[str, str]]:
        """For the page: a title, and text whose lines are kept."""
        return ()

    def figures(self) -> Iterable[Figure]:
        return ()
