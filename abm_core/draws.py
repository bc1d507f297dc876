"""Keyed random draws: a draw is a hash of what it is for, not the next number of a stream.

Python names a purpose with `make_key`. Kernels `fold` numbers such as a person and an hour into
that key, and turn the outcome into a draw. `fold(key, n)` is output n of the SplitMix64 generator
(Steele, Lea and Flood 2014, with Stafford's variant 13 as the mixer) seeded with the key.
"""

import hashlib
from typing import NamedTuple, TypeAlias

import numpy as np

from abm_core.jit import helper, kernel

Key: TypeAlias = np.uint64

SAMPLING = 2  # the newest method of drawing households

_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
_MIX_2 = np.uint64(0x94D049BB133111EB)
_HALF = np.uint64(32)


def make_key(*parts: str | int | Key) -> Key:
    """Return the key for a seed or parent key followed by names of purposes."""
    text = "\0".join(map(str, parts)).encode()
    return np.uint64(int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), "little"))


class Seeds(NamedTuple):
    """The keys under which all of a replicate's draws are made.

    Attributes:
        study: The key of draws that replicates share, such as a map that several start on.
        replicate: The replicate's number.
        sampling: The version of the method that draws households. A saved model keeps its own.
    """

    population: Key
    epidemic: Key
    study: Key
    replicate: int
    sampling: int = SAMPLING

    @staticmethod
    def of_study(seed: int) -> dict[str, Key]:
        """Derive the two parents of all replicates' keys from a study's seed."""
        return {purpose: make_key(seed, purpose) for purpose in ("population", "epidemic")}

    @classmethod
    def of_replicate(cls, seed: int, replicate: int) -> "Seeds":
        """Derive a replicate's keys. All scenarios get the same: common random numbers."""
        population, epidemic = (make_key(key, replicate) for key in cls.of_study(seed).values())
        return cls(population, epidemic, make_key(seed, "study"), replicate)


@helper
def fold(key: Key, number: int) -> Key:
    """Return the key that belongs to `number` under `key`."""
    # Every operand is cast: numba makes a float64 of a uint64 that meets an int64.
    state = np.uint64(key) + (np.uint64(number) + np.uint64(1)) * _GOLDEN_GAMMA
    state = (state ^ (state >> np.uint64(30))) * _MIX_1
    state = (state ^ (state >> np.uint64(27))) * _MIX_2
    return state ^ (state >> np.uint64(31))


@helper
def uniform(key: Key) -> float:
    """Return the key's draw from [0, 1)."""
    return float(np.int64(key >> np.uint64(11))) * 2.0**-53


@helper
def below(key: Key, count: int) -> int:
    """Return the key's draw from 0 to `count` - 1, for a count below 2**31."""
    high, low = key >> _HALF, key & np.uint64(0xFFFFFFFF)
    return int(np.int64((high * np.uint64(count) + (low * np.uint64(count) >> _HALF)) >> _HALF))


@helper
def pick(key: Key, cumulative: np.ndarray) -> int:
    """Return the index of the first cumulative probability above the key's draw."""
    return first_above(uniform(key), cumulative)


@helper
def first_above(draw: float, cumulative: np.ndarray) -> int:
    """Return the index of the first cumulative probability above a number, or else the last."""
    low, size = 0, len(cumulative)
    while size > 1:
        half = size >> 1
        low += half * (cumulative[low + half - 1] <= draw)
        size -= half
    return low


def uniforms(key: Key, count: int) -> np.ndarray:
    """Return the draws from [0, 1) that belong to the numbers 0 to `count` - 1 under `key`."""
    draws = np.empty(count)
    _fill_uniforms(key, draws)
    return draws


def choices(key: Key, weights: np.ndarray, count: int) -> np.ndarray:
    """Return `count` indices, drawn with replacement in proportion to `weights`."""
    return np.searchsorted(cumulate(weights), uniforms(key, count), side="right")


def distinct(key: Key, count: int, total: int) -> np.ndarray:
    """Return `count` different numbers below `total`. A larger count only adds to them."""
    if not 0 <= count <= total:
        raise ValueError(f"Cannot draw {count} different numbers below {total}.")
    chosen = np.empty(count, np.int64)
    _fill_distinct(key, np.zeros(total, np.bool_), chosen)
    return chosen


def whole_numbers(key: Key, amounts: np.ndarray) -> np.ndarray:
    """Round some amounts up or down at random, so that each and their sum are right on average."""
    whole = np.floor(amounts)
    ups = np.floor(np.cumsum(amounts - whole) + uniforms(key, 1))
    return (whole + np.diff(ups, prepend=0)).astype(np.int64)


def alias_table(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return Walker's table for drawing by weight in constant time, built by Vose's method.

    Draw a column uniformly. Keep it with the probability in the first array, or else take the
    alias in the second.
    """
    keep, alias = (weights * len(weights) / weights.sum()).tolist(), np.arange(len(weights))
    small = [column for column, probability in enumerate(keep) if probability < 1]
    large = [column for column, probability in enumerate(keep) if probability >= 1]
    while small and large:
        column, donor = small.pop(), large[-1]
        alias[column] = donor
        keep[donor] -= 1 - keep[column]
        if keep[donor] < 1:
            small.append(large.pop())
    return np.array(keep), alias


def cumulate(weights: np.ndarray) -> np.ndarray:
    """Return cumulative probabilities along the last axis, ending in exactly 1."""
    sums = np.cumsum(weights, axis=-1, dtype=np.float64)
    return sums / sums[..., -1:]


@kernel
def _fill_uniforms(key: Key, draws: np.ndarray) -> None:
    for number in range(len(draws)):
        draws[number] = uniform(fold(key, number))


@kernel
def _fill_distinct(key: Key, taken: np.ndarray, chosen: np.ndarray) -> None:
    found = tries = 0
    while found < len(chosen):
        number = below(fold(key, tries), len(taken))
        tries += 1
        if not taken[number]:
            taken[number] = True
            chosen[found] = number
            found += 1
