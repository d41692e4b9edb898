"""Tables of a frequency response. The truth is a lag with a dead time."""

import re

import numpy as np
import pandas as pd
import pytest

from ddreg import AuxiliarySystem, DataError, Exosystem, IOExperiment
from ddreg._cli import main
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
        {"f (mHz)": 1000 * HZ, "Magnitude (%)": 100 * abs(G), "Phase (mrad)": 1000 * np.angle(G)},
        {"FREQ (KHZ)": HZ / 1000, "Gain [Decibels]": DB, "Phase [Grad]": DEG},
        {"f/MHz": HZ / 1e6, "gain in decibel": DB, "phase (turn)": DEG / 360},
        {"f [rpm]": 60 * HZ, "Gain [dB re 1 m/N]": DB, "Phase (DEG)": DEG},
        {"f [Hz]": HZ, "Gain [dB(V/V)]": DB, "Gain [V/V]": abs(G), "Phase [°]": DEG},
        {"f (Hz)": HZ, "Gain dB (rpm/A)": DB, "Phase (deg)": DEG},
        {"f (Hz)": HZ, "Gain (Vout/Vin in dB)": DB, "Phase (deg)": DEG},
        {"f (Hz)": HZ, "real_pct": 100 * G.real, "imag_pct": 100 * G.imag},
        {"f (Hz)": HZ, "Gain (Real)": G.real, "Gain (Imag)": G.imag},
        {"f (Hz)": HZ, "A: H (Real)": G.real, "A: Gain (dB)": DB, "B: H (Real)": G.real, "B: Gain (Degree)": DEG},
        {"f (Hz)": HZ, "CH1 Magnitude (dB)": -W / 9, "CH2 Magnitude (dB)": DB - W / 9, "CH2 Phase (deg)": DEG},
        {"f (Hz)": HZ, "Amplitude in (V)": 2 + 0 * W, "Amplitude out (V)": 2 * abs(G), "Phase (deg)": DEG},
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
    first = {"CH1 gain (dB)": 0 * W, "CH1 phase (deg)": 0 * W}
    found = table({"f (Hz)": HZ, **first, "CH2 gain (dB)": DB, "CH2 phase (deg)": DEG})
    with pytest.raises(DataError, match="--response"):
        bode.read(found)
    np.testing.assert_allclose(bode.read(found, [0, "CH2 gain", 4]).values, G)


@pytest.mark.parametrize("unit", ["dBm", "dBV", "dBµV", "dBFS", "dB re 1 V", "dB re 1e-6 m/s2", "dB(V)"])
def test_a_level_in_decibels_needs_the_drives(table, unit):
    found = table({"Frequency [Hz]": HZ, f"Input 1 Magnitude [{unit}]": DB - 30, "Input 1 Phase [deg]": DEG})
    with pytest.raises(DataError, match="drive's level"):
        bode.read(found)
    np.testing.assert_allclose(bode.read(found, drive=-30).values, G)


@pytest.mark.parametrize("title", ["Magnitude (Vpp)", "mag_Vrms", "Amplitude (m/s)", "Gain (furlongs)", "Mag (V/√Hz)"])
def test_a_level_or_an_unknown_unit_is_no_gain(table, title):
    found = table({"Frequency (Hz)": HZ, title: 0.2 * abs(G), "Phase (deg)": DEG})
    with pytest.raises(DataError, match=re.escape(title)):
        bode.read(found)
    np.testing.assert_allclose(bode.read(found, drive=0.2).values, G)


def test_levels_against_a_column_of_the_drive(table, tmp_path):
    drive, turn = -20 - np.log(1 + W), -3 * W
    first = {"Input 1 Magnitude (dBm)": drive, "Input 1 Phase (deg)": turn}
    table({"f (Hz)": HZ, **first, "Input 2 Magnitude (dBm)": DB + drive, "Input 2 Phase (deg)": DEG + turn})
    steps = Exosystem.polynomial(0, dt=0.02)
    plant = AuxiliarySystem.from_frequency_response(tmp_path / "bode.csv", steps, drive="Input 1 Magnitude").plant
    assert plant.to_statespace().dcgain() == pytest.approx(3, rel=0.01)
    options = ["--dt", "0.02", "--hz", "0", "--response-drive", "Input 1 Magnitude"]
    assert main(["design", str(tmp_path / "bode.csv"), *options]) == 0


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"Frequency": HZ, "Gain": [f"{x:.2f} dB" for x in DB], "Phase (deg)": DEG}, "'Gain' .* with its unit"),
        ({name: [f"{x:.2f}{unit}" for x in W] for name, unit in zip("fGP", ("Hz", "dB", "°"), strict=True)}, "'f'"),
        ({"f (Hz)": HZ, "Gain (dB)": DB, "Phase (deg)": np.nan * W}, r"'Phase \(deg\)' .* no numbers"),
        ({"f (Hz)": HZ, "Gain (dB)": DB}, "no phase"),
        ({"f (Hz)": HZ, "Gain (dB)": DB, "Phase lag (deg)": -DEG}, "Phase lag"),
        ({"f (Hz)": HZ, "Attenuation (dB)": -DB, "Phase (deg)": DEG}, "Attenuation"),
        ({"f (Hz)": HZ, "Magnitude dBm CH1": DB, "Phase (deg)": DEG}, "drive's level"),
        ({"f (Hz)": HZ, "Magnitude (dBm/Hz)": DB, "Phase (deg)": DEG}, "drive's level"),
        ({"f (Hz)": HZ, "Loop gain (dB)": -DB, "Plant gain (dB)": DB, "Plant phase (deg)": DEG}, "--response"),
        ({"f (Hz)": [*HZ, *HZ], "Gain (dB)": [*DB, *DB + 9], "Phase (deg)": [*DEG, *DEG]}, "one trace"),
        ({"f (mhz)": HZ, "Gain (dB)": DB, "Phase (deg)": DEG}, "mhz"),
        ({"f (1/s)": HZ, "Gain (dB)": DB, "Phase (deg)": DEG}, "Hz or rad/s"),
    ],
)
def test_what_cannot_be_read_is_named(table, columns, cause):
    with pytest.raises(DataError, match=cause):
        bode.read(table(columns))


def test_a_complex_array(tmp_path):
    np.savez(tmp_path / "frf.npz", freq_hz=HZ, H=G)
    np.testing.assert_array_equal(bode.read(load(tmp_path / "frf.npz")).values, G)


def test_it_is_no_log_unless_it_has_a_clock(table, tmp_path):
    columns = {"Frequency (Hz)": HZ, "Gain (dB)": DB, "Phase (deg)": DEG}
    table(columns)
    with pytest.raises(DataError, match=r"holds a frequency response.*ddreg design"):
        IOExperiment.from_file(tmp_path / "bode.csv", inputs=1, outputs=2)
    assert not bode.is_response(table(columns | {"time": np.arange(40) / 10}))
