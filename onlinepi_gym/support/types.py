"""Type aliases."""

import os
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.sparse import csr_array

type Matrix = csr_array[Any]
type Array = NDArray[Any]
type Floats = NDArray[np.float64]
type Ints = NDArray[np.signedinteger[Any]]
type Bools = NDArray[np.bool_]
type Env = gym.Env[Any, Any]
type Space = gym.Space[Any]
type PathLike = str | os.PathLike[str]
