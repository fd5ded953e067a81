"""The grammar of formulas. Text becomes a tree of names, numbers and listed operations."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from geoextremes._errors import InputError, listing

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "I": np.positive,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "log1p": np.log1p,
    "sin": np.sin,
    "cos": np.cos,
    "min": np.minimum,
    "max": np.maximum,
}
# These make several columns of a design, so they cannot stand inside arithmetic.
BASES = {"poly": 2, "spline": 2, "factor": 1}
_ARITY = dict.fromkeys(FUNCTIONS, 1) | {"min": 2, "max": 2} | BASES
_OPERATIONS: dict[str, Callable[..., Any]] = FUNCTIONS | {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    ":": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negative": np.negative,
    "group": np.positive,
}
_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, ":": 3, "^": 4}
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_NAME = r"[^\W\d]\w*|`[^`]+`"
# Bounds the depth of the tree, and so of every recursion over it.
_MOST_TOKENS = 400
_MOST_DEPTH = 30


@dataclass(frozen=True)
class Node:
    """A "name", a "number", or an operation on its arguments; `text` is its plain spelling."""

    kind: str
    text: str
    arguments: tuple["Node", ...] = ()

    def names(self) -> Iterator[str]:
        """The columns that it reads."""
        if self.kind == "name":
            yield self.text.strip("`")
        for argument in self.arguments:
            yield from argument.names()

    def evaluate(self, column: Callable[[str], Any]) -> Any:
        """Its value, with `column` supplying each name."""
        if self.kind == "name":
            return column(self.text.strip("`"))
        if self.kind == "number":
            return np.float64(self.text)
        if self.kind in BASES:
            raise InputError(f"{self.text} must be a term of its own, or be joined with : or *.")
        values = []
        for argument in self.arguments:
            values.append(argument.evaluate(column))
        with np.errstate(all="ignore"):
            return _OPERATIONS[self.kind](*values)


def parse(text: str) -> Node:
    """The tree of a formula."""
    parser = _Parser(text)
    tree = parser.expression(0, 0)
    parser.expect("")
    return tree


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        tokens = re.findall(rf"{_NUMBER}|{_NAME}|\*\*|\S", text.strip().removeprefix("~"))
        if len(tokens) > _MOST_TOKENS:
            raise self.fault("it is too long")
        self.pending = ["", *("^" if token == "**" else token for token in reversed(tokens))]

    def expression(self, floor: int, depth: int) -> Node:
        """Operands joined by operators that bind more tightly than `floor`."""
        left = self.operand(depth)
        while (rank := _PRECEDENCE.get(self.pending[-1], 0)) > floor:
            sign = self.pending.pop()
            right = self.expression(rank - (sign == "^"), depth + 1)
            joint = f" {sign} " if rank == 1 else sign
            left = Node(sign, left.text + joint + right.text, (left, right))
        return left

    def operand(self, depth: int) -> Node:
        if depth > _MOST_DEPTH:
            raise self.fault("it is nested too deeply")
        token = self.pending.pop()
        if token == "-":
            inner = self.expression(_PRECEDENCE[":"], depth + 1)
            return Node("negative", f"-{inner.text}", (inner,))
        if token == "(":
            inner = self.expression(0, depth + 1)
            self.expect(")")
            return Node("group", f"({inner.text})", (inner,))
        if re.fullmatch(_NUMBER, token):
            return Node("number", token)
        if re.fullmatch(_NAME, token):
            return self.call(token, depth) if self.pending[-1] == "(" else Node("name", token)
        raise self.unexpected(token)

    def call(self, function: str, depth: int) -> Node:
        if function not in _ARITY:
            raise self.fault(f"{function} is not one of its functions")
        arguments: list[Node] = []
        while not arguments or self.pending[-1] == ",":
            self.pending.pop()
            arguments.append(self.expression(0, depth + 1))
        self.expect(")")
        if len(arguments) != _ARITY[function]:
            raise self.fault(f"{function} takes {_ARITY[function]} argument(s)")
        inside = ", ".join(argument.text for argument in arguments)
        return Node(function, f"{function}({inside})", tuple(arguments))

    def expect(self, wanted: str) -> None:
        if (token := self.pending.pop()) != wanted:
            raise self.unexpected(token)

    def unexpected(self, token: str) -> InputError:
        return self.fault(f"{token!r} is out of place" if token else "it ends too soon")

    def fault(self, reason: str) -> InputError:
        return InputError(
            f"Cannot read the formula {self.text[:120]!r}: {reason}. Write terms such as "
            "'x + y + poly(altitude, 2)', from column names (in backticks if they hold spaces), "
            f"numbers, + - * / ^ : and the functions {listing(_ARITY, 20)}."
        )
