"""A walk along a Markov chain."""

from __future__ import annotations

import numpy as np

from fastsky.kernels.jit import kernel


@kernel
def walk_chain(cumulative: np.ndarray, state: int, draws: np.ndarray) -> np.ndarray:
    """The states that follow `state`, one for each draw from [0, 1).

    Row i of `cumulative` is the running sum of the chances of leaving i, and ends in exactly 1.
    """
    states = np.empty(len(draws), np.int64)
    for step in range(len(draws)):
        following = 0
        while draws[step] >= cumulative[state, following]:
            following += 1
        states[step] = state = following
    return states
