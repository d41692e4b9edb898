import numpy as np

from ddreg._lti.rounding import rounded


def test_it_agrees_with_printing_and_reading_back():
    rng = np.random.default_rng(0)
    values = [*rng.normal(size=500) * 10.0 ** rng.integers(-12, 12, 500), 0.0, 1.0, 1e5, np.inf, -np.inf]
    for digits in (5, 8):
        assert rounded(values, digits) == tuple(float(f"{value:.{digits}g}") for value in values)


def test_a_value_too_small_to_scale_is_kept():
    assert rounded([5e-324]) == (5e-324,)
    assert np.isnan(rounded([np.nan])[0])
