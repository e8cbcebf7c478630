"""Random numbers keyed by seed and name, so that one input's draws never move another's."""

import hashlib
import json
from functools import lru_cache

import numpy as np


def _digest(*names: str | int) -> bytes:
    return hashlib.sha256(json.dumps(names).encode()).digest()


def stream(seed: int, *names: str) -> np.random.Generator:
    """Make the generator of the random stream with this seed and these names."""
    return np.random.Generator(np.random.PCG64(int.from_bytes(_digest(seed, *names))))


@lru_cache(maxsize=1024)
def key_of(seed: int, *names: str | int) -> int:
    """Derive a 64-bit key from a seed and names, for a counter-based generator."""
    return int.from_bytes(_digest(seed, *names)[:8])


def uniforms(generator: np.random.Generator, draws: int, width: int = 1) -> np.ndarray:
    """Draw (width, draw) numbers strictly between 0 and 1. More draws leave the earlier alone."""
    return np.maximum(generator.random((draws, width)).T, 2.0**-54)
