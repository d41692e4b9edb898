import pickle

import control
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from ddreg import DataError, Exosystem, InternalModel


def rotation(angle):
    return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


def jordan(cell, size):
    cell = np.atleast_2d(cell)
    return np.kron(np.eye(size), cell) + np.eye(size * len(cell), k=len(cell))


@pytest.mark.parametrize(
    ("exosystem", "coefficients"),
    [
        (Exosystem([[0, 1], [-1, 0]]), [1, 0, 1]),
        (Exosystem(np.eye(3)), [1, -1]),
        (Exosystem(-1), [1, 1]),
        (Exosystem([[1.5]]), [1, -1.5]),
        (Exosystem.polynomial(2), [1, -3, 3, -1]),
        (Exosystem.periodic(6), [1, 0, 0, 0, 0, 0, -1]),
        (Exosystem.from_frequencies(hz=[0, 25, 25, 50], dt=0.01), [1, 0, 0, 0, -1]),
        (Exosystem.harmonics(omega=np.pi / 3, orders=2), [1, 0, 1, 0, 1]),
        (Exosystem.polynomial(1) + Exosystem.periodic(2), [1, -1, -1, 1]),
    ],
)
def test_minimal_polynomials_worked_out_on_paper(exosystem, coefficients):
    np.testing.assert_allclose(exosystem.minimal_polynomial, coefficients, atol=1e-12)


@given(
    st.lists(st.tuples(st.sampled_from([0, 0.3, 1.1, 2.5, np.pi]), st.integers(1, 3)), min_size=1, max_size=4),
    st.integers(0, 1000),
)
def test_minimal_polynomial_survives_a_rotated_basis(blocks, seed):
    cells = {angle: np.cos(angle) if angle in (0, np.pi) else rotation(angle) for angle, _ in blocks}
    S = scipy.linalg.block_diag(*(jordan(cells[angle], size) for angle, size in blocks))
    basis = np.linalg.qr(np.random.default_rng(seed).normal(size=S.shape))[0]
    exosystem = Exosystem(basis @ S @ basis.T)
    longest = {angle: max(size for other, size in blocks if other == angle) for angle in cells}
    assert exosystem.degree == sum(size * len(np.atleast_2d(cells[angle])) for angle, size in longest.items())
    np.testing.assert_allclose(exosystem.omega, sorted(cells), atol=1e-8)


def test_a_long_period_is_found_in_a_shift_matrix():
    exosystem = Exosystem(np.roll(np.eye(120), 1, axis=0))
    np.testing.assert_allclose(exosystem.minimal_polynomial, [1, *[0] * 119, -1], atol=1e-9)


def test_generates_its_signals():
    np.testing.assert_allclose(Exosystem([[1, 1], [0, 1]]).generate(4, [0, 2])[0], [0, 2, 4, 6])
    signal = Exosystem.periodic(7).generate(30)
    np.testing.assert_allclose(signal[:, 7:], signal[:, :-7], atol=1e-12)


def test_round_trips_through_python_control_and_pickle():
    exosystem = Exosystem.from_frequencies(hz=[0, 50], dt=np.float32(2**-10))
    for copy in (Exosystem.from_statespace(exosystem.to_statespace()), pickle.loads(pickle.dumps(exosystem))):
        np.testing.assert_allclose(copy.hz, [0, 50], atol=1e-9)
        assert copy.dt == 2**-10
        assert not copy.S.flags.writeable


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Exosystem([[0.5]]), "decaying"),
        (lambda: Exosystem([[1, 0]]), "square"),
        (lambda: Exosystem([[np.nan]]), "NaN"),
        (lambda: Exosystem.from_frequencies(hz=60, dt=0.01), "60 Hz is above the Nyquist frequency, 50 Hz"),
        (lambda: Exosystem.from_frequencies(hz=60), "sample time"),
        (lambda: Exosystem.from_frequencies(hz=1, omega=1, dt=0.1), "either"),
        (lambda: Exosystem.periodic(10**9), "limit"),
        (lambda: Exosystem(1, 0.1) + Exosystem(1, 0.2), "different sample times"),
        (lambda: Exosystem.from_statespace(control.ss(0, 1, 1, 0)), "continuous"),
        (lambda: InternalModel(Exosystem.periodic(1000), 3), "limit"),
        (lambda: InternalModel([[1]], 1), "must be an Exosystem"),
        (lambda: InternalModel(Exosystem(1), 1, form="jordan"), "companion"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(DataError, match=message):
        build()


def test_every_constructor_runs_the_init_of_a_subclass():
    class Named(Exosystem):
        def __init__(self, S, dt=True, name="mains"):
            super().__init__(S, dt)
            self.name = name

    made = [Named.harmonics(hz=50, orders=40, dt=1e-4), Named.moving(hz=(1, 2), dt=0.01), Named.periodic(4)]
    made += [Named.polynomial(1), Named.polynomial(0) + made[1], pickle.loads(pickle.dumps(Exosystem(1))) + made[0]]
    assert [getattr(one, "name", None) for one in made] == ["mains"] * 5 + [None]
    np.testing.assert_allclose(made[0].hz, 50 * np.arange(1, 41), rtol=1e-14)
    assert made[4].band_hz == pytest.approx((1, 2))


def test_a_subclass_may_give_its_own_matrix():
    class Ramp(Exosystem):
        S = property(lambda self: np.array([[1.0, 1], [0, 1]]))

    class Mains(Exosystem):
        def __init__(self):
            super().__init__(Exosystem.from_frequencies(hz=50, dt=1e-3).S, 1e-3)

    assert InternalModel(Ramp(1), 1).Phi.shape == (2, 2)
    np.testing.assert_allclose((Mains() + Exosystem(1)).hz, [0, 50])
    with pytest.raises(DataError, match=r"call Mains\(S, dt\)"):
        Mains.polynomial(0)


def test_a_continuous_system_is_sampled():
    swing = control.ss([[0, 2], [-2, 0]], [[0], [0]], [[1, 0]], 0)
    sampled = Exosystem.from_statespace(swing, dt=0.1)
    np.testing.assert_allclose(sampled.S, [[np.cos(0.2), np.sin(0.2)], [-np.sin(0.2), np.cos(0.2)]], atol=1e-15)
    assert Exosystem.from_statespace(control.tf(1, [1, 0, 0]), dt=0.1).minimal_polynomial.tolist() == [1, -2, 1]
    with pytest.raises(DataError, match="Nyquist"):
        Exosystem.from_statespace(swing, dt=2.0)
    with pytest.raises(DataError, match="needs a sample time"):
        Exosystem.from_statespace(swing)
