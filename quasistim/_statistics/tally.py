"""Real sums stored as positive integers, which is all that sinter's `custom_counts` can add.

This is a file format: version 1 must stay readable. A key is one of

    qs1_GROUP_NAME            a count of shots
    qs1_GROUP_binB            the number of shots with 2^B <= |w| < 2^(B+1), other than those with w = 1
    qs1_GROUP_NAME@E          a share of a sum, in units of 2^E (E is a multiple of 32)
    qs1_GROUP_-NAME@E         a share that is subtracted

A batch's sum is a double, stored without rounding. From then on there is only integer addition, so totals do not
depend on the order or the grouping of the batches.
"""

import dataclasses
import functools
import numbers
import re
from collections import Counter
from collections.abc import Collection, Mapping
from fractions import Fraction
from typing import Self

import numpy as np

from quasistim._errors import InputError
from quasistim._statistics.arrays import Floats, blocks

_KEY = re.compile(r"qs([0-9]{1,9})_([a-z]+)_(.*)", re.DOTALL)
_FIELD = re.compile(r"bin(?P<bin>-?[0-9]{1,4})|(?P<minus>-?)(?P<sum>[a-z]+)@(?P<unit>-?[0-9]{1,4})|(?P<count>[a-z]+)")
_UNIT_STEP = 32


@dataclasses.dataclass
class Group:
    """The decoded totals of one group of shots. A missing name reads as zero."""

    counts: Counter[str] = dataclasses.field(default_factory=Counter)
    bins: Counter[int] = dataclasses.field(default_factory=Counter)
    sums: dict[str, Fraction] = dataclasses.field(default_factory=dict)

    def __getitem__(self, name: str) -> Fraction:
        return self.sums.get(name, Fraction(0))


class GroupWriter:
    """Writes one group's totals into a counter."""

    def __init__(self, counts: Counter[str], group: str) -> None:
        self._counts = counts
        self._prefix = f"qs1_{group}_"

    def count(self, name: str, shots: int) -> None:
        if shots:
            self._counts[self._prefix + name] += int(shots)

    def sum(self, name: str, value: float, exponent: int = 0) -> None:
        """Adds value * 2^exponent, which need not fit in a double."""
        if not value:
            return
        numerator, denominator = abs(float(value)).as_integer_ratio()
        zeros = (numerator & -numerator).bit_length() - 1
        exponent += zeros - (denominator.bit_length() - 1)
        unit = exponent - exponent % _UNIT_STEP
        self.count(f"{'-' if value < 0 else ''}{name}@{unit}", numerator >> zeros << (exponent - unit))

    def histogram(self, weights: Floats) -> None:
        """Counts weights by sign and by octave."""
        self.count("neg", int(np.count_nonzero(weights < 0)))
        # The exponent field of a double is its octave. Subnormal weights count as zero.
        octaves = np.zeros(0x800, np.int64)
        for block in blocks(weights):
            octaves += np.bincount((block.view(np.int64) >> 52) & 0x7FF, minlength=0x800)
        for field in np.flatnonzero(octaves).tolist():
            self.count(f"bin{field - 1023}" if field else "zero", octaves[field])


@dataclasses.dataclass(frozen=True)
class Tally:
    """Totals over weighted shots. Adding two is adding their counts."""

    _counts: Mapping[str, int] = dataclasses.field(default_factory=dict)

    def __add__(self, other: Self) -> Self:
        if type(other) is not type(self):
            return NotImplemented
        total = Counter(self._counts)
        total.update(other._counts)
        return type(self)(dict(total))

    def __hash__(self) -> int:
        return hash(frozenset(self._counts.items()))

    def to_counts(self) -> dict[str, int]:
        """The totals as positive integers, for sinter's `custom_counts`."""
        return dict(self._counts)

    @property
    def biased(self) -> bool:
        """Whether any shot came from an approximate decomposition."""
        return "qs1_all_biased" in self._counts

    @functools.cached_property
    def _groups(self) -> dict[str, Group]:
        groups: dict[str, Group] = {}
        for key, value in self._counts.items():
            _, name, text = key.split("_", 2)
            field = _FIELD.fullmatch(text)
            if field is None:
                raise InputError(f"The custom count {key!r} is damaged: it names no count, bin or sum.")
            group = groups.setdefault(name, Group())
            if field["count"]:
                group.counts[field["count"]] += value
            elif field["bin"]:
                group.bins[int(field["bin"])] += value
            else:
                share = value * Fraction(2) ** int(field["unit"])
                group.sums[field["sum"]] = group[field["sum"]] + (-share if field["minus"] else share)
        return groups

    def _group(self, name: str) -> Group:
        return self._groups.get(name) or Group()


def select_counts(counts: Mapping[str, int], groups: Collection[str]) -> dict[str, int]:
    """The entries of a row's `custom_counts` that belong to the given groups."""
    selected: dict[str, int] = {}
    for key, value in counts.items():
        match = _KEY.fullmatch(key)
        if match and match[1] != "1":
            raise InputError(f"The custom count {key!r} is in format version {match[1]}. Upgrade quasistim to read it.")
        if match and match[2] in groups and value != 0:
            if not isinstance(value, numbers.Integral) or int(value) < 0:
                raise InputError(f"The custom count {key!r} must be a positive integer, but is {value!r}.")
            selected[key] = int(value)
    return selected


def check_shots(counted: int, shots: int) -> None:
    """Refuses a row whose sums and `shots` column disagree."""
    if counted != shots:
        raise InputError(
            f"The weighted sums in custom_counts cover {counted} shots, but the row has {shots}. "
            "It was edited, or merged with rows that have other sums or none."
        )
