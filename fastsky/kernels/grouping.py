"""A stable counting sort, for taking interleaved stations apart."""

from __future__ import annotations

import numpy as np

from fastsky.kernels.jit import kernel


@kernel
def group_rows(codes: np.ndarray, edges: np.ndarray, order: np.ndarray) -> bool:
    """Put the rows of code k into `order[edges[k] : edges[k + 1]]`. `edges` starts as zeros.

    Returns whether each code's rows were together already.
    """
    runs = 0
    for row in range(len(codes)):
        edges[codes[row] + 1] += 1
        runs += row == 0 or codes[row] != codes[row - 1]
    present = total = 0
    for code in range(1, len(edges)):
        count = edges[code]
        present += count > 0
        edges[code] = total
        total += count
    for row in range(len(codes)):
        order[edges[codes[row] + 1]] = row
        edges[codes[row] + 1] += 1
    return runs == present
