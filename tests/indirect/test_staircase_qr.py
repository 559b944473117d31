import numpy as np
import pytest

from chemobench.indirect.staircase_qr import solve_staircase


def test_the_staircase_solver_is_least_squares():
    rng, size, count, border = np.random.default_rng(0), 3, 5, 2
    first_nodes = np.repeat(np.arange(count), 4)
    rows, right = rng.normal(size=(len(first_nodes), 2 * size + border)), rng.normal(size=len(first_nodes))
    rows[first_nodes == count - 1, size : 2 * size] = 0
    dense = np.zeros((len(rows), (count + 1) * size))
    for r, node in enumerate(first_nodes):
        dense[r, node * size : (node + 2) * size] = rows[r, : 2 * size]
    expected, squares = np.linalg.lstsq(np.hstack([dense[:, :-size], rows[:, 2 * size :]]), right, rcond=None)[:2]
    z, misfit = solve_staircase(rows, first_nodes, right, size, 1e-11)
    assert z == pytest.approx(expected)
    assert misfit**2 == pytest.approx(squares[0])
