"""The shipped weights: for each look, a file of its U-Net and one of the perceptron that recognises it."""

import hashlib
import io
from functools import cache
from pathlib import Path

import numpy as np

from refsep.methods.separate.estimators.unet.network import SHAPES
from refsep.methods.separate.estimators.unet.recognition import Perceptron

FOLDER = Path(__file__).parent


def files(look: str) -> tuple[Path, Path]:
    return FOLDER / f"{look}.npz", FOLDER / f"{look}.recognition.npz"


def decode(data: bytes) -> dict[str, np.ndarray]:
    with np.load(io.BytesIO(data)) as stored:
        return {name: stored[name].astype("f4") for name in SHAPES}


@cache
def of_network(look: str) -> dict[str, np.ndarray]:
    return decode(files(look)[0].read_bytes())


@cache
def of_recognition(look: str) -> Perceptron:
    with np.load(files(look)[1]) as stored:
        return Perceptron(*(stored[name] for name in Perceptron._fields))


@cache
def sha256() -> str:
    """Of them all."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(FOLDER.glob("*.npz")))).hexdigest()
