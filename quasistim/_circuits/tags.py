"""What each tag means, and how an operation is spelled as one. Files hold these spellings, so they never change."""

import difflib
import functools
import itertools
import math
import re
from collections.abc import Callable
from typing import NamedTuple

from quasistim._channels import Channel, Decomposition
from quasistim._channels.checks import real_number
from quasistim._circuits import syntax
from quasistim._circuits.text import shortened
from quasistim._errors import InputError

Operation = Channel | Decomposition


class _Parameters:
    """A tag's parameters, each removed as it is read, so that a misspelled one can't go unnoticed."""

    def __init__(self, tag: str, usage: str) -> None:
        self.unread = syntax.parameters(tag, usage)
        self.usage = usage

    def text(self, key: str) -> str:
        if key not in self.unread:
            found = f" (found {shortened(', '.join(self.unread), 40)})" if self.unread else ""
            raise InputError(f"{key} is missing{found}. Write {self.usage}")
        return self.unread.pop(key)

    def number(self, key: str, default: float | None = None) -> float:
        return default if default is not None and key not in self.unread else syntax.number(key, self.text(key))

    def angle(self, key: str = "theta", radians_key: str = "radians") -> float:
        if key in self.unread and radians_key in self.unread:
            raise InputError(f"give {key} or {radians_key}, not both")
        given = radians_key if radians_key in self.unread else key
        return real_number(given, syntax.angle(given, self.text(given), radians_key))

    def finish(self) -> None:
        if self.unread:
            raise InputError(f"unknown parameter '{shortened(next(iter(self.unread)), 40)}'. Write {self.usage}")


class _Tag(NamedTuple):
    gates: tuple[str, ...]  # The instructions that can carry it.
    usage: str
    read: Callable[[_Parameters], Operation]


def _read_kraus(given: _Parameters) -> Channel:
    if "ptm" in given.unread:
        return Channel.from_ptm(syntax.matrix("ptm", given.text("ptm")))
    keys = [f"k{i}" for i in range(max(1, len(given.unread)))]
    return Channel.from_kraus([syntax.matrix(key, given.text(key)) for key in keys])


def _read_terms(given: _Parameters) -> Decomposition:
    terms = syntax.signed_terms(given.text("sum"))
    error = real_number("error", given.number("error", 0), 0)
    return Decomposition._approximate(terms, error) if error else Decomposition(terms)


def _rotation(axis: str) -> _Tag:
    gate = "I" * len(axis)
    return _Tag((f"{gate}_ERROR", gate), _ANGLE, lambda given: Channel.rotation(axis, given.angle()))


_ANGLE = "radians=... or theta=...*pi"
_TAGS = {
    "AMPLITUDE_DAMPING": _Tag(
        ("I_ERROR",),
        "gamma=..., optionally excited=...",
        lambda given: Channel.amplitude_damping(given.number("gamma"), given.number("excited", 0)),
    ),
    "PHASE_DAMPING": _Tag(("I_ERROR",), "gamma=...", lambda given: Channel.phase_damping(given.number("gamma"))),
    "THERMAL_RELAXATION": _Tag(
        ("I_ERROR",),
        "t=..., t1=..., t2=..., optionally excited=...",
        lambda given: Channel.thermal_relaxation(
            given.number("t"), given.number("t1"), given.number("t2"), given.number("excited", 0)
        ),
    ),
    "U3": _Tag(
        ("I_ERROR", "I"),
        "theta=...*pi, phi=...*pi, lambda=...*pi",
        lambda given: Channel.u3(*(given.angle(key, f"{key}_radians") for key in ("theta", "phi", "lambda"))),
    ),
    "KRAUS": _Tag(("I_ERROR", "II_ERROR"), "k0=..., k1=... or ptm=...", _read_kraus),
    "TERMS": _Tag(("I_ERROR", "I"), "sum=coefficient: gates | coefficient: gates", _read_terms),
    **{f"R_{axis}": _rotation(axis) for axis in [*"XYZ", *map("".join, itertools.product("XYZ", repeat=2))]},
}
_CARRIERS = {name: tag.gates for name, tag in _TAGS.items()} | {"R_PAULI": ("SPP", "SPP_DAG")}
# With a space before the parenthesis, only `key=` tells a call from a label such as "wait (long)".
_CALL = re.compile(r"\s*+[^\s()]++(?:\(|\s++\(\s*+\w++\s*+=)")


def is_known(name: str) -> bool:
    return name in _CARRIERS


def is_t(tag: str) -> bool:
    return tag == "T" or tag.startswith("T:")


def claims_operation(gate: str, tag: str) -> bool:
    """Whether a tag must be a known one. Any other is a label."""
    name = syntax.tag_name(tag).upper()
    if gate in ("I_ERROR", "II_ERROR"):
        return True
    if gate in ("I", "II"):
        return is_known(name) or bool(_CALL.match(tag))
    if gate in ("SPP", "SPP_DAG"):
        return is_known(name) or bool(
            _CALL.match(tag) and difflib.get_close_matches(name[:40], ["R_PAULI"], cutoff=0.75)
        )
    return False


@functools.lru_cache(maxsize=2**16)
def read_operation(gate: str, tag: str) -> Operation:
    """What a tag on I, II, I_ERROR or II_ERROR applies."""
    name = _checked_name(gate, tag)
    given = _Parameters(tag, f"{name}({_TAGS[name].usage})")
    operation = _TAGS[name].read(given)
    given.finish()
    if isinstance(operation, Channel) and gate.removesuffix("_ERROR") != "I" * operation.num_qubits:
        raise InputError(f"a {operation.num_qubits}-qubit channel goes on {noise_gate(operation)}, not {gate}")
    return operation


def read_product_angle(gate: str, tag: str) -> float:
    """The rotation in radians that a tag on S, SPP or their inverses stands for."""
    sign = -1 if gate.endswith("_DAG") else 1
    if is_t(tag):
        return sign * math.pi / 4
    given = _Parameters(tag, f"{_checked_name(gate, tag)}({_ANGLE})")
    radians = given.angle()
    given.finish()
    return sign * radians


def _checked_name(gate: str, tag: str) -> str:
    syntax.check_length(tag)
    name = syntax.tag_name(tag)
    if not is_known(name):
        fitting = [known for known in _CARRIERS if gate in _CARRIERS[known]]
        nearest = max(
            fitting + list(_CARRIERS), key=lambda k: difflib.SequenceMatcher(a=name[:40].upper(), b=k).ratio()
        )
        raise InputError(
            f"unknown tag '{shortened(name, 40)}'. The nearest known name is {nearest}. "
            "If it is only a label, name it in labels= (--labels on the command line)"
        )
    if gate not in _CARRIERS[name]:
        raise InputError(f"{name} goes on {' or '.join(_CARRIERS[name])}, not {gate}")
    return name


def noise_gate(operation: Operation) -> str:
    return "II_ERROR" if isinstance(operation, Channel) and operation.num_qubits == 2 else "I_ERROR"


def write_operation(operation: Operation) -> str:
    """The tag that reads back as exactly this operation."""
    if isinstance(operation, Channel):
        # The transfer matrix, since Kraus operators are not unique and would not give back the same bits.
        rows = (" ".join(repr(entry).removesuffix(".0") for entry in row) for row in operation.ptm.tolist())
        return operation._tag or f"KRAUS(ptm={'; '.join(rows)})"
    terms = " | ".join(f"{weight!r}: {text}".replace("\n", "; ").rstrip() for weight, text in operation._terms)
    tag = f"TERMS(sum={terms}" + (f", error={operation.error!r})" if operation.biased else ")")
    syntax.check_length(tag)
    return tag
