"""A recorded program as Python functions. The state is one flat list of numbers, and so is each argument."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from . import statements as st
from .values import FLAG, REAL, Array, Operand, Value

_STRENGTH = {"+": 1, "-": 1, "*": 2, "/": 2}
_WORDS = {"abs": "abs", "root": "sqrt", "truncated": "int", "stored": ""}


class Compiled:
    """`functions` take the state and then their arguments, with None for one that is left out, and return the result.

    The source holds only names that the blocks chose, and numbers. `rounding` is applied to each real constant.
    """

    def __init__(self, program: st.Program, rounding: Callable[[Any], Any] = lambda values: values) -> None:
        self.program = program
        self._rounding = rounding
        self._temporaries = itertools.count()
        ends = list(itertools.accumulate((array.size for array in program.state), initial=0))
        self.slices = {array.name: slice(*ends[index : index + 2]) for index, array in enumerate(program.state)}
        self._kinds = [array.kind for array in program.state for _ in range(array.size)]
        self._space: dict[str, Any] = {name: getattr(math, name) for name in ("sqrt", "cos", "sin", "inf")}
        self._space["ZEROS"] = self.state([0] * ends[-1])
        self.source = "\n".join(line for function in program.functions.values() for line in self._function(function))
        exec(compile(self.source, "<ddreg runtime>", "exec"), self._space)
        self.functions: dict[str, Callable[..., Any]] = {name: self._space[name] for name in program.functions}

    def state(self, numbers: Any = None) -> list[Any]:
        """A state with these numbers, each in its own kind, or else the state before the first call."""
        if numbers is None:
            return list(self._space["ZEROS"])
        pairs = zip(self._kinds, map(float, numbers), strict=True)
        return [value if kind == REAL else value > 0.5 if kind == FLAG else round(value) for kind, value in pairs]

    def _function(self, function: st.Function) -> Iterator[str]:
        results = [array for array in function.arguments if array.place == "result"]
        names = [array.name for array in function.arguments if array.place == "argument"]
        yield f"def {function.name}({', '.join(['s', *names])}):"
        yield from self._indented([*map(st.Declare, results), *function.body])
        yield f"    return {results[0].name if results else self._text(function.status)}"

    def _indented(self, body: list[Any]) -> Iterator[str]:
        yield from [f"    {line}" for statement in body for line in self._lines(statement)] or ["    pass"]

    def _lines(self, statement: Any) -> Iterator[str]:
        text = self._text
        match statement:
            case st.Let(target, value, _) | st.Assign(target, value):
                yield f"{text(target)} = {self._bare(value)}"
            case st.Declare(array):
                yield f"{array.name} = [0.0] * {array.size}"
            case st.Clear(None):
                yield "s[:] = ZEROS"
            case st.Clear(Array() as array):
                yield f"{self._span(array, self._offset(array, array.prefix), array.size)} = [0.0] * {array.size}"
            case st.Copy(target, source):
                yield f"{self._span(target, 0, target.size)} = {source.name}"
            case st.Product(target, terms):
                self._space |= {name: np.ascontiguousarray(self._rounding(matrix)) for name, matrix, _ in terms}
                products = " + ".join(f"{name}.dot({self._span(*run)})" for name, _, run in terms)
                yield f"with errstate(all='ignore'): {target.name} = ({products}).tolist()"
                self._space["errstate"] = np.errstate
            case st.Rotation(cosine, sine, angle):
                yield f"{text(sine)} = {text(angle)} % {2 * math.pi!r}"  # which turns infinity into a harmless NaN
                yield f"{text(cosine)}, {text(sine)} = cos({text(sine)}), sin({text(sine)})"
            case st.Branch(condition, then, otherwise):
                yield f"if {text(condition)}:"
                yield from self._indented(then)
                if otherwise:
                    yield "else:"
                    yield from self._indented(otherwise)
            case st.Loop(variable, start, stop, body):
                yield f"for {text(variable)} in range({start}, {stop}):"
                yield from self._indented(body)
            case st.Call(function, arguments):
                given = ("None" if one is None else self._span(one, 0, one.size) for one in arguments)
                yield f"{function}({', '.join(['s', *given])})"

    def _offset(self, array: Array, indices: tuple[Operand, ...]) -> Operand:
        """The position in the array's flat list, with the part that is known added up."""
        if len(array.shape) == 1 and indices:
            return indices[0]
        strides = [math.prod(array.shape[axis + 1 :]) for axis in range(len(indices))]
        parts = [index * stride for index, stride in zip(indices, strides, strict=True)]
        return sum(sorted(parts, key=lambda part: isinstance(part, Value)))

    def _list(self, array: Array) -> tuple[str, int]:
        if array.values is not None and array.name not in self._space:
            self._space[array.name] = self._rounding(array.values).ravel().tolist()
        return ("s", self.slices[array.name].start) if array.place == "state" else (array.name, 0)

    def _span(self, array: Array, start: Operand, length: int) -> str:
        name, first = self._list(array)
        return f"{name}[{self._text(first + start)}:{self._text(first + length + start)}]"

    def _held(self, value: Operand) -> tuple[str, str]:
        """The text of a value at its first use and at its second, so that it is worked out once."""
        if not isinstance(value, Value) or value.op == "name":
            return self._text(value), self._text(value)
        name = f"_{next(self._temporaries)}"
        return f"({name} := {self._text(value)})", name

    def _bare(self, value: Operand, strength: int = 1) -> str:
        """Without its parentheses if it binds at least this strongly. They take most of the time of compiling."""
        return self._text(value)[1:-1] if _STRENGTH.get(getattr(value, "op", ""), 0) >= strength else self._text(value)

    def _text(self, value: Operand) -> str:
        if not isinstance(value, Value):
            return repr(float(self._rounding(value)) if isinstance(value, float) else value)
        op = value.op
        args = value.args
        text = self._text
        if op == "name":
            return args[0]
        if op in _STRENGTH:
            return f"({self._bare(args[0], _STRENGTH[op])} {op} {self._bare(args[1], _STRENGTH[op] + 1)})"
        if op == "item":
            name, first = self._list(args[0])
            return f"{name}[{text(first + self._offset(args[0], args[1:]))}]"
        if op == "given":
            return f"({args[0].name} is not None)"
        if op in _WORDS:
            return f"{_WORDS[op]}({text(args[0])})"
        if op in ("min", "max"):
            (a, a_again), (b, b_again) = map(self._held, args)
            return f"({a_again} if {a} {'<' if op == 'min' else '>'} {b} else {b_again})"
        if op == "select":
            return f"({text(args[1])} if {text(args[0])} else {text(args[2])})"
        if op in ("neg", "not", "real"):
            return f"({ {'neg': '-', 'not': 'not ', 'real': '1.0 * '}[op] }{text(args[0])})"
        left = text(args[0])
        return f"({left[1:-1] if getattr(args[0], 'op', '') == op else left} {op} {text(args[1])})"
