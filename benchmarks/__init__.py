"""The benchmark suite of ddreg: run ``python -m benchmarks``, or call `compare` with your own plants and designers."""

from .catalogue import catalogue
from .designers import DESIGNERS
from .plant import Plant, load_plants
from .runner import Result, compare
from .tables import summary
from .task import Design, Task

__all__ = ["DESIGNERS", "Design", "Plant", "Result", "Task", "catalogue", "compare", "load_plants", "summary"]
