"""Draws each shot's faults and offers, at a cost per fault and not per site."""

import math

import numpy as np

from quasistim._program.algebra import Paulis
from quasistim._program.instances import ARG, KIND, PAULI, SITE, Instances
from quasistim._program.jit import Full, inline, kernel, step
from quasistim._sampling.choices import CHAINED, OFFERED, PROPOSED
from quasistim._sampling.rotations import Runs, merged_angle
from quasistim._sampling.tables import Rates, Slots


@inline
def next_rare_slot(rates: Rates, passed: float, rng: np.random.Generator) -> int:
    """The next rare slot to fire after the summed hazard `passed`, or one past the last slot."""
    hazard, level = rates.hazard, passed + rng.standard_exponential()
    if len(hazard) == 0 or level >= hazard[len(hazard) - 1]:
        return len(hazard)
    slot = np.int64(rates.guide[int(level * (len(hazard) / hazard[len(hazard) - 1]))])
    while hazard[slot] <= level:
        slot += 1
    return slot


@inline
def pick_alternative(slots: Slots, choice: int, rng: np.random.Generator) -> int:
    lo, hi = slots.first[choice], slots.first[choice + 1]
    if hi - lo == 1:
        return lo
    u = rng.random()
    # The first guess is right when the alternatives are equally likely.
    alternative = lo + int(u * (hi - lo))
    while alternative > lo and slots.cumulative[alternative - 1] > u:
        alternative -= 1
    while slots.cumulative[alternative] <= u:
        alternative += 1
    return alternative


@step
def chain_of(chain_starts: np.ndarray, site: int) -> int:
    """How many chains of correlated errors have started by this site."""
    lo, hi = 0, len(chain_starts)
    while lo < hi:
        middle = (lo + hi) // 2
        lo, hi = (middle + 1, hi) if chain_starts[middle] <= site else (lo, middle)
    return lo


@kernel
def draw(paulis: Paulis, slots: Slots, rates: Rates, runs: Runs, out: Instances, rng: np.random.Generator) -> None:
    ops, count, end, base_weight = out.ops, 0, len(rates.hazard), math.exp(rates.log_weight)
    for shot in range(len(out.weights)):
        weight, fired_chain, visited, rare = base_weight, -1, 0, next_rare_slot(rates, 0.0, rng)
        for probe in range(out.probe_scales.shape[1]):
            out.probe_scales[shot, probe] = 1.0
        while rare < end or rates.common[visited] < end:
            slot = min(rare, rates.common[visited])
            choice, site = np.int64(slots.choice[slot]), np.int64(slots.site[slot])
            if slot == rare:
                rare = next_rare_slot(rates, rates.hazard[slot], rng)
            else:
                visited += 1
                if rates.probability[choice] < 1 and rng.random() >= rates.probability[choice]:
                    continue
            role, alternative = slots.role[choice], pick_alternative(slots, choice, rng)
            lo, hi = slots.op_start[alternative], slots.op_start[alternative + 1]
            if slots.probe[choice] >= 0:
                out.probe_scales[shot, slots.probe[choice]] *= slots.factor[alternative]
            elif role != OFFERED:
                weight *= slots.factor[alternative] * rates.correction[choice]
            if role == CHAINED:
                earlier, fired_chain = fired_chain, chain_of(slots.chain_starts, site)
                if earlier == fired_chain:
                    continue
            elif role == PROPOSED:
                angle = merged_angle(paulis, runs, ops, out.start[shot], count, site, np.int64(slots.ops[lo, PAULI]))
                if rng.random() >= (math.sin(angle / 2) / math.sin(runs.largest[site] / 2)) ** 2:
                    continue
            if count + hi - lo > len(ops):
                raise Full("ops")
            for k in range(lo, hi):
                ops[count, SITE], ops[count, KIND] = site, slots.ops[k, KIND]
                ops[count, PAULI], ops[count, ARG] = slots.ops[k, PAULI], slots.ops[k, ARG]
                count += 1
        out.start[shot + 1], out.weights[shot] = count, weight
