"""Casts for compiled loops. `u` marks an index as not negative, which lets a loop use vectors."""

from typing import Any

import numpy as np

u: Any = np.uint64
whole: Any = np.int64
