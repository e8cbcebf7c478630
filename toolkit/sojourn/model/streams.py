"""Random numbers keyed by seed and name, so that one input's draws never move another's."""

import hashlib
import json

import numpy as np


def stream(seed: int, *names: str) -> np.random.Generator:
    digest = hashlib.sha256(json.dumps([seed, *names]).encode()).digest()
    return np.random.Generator(np.random.PCG64(int.from_bytes(digest)))


def uniforms(generator: np.random.Generator, draws: int, width: int = 1) -> np.ndarray:
    """(width, draw), strictly between 0 and 1. More draws leave the earlier ones as they were."""
    return np.maximum(generator.random((draws, width)).T, 2.0**-54)
