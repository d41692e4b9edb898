"""The recorder that a block writes its arithmetic to."""

from __future__ import annotations

import contextlib
import keyword
from collections.abc import Iterator
from typing import Any

import numpy as np

from . import statements as st
from .values import REAL, WHOLE, Array, Operand, Value, converted, kind_of, leaves, vector, weighted_sum

_MOST_WRITTEN_OUT = 300
"""The products of a matrix and a vector that become straight-line code. More go into tables and loops, which take
three times the instructions but less flash, and which Python hands to numpy."""
_MOST_UNROLLED = 2
"""The passes of a loop that `each` writes out."""
_RESERVED = frozenset(
    f"""{" ".join(keyword.kwlist)} s range abs int sqrt cos sin inf errstate reset step state number smaller larger
    magnitude clear clear_all stored copy run accumulate bool true false auto case char const default do double enum
    extern float goto inline long register restrict short signed sizeof static struct switch typedef union unsigned void
    volatile""".split()
)
"""Names that the printers use, or that either language keeps for itself."""


class Code:
    """Each method adds a statement to the function that is being recorded. A name that is taken gets a number.

    As in C, a variable that is made inside a branch or a loop is not known outside it.
    """

    def __init__(self) -> None:
        self.program = st.Program()
        self._body: list[Any] = []
        self._function = st.Function("", "")
        self._globals = set[str]()
        self._locals = set[str]()
        self._members = set[str]()

    def _name(self, wanted: str, taken: set[str], *others: set[str]) -> str:
        name = wanted
        number = 1
        while any(name in names for names in (taken, *others)):
            name = f"{wanted}{(number := number + 1)}"
        taken.add(name)
        return name

    def _local(self, name: str, kind: str) -> Value:
        return Value("name", (self._name(name, self._locals, self._globals),), kind)

    def state(self, name: str, shape: int | tuple[int, ...] = (), kind: str = REAL, about: str = "") -> Any:
        """A part of the state: an `Array`, or a `Value` if it has no shape. Only a part with an `about` is public."""
        shape = (shape,) if isinstance(shape, int) else shape
        array = Array(self._name(name, self._members), shape, kind, "state", about=about)
        if array.size:
            self.program.state.append(array)
        return array if shape else array[()]

    def table(self, name: str, values: Any) -> Array:
        """Constants. With an index that is known, an item is just the number. It is stored only if it is looked up."""
        values = np.array(values, float)
        return Array(self._name(f"{name}_table", self._globals), values.shape, REAL, "table", values)

    @contextlib.contextmanager
    def function(self, name: str, about: str = "") -> Iterator[st.Function]:
        self._function = self.program.functions[name] = st.Function(name, about)
        self._body = self._function.body
        self._locals = set(_RESERVED)
        yield self._function
        st.prune(self._function)

    def argument(self, name: str, length: int, about: str = "", *, result: bool = False) -> Array:
        """The function's next argument. A caller may leave one out, which ``.given`` tells."""
        array = Array(self._name(name, self._locals), (length,), REAL, "result" if result else "argument", about=about)
        self._function.arguments.append(array)
        return array

    def call(self, function: str, *arguments: Array | None) -> None:
        self._body.append(st.Call(function, arguments))

    def comment(self, text: str) -> None:
        self._body.append(st.Comment(text))

    def let(self, name: str, value: Any) -> Any:
        """The present value of an expression, or of each in a sequence, under a name."""
        return self._named(name, value, constant=True)

    def variable(self, name: str, value: Any, kind: str | None = None) -> Any:
        """As `let`, but it can be `set`."""
        return self._named(name, value, constant=False, kind=kind)

    def _named(self, name: str, value: Any, *, constant: bool, kind: str | None = None) -> Any:
        if isinstance(value, np.ndarray | Array | list | tuple):
            names = [name] if len(value) == 1 else [f"{name}_{index}" for index in range(len(value))]
            return vector(self._named(*one, constant=constant, kind=kind) for one in zip(names, value, strict=True))
        if constant and not isinstance(value, Value):
            return value
        variable = self._local(name, kind or kind_of(value))
        self._body.append(st.Let(variable, converted(value, variable.kind), constant))
        return variable

    def array(self, name: str, length: int, kind: str = REAL) -> Array:
        """Variables that a traced index can reach. Each must be set before it is read."""
        array = Array(self._local(name, kind).args[0], (length,), kind, "local")
        self._body.append(st.Declare(array))
        return array

    def set(self, target: Any, value: Any) -> None:
        """Assign one value, or a sequence of them all at once."""
        if isinstance(target, Array) and isinstance(value, Array) and value.place == "scratch":
            self._body.append(st.Copy(target, value))
            return
        targets, values = ([target], [value]) if isinstance(target, Value) else (list(target), list(value))
        spoiled = set[tuple[Any, ...]]()
        for index, (one, new) in enumerate(zip(targets, values, strict=True)):
            if spoiled and spoiled & set(map(_identity, leaves(new))):
                values[index] = self.let(f"next_{_identity(one)[0]}_{index}", new)
            spoiled.add(_identity(one))
        for one, new in zip(targets, values, strict=True):
            if not (isinstance(new, Value) and new.op == one.op and new.args == one.args):
                self._body.append(st.Assign(one, converted(new, one.kind)))

    def add(self, target: Any, value: Any) -> None:
        self.set(target, target + value if isinstance(target, Value) else vector(target) + vector(value))

    def clear(self, array: Array | None = None) -> None:
        """Zero an array or a row of one, or the whole state. A loop of `set` would become a call to memset."""
        self._body.append(st.Clear(array))

    @contextlib.contextmanager
    def _inside(self, body: list[Any]) -> Iterator[None]:
        outer = self._body
        self._body = body
        yield
        self._body = outer

    @contextlib.contextmanager
    def when(self, condition: Operand) -> Iterator[None]:
        """An ``if``. One whose condition is already known leaves only the statements that run."""
        then = list[Any]()
        otherwise = list[Any]()
        if isinstance(condition, Value):
            self._body.append(st.Branch(condition, then, otherwise))
        elif condition:
            then = self._body
        else:
            otherwise = self._body
        with self._inside(then):
            yield
        self._otherwise = otherwise

    def otherwise(self) -> contextlib.AbstractContextManager[None]:
        """The ``else`` of the `when` that has just ended."""
        return self._inside(self._otherwise)

    def loop(self, name: str, start: int, stop: int) -> Iterator[Any]:
        """Use it as `range`. It yields once, a traced index, and must not be left by ``break``."""
        if start < stop:
            loop = st.Loop(self._local(name, WHOLE), start, stop, [])
            self._body.append(loop)
            with self._inside(loop.body):
                yield loop.variable

    def each(self, name: str, count: int) -> Iterator[Any]:
        """A `loop` from 0, or plain indices if there are few."""
        return iter(range(count)) if count <= _MOST_UNROLLED else self.loop(name, 0, count)

    def rotation(self, name: str, angle: Value) -> tuple[Value, Value]:
        """The cosine and the sine of an angle from -π to π."""
        rotation = st.Rotation(self._local(f"{name}_cos", REAL), self._local(f"{name}_sin", REAL), angle)
        self._body.append(rotation)
        return rotation.cosine, rotation.sine

    def product(self, name: str, *terms: tuple[np.ndarray, Any], indexed: bool = False) -> Any:
        """Σ matrix × vector, as a `vector` or, if it is large or is to be `indexed` in a loop, as an `Array`."""
        rows = len(terms[0][0])
        terms = tuple(term for term in terms if term[0].any())
        long = any(isinstance(source, st.Run) for _, source in terms)
        if not long and sum(np.count_nonzero(matrix) for matrix, _ in terms) <= _MOST_WRITTEN_OUT:
            items = [item for _, source in terms for item in source]
            matrix = np.hstack([M for M, _ in terms]).tolist() if terms else [[]] * rows
            sums = [weighted_sum(row, items) for row in matrix]
            if not indexed:
                return self.let(name, sums) if rows else vector(())
            self.set(array := self.array(name, rows), sums)
            return array
        array = Array(self._name(name, self._members, self._locals), (rows,), REAL, "scratch")
        self._locals.add(array.name)
        self.program.scratch.append(array)
        parts = [(self._name(f"{name}_matrix", self._globals), M, self._run(name, source)) for M, source in terms]
        self._body.append(st.Product(array, parts))
        return array

    def _run(self, name: str, source: Any) -> st.Run:
        if isinstance(source, st.Run):
            return source
        if not isinstance(source, Array) or source.prefix or source.values is not None:
            values = source
            source = self.array(f"{name}_input", len(source))
            self.set(source, list(values))
        return st.Run(source, 0, len(source))


def _identity(leaf: Value) -> tuple[Any, ...]:
    """The same for two that may be one place in memory. Traced indices are all taken to be alike."""
    if leaf.op == "name":
        return leaf.args
    return leaf.args[0].name, leaf.args[0].place, *(None if isinstance(one, Value) else one for one in leaf.args[1:])
