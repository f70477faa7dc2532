import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from refsep.methods.separate.estimators.stripes.banded_solver import Matrix, solve


@given(st.integers(1, 90), st.sets(st.integers(1, 50), max_size=6))
def test_the_solution_is_the_dense_one(size, distances):
    rng = np.random.default_rng(0)
    diagonals = {k: rng.uniform(-1, 1, size) * (np.arange(size) + k < size) for k in distances}
    lower = sum((np.diag(each, -k)[:size, :size] for k, each in diagonals.items()), np.zeros((size, size)))
    main, sources = abs(lower + lower.T).sum(1) + 0.01, rng.normal(size=size)
    want = np.linalg.solve(lower + lower.T + np.diag(main), sources)
    np.testing.assert_allclose(solve(Matrix.of({0: main} | diagonals), sources), want, atol=1e-9)
