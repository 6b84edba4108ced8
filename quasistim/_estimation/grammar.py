"""Reads an observable from text. Nothing is evaluated as code.

observable = sum ["@" tick]
sum        = product {("+" | "-") product}
product    = {"+" | "-"} factor {["*"] factor}
factor     = number | Pauli | "(" sum ")" | "projector(" Pauli {"," Pauli} ")" | "fidelity" ["(" qubit {"," qubit} ")"]
"""

import re
from collections.abc import Callable
from typing import NoReturn, TypeVar

import stim

from quasistim._errors import InputError
from quasistim._estimation.blocks import Block, pauli_block, projector_block
from quasistim._estimation.products import Fidelity, Sum, constant, multiply

_T = TypeVar("_T")

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_INDEX = r"[0-9]{1,7}(?![0-9.])"
_PAULI = rf"[IXYZ]{_INDEX}|[IXYZ_]+(?![A-Za-z0-9_])"
_MAX_DEPTH = 20
_HINT = "Examples: 'XZ_Y', '0.5*X0*X1 - Z3', 'projector(X0*X1, Z0*Z1)', 'fidelity', '1 - fidelity(0, 1)', 'Z0 @ 3'."


def parse(text: str) -> tuple[Sum, int | None]:
    """The observable's products, and the TICK at which it is read."""
    reader = _Reader(text)
    products = reader.sum(depth=0)
    tick = reader.index("the number of a TICK") if reader.take("@") else None
    if reader.take(r"\Z") is None:
        reader.fail("'+', '-', '*' or the end")
    return products, tick


class _Reader:
    def __init__(self, text: str) -> None:
        self._text = text
        self._position = 0

    def take(self, pattern: str) -> str | None:
        match = re.compile(rf"\s*({pattern})").match(self._text, self._position)
        if match is None:
            return None
        self._position = match.end()
        return match[1]

    def fail(self, wanted: str) -> NoReturn:
        rest = self._text[self._position :].strip()
        found = repr(rest[:20]) if rest else "the end"
        raise InputError(f"Can't read the observable {self._text[:80]!r}: expected {wanted} but found {found}. {_HINT}")

    def index(self, wanted: str = "a qubit") -> int:
        return int(self.take(_INDEX) or self.fail(wanted))

    def sum(self, depth: int) -> Sum:
        if depth > _MAX_DEPTH:
            self.fail(f"at most {_MAX_DEPTH} nested parentheses")
        products = list(self._product(depth))
        while self.take(r"(?=[+-])") is not None:
            products += self._product(depth)
        return tuple(products)

    def _product(self, depth: int) -> Sum:
        product = self._signed_factor(depth)
        while self.take(r"\*|(?=[IXYZ_(fp])") is not None:
            product = multiply(product, self._signed_factor(depth))
        return product

    def _signed_factor(self, depth: int) -> Sum:
        signs = self.take(r"[+\-\s]*") or ""
        factor = self._factor(depth)
        return multiply(constant(-1.0), factor) if signs.count("-") % 2 else factor

    def _factor(self, depth: int) -> Sum:
        if number := self.take(_NUMBER):
            return constant(float(number))
        if pauli := self.take(_PAULI):
            return ((pauli_block(pauli),),)
        if self.take(r"projector\s*\("):
            return ((projector_block(self._arguments(lambda: self._stabilizer(depth))),),)
        if self.take(r"fidelity\s*\("):
            return ((Fidelity(frozenset(self._arguments(self.index))),),)
        if self.take(r"fidelity\b"):
            return ((Fidelity(None),),)
        if not self.take(r"\("):
            self.fail("a real number, a Pauli string, 'projector(...)' or 'fidelity'")
        inner = self.sum(depth + 1)
        return inner if self.take(r"\)") else self.fail("')'")

    def _arguments(self, read: Callable[[], _T]) -> list[_T]:
        arguments = [read()]
        while self.take(","):
            arguments.append(read())
        return arguments if self.take(r"\)") else self.fail("',' or ')'")

    def _stabilizer(self, depth: int) -> stim.PauliString:
        start = self._position
        match self.sum(depth + 1):
            case [[Block(terms=[(1 | -1 as sign, (), pauli)])]]:
                return pauli * sign
        self._position = start
        self.fail("a Pauli string with sign + or -")
