"""Prints the optima that the tests in src/spectral/sdp.rs store. It needs cvxpy, with SCS."""

import cvxpy as cp
import numpy as np


def optimum(size, spacing, limit, sharpness):
    """Three overlapping or separate groups, scattered by arithmetic that any language repeats."""
    index = np.arange(size)
    x = (index * 37 % 23) / 8 + spacing * (index % 3)
    y = (index * 53 % 19) / 8
    squares = (x[:, None] - x) ** 2 + (y[:, None] - y) ** 2
    gains = np.exp(sharpness * (1 - squares / limit)) - 1
    np.fill_diagonal(gains, 0)
    matrix = cp.Variable((size, size), PSD=True)
    problem = cp.Problem(
        cp.Maximize(cp.sum(cp.multiply(gains, matrix))), [matrix >= 0, matrix <= 1]
    )
    return problem.solve(cp.SCS, eps=1e-9, max_iters=10**6)


for case in [(12, 1.0, 2.0, 1.6), (30, 2.5, 2.0, 1.6), (40, 9.0, 1.0, 1.6), (36, 2.0, 3.0, 4.0)]:
    print(f"({case}, {optimum(*case):.5f}),")
