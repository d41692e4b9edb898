"""Tables of a frequency response. The truth is a lag with a dead time."""

import numpy as np
import pandas as pd
import pytest

from ddreg import DataError, IOExperiment
from ddreg._logs import bode, load

W = np.geomspace(0.1, 30, 40)
G = 3 * np.exp(-0.05j * W) / (1 + 1j * W)
HZ, DB, DEG = W / (2 * np.pi), 20 * np.log10(abs(G)), np.angle(G, deg=True)


@pytest.fixture
def table(tmp_path):
    def write(columns, step=1):
        pd.DataFrame(columns)[::step].to_csv(tmp_path / "bode.csv", index=False)
        return load(tmp_path / "bode.csv")

    return write


@pytest.mark.parametrize(
    "columns",
    [
        {"Frequency (Hz)": HZ, "Amplitude (Vpp)": 0 * W + 1, "Gain (dB)": DB, "Phase (°)": DEG},
        {"phase_rad": np.angle(G), "mag_db": DB, "freq_hz": HZ},
        {"f [kHz]": HZ / 1000, "Magnitude [m/W]": abs(G), "Phase": DEG},
        {"omega": W, "gain": DB, "phase": np.angle(G)},
        {"freq_rad_s": W, "Re": G.real, "Im": G.imag},
    ],
    ids=lambda columns: " ".join(columns),
)
@pytest.mark.parametrize("step", [1, -1])
def test_units_and_layouts(table, columns, step):
    found = table(columns, step)
    assert bode.is_response(found)
    response = bode.read(found)
    np.testing.assert_allclose(np.array([response.omega, response.values]), [W, G])
    assert response.coherence is None


def test_what_the_header_leaves_open_is_asked(table):
    found = table({"freq": HZ, "mag": abs(G), "phase": DEG, "coherence [%]": 0 * W + 90})
    with pytest.raises(DataError, match="Hz or rad/s"):
        bode.read(found)
    with pytest.raises(DataError, match="dB or ratio"):
        bode.read(found, units=["Hz"])
    response = bode.read(found, units=["ratio", "Hz"])
    np.testing.assert_allclose(np.array([response.omega, response.values, response.coherence]), [W, G, 0 * W + 0.9])


def test_two_responses_need_their_columns_named(table):
    found = table({"f (Hz)": HZ, "CH1 gain (dB)": 0 * W, "CH2 gain (dB)": DB, "CH2 phase (deg)": DEG})
    with pytest.raises(DataError, match="--response"):
        bode.read(found)
    np.testing.assert_allclose(bode.read(found, [0, "CH2 gain", 3]).values, G)


def test_a_complex_array(tmp_path):
    np.savez(tmp_path / "frf.npz", freq_hz=HZ, H=G)
    np.testing.assert_array_equal(bode.read(load(tmp_path / "frf.npz")).values, G)


def test_it_is_no_log_unless_it_has_a_clock(table, tmp_path):
    columns = {"Frequency (Hz)": HZ, "Gain (dB)": DB, "Phase (deg)": DEG}
    table(columns)
    with pytest.raises(DataError, match=r"holds a frequency response.*ddreg design"):
        IOExperiment.from_file(tmp_path / "bode.csv", inputs=1, outputs=2)
    assert not bode.is_response(table(columns | {"time": np.arange(40) / 10}))
