"""A plant whose gain is still rising where the record falls silent."""

import control
import numpy as np
import pytest

from ddreg import DataError, Exosystem, IOExperiment, RegulatorDesigner
from ddreg._identify.continuations import UnseenBand, continuations
from ddreg._identify.identify import Identification
from ddreg._identify.periodicity import wave_period
from ddreg._identify.record import Record
from ddreg._lti.systems import System, response
from ddreg.auxiliary import evidence_of
from ddreg.exosystem import modes_of
from tests.truth import peak, radius, record, regulates
from tests.verdict.test_checks import multisine, resonant

pytestmark = pytest.mark.filterwarnings("ignore::ddreg.UntrustedWarning")
TONE = Exosystem.from_frequencies(omega=0.15)


def shaft(stiffness, drag=0.004):
    return control.ss(control.c2d(control.tf(0.01, [1, drag, stiffness]), 1), dt=True)


SOFT, FREE, FALLING = shaft(1e-4), shaft(0), shaft(-2e-7)


def damped(static):
    """A controller for the tone that also damps the shaft, with this static gain."""
    tone = resonant(FREE, 0.15, 0.003)
    return tone + control.ss(control.tf([-1, 1], [1, 0], True)) + (static - tone(1).real)


@pytest.fixture(scope="module")
def log():
    """Of the soft shaft, from 0.04 rad/sample up."""
    return record(SOFT, None, multisine(7, 150, 1024, 6), noise=0.002)


def test_the_design_holds_whether_the_shaft_is_soft_free_or_slowly_unstable(log):
    controller = RegulatorDesigner(log, TONE).design()
    assert controller.report.trusted
    assert "safe_below_band" in [one.code for one in controller.report.findings]
    for plant in (SOFT, FREE, FALLING, shaft(3e-4)):
        assert regulates(plant, controller)
        assert peak(plant, controller) < min(1.05 * controller.report.sensitivity_peak, 2)


def test_a_controller_that_needs_the_spring_is_trusted_only_if_the_plant_is_known_to_be_stable(log):
    law = damped(0.003)
    assert radius(SOFT, law) < 1 < radius(FREE, law)
    (reason,) = (one for one in RegulatorDesigner(log, TONE).assess(law).report.findings if one.serious)
    assert reason.code == "unsafe_below_band"
    assert reason.figures["omega"] == pytest.approx(0.04, rel=0.1)
    told = RegulatorDesigner(log, TONE, assume="stable").assess(law)
    assert told.report.trusted
    assert told.validate(log).trusted


def test_a_controller_that_barely_holds_a_free_shaft_would_lose_one_that_falls():
    law = damped(-1e-5)
    assert radius(FREE, law) < 1 < radius(FALLING, law)
    log = record(FREE, None, multisine(7, 150, 1024, 6), noise=1e-4)
    assert "slowly unstable pole below" in RegulatorDesigner(log, TONE).assess(law).report.reasons[0]
    firmer = RegulatorDesigner(log, TONE).assess(damped(-1e-4))
    slowly = abs(1 / (1 - shaft(-6e-7)(1) * damped(-1e-4)(1)))
    assert firmer.report.sensitivity_peak > slowly > 1.3 * peak(FREE, firmer)


def test_a_shaft_that_is_known_to_be_free_gets_a_position_loop_from_the_same_record():
    log, steps = record(FREE, None, multisine(7, 150, 1024, 6), noise=1e-3), Exosystem.polynomial(0)
    assert not RegulatorDesigner(log, steps).design().report.trusted
    controller = RegulatorDesigner(log, steps, assume="free").design()
    assert controller.report.trusted
    assert regulates(FREE, controller)
    assert peak(FREE, controller) < 2


def test_a_sweep_shows_nothing_below_its_slowest_swing():
    """Its lowest frequencies pass in its first moments, and a bent sensor then makes a free shaft look held."""
    free, u = shaft(0, 0.013), np.sin(np.cumsum(np.linspace(0.005, 1, 2200)))
    y = record(free, None, u, noise=1e-4).y
    controller = RegulatorDesigner(IOExperiment(u, y + 0.03 * (y - y.mean()) ** 2 / y.std()), TONE).design()
    assert regulates(free, controller)


@pytest.mark.parametrize(("period", "idle"), [(70, 20), (94, 0), (140, 20)])
@pytest.mark.parametrize("drag", [0, 0.006])
def test_a_square_wave_shows_nothing_below_its_fundamental(drag, period, idle):
    mass, u = shaft(0, drag), np.pad(np.sign(np.cos(2 * np.pi * (np.arange(600) + 0.3) / period)), (idle, 0))
    y = record(mass, None, u, noise=0).y
    log = IOExperiment(u, y + 0.01 * y.std() * np.random.default_rng(period).normal(size=y.shape))
    designer = RegulatorDesigner(log, Exosystem.polynomial(0))
    assert evidence_of(designer.auxiliary).best.lowest_shown == pytest.approx(2 * np.pi / period, rel=0.1)
    controller = designer.design()
    assert regulates(mass, controller) or not controller.report.trusted


@pytest.mark.parametrize("period", [88.3, 129.4])
def test_a_controller_shows_behind_a_square_wave_on_its_set_point(period):
    falling, law = shaft(-8e-4), control.ss(control.tf([2.4, -2.1], [1, -0.3], True))
    wanted, noise = np.sign(np.sin(2 * np.pi * np.arange(1000) / period)), np.random.default_rng(0).normal(size=1000)
    u, y = (
        control.forced_response(loop, U=wanted - 0.003 * noise).outputs
        for loop in (control.feedback(law, falling), control.feedback(falling * law, 1))
    )
    assert Identification(Record([IOExperiment(u, y + 0.003 * noise)]), (), None, None).best.fed_back


def test_a_square_wave_on_a_quick_plant_gives_a_trusted_design():
    lag, u = control.ss(0.9, 0.1, 1, 0, True), np.sign(np.cos(2 * np.pi * (np.arange(900) + 0.3) / 150))
    controller = RegulatorDesigner(record(lag, None, u, noise=0.01), Exosystem.polynomial(0)).design()
    assert controller.report.trusted
    assert peak(lag, controller) < 1.5


def test_a_square_wave_does_not_place_the_poles_of_a_gain_that_falls_steeply():
    model, silence = System(*control.ssdata(shaft(0.1**2, 0.05))), UnseenBand(0.04, 0.001, 0.01, None, doubt=1.0)
    assert not continuations(model, silence)
    assert np.linalg.eigvals(continuations(model, silence._replace(steep=True))["free"].A) == pytest.approx(
        [1, 1], abs=1e-6
    )


def test_only_a_slow_and_even_wave_that_is_no_tone_has_a_wave_period():
    times, rng = np.arange(1000), np.random.default_rng(0)
    square = np.sign(np.sin(2 * np.pi * (times + 0.5) / 100))[None]
    assert wave_period(square + 0.1 * rng.normal(size=1000), ()) == 100
    assert wave_period(square, modes_of(Exosystem.from_frequencies(omega=2 * np.pi / 100))) == 0
    assert wave_period(np.sin(0.7 * times)[None], ()) == 0
    assert wave_period(np.repeat(np.sign(rng.normal(size=25)), 40)[None], ()) == 0
    assert wave_period(np.vstack([square, rng.normal(size=1000)]), ()) == 0


def test_a_wrong_assumption_is_refused(log):
    with pytest.raises(DataError, match="assume"):
        RegulatorDesigner(log, TONE, assume="tame")


def test_a_continuation_moves_only_the_slow_poles():
    quick = control.ss(control.tf([0.3, 0.1], [1, -0.9, 0.4], True))
    plant = control.append(SOFT * quick, control.ss(0.995, 0.1, 1, 0, True)) * np.array([[1, 0.3], [-0.2, 1]])
    model, z = System(plant.A, plant.B, plant.C, plant.D), np.exp([0.4j, 2j])
    found = continuations(model, UnseenBand(0.04, 0.001, 0.01, None))
    assert sorted(np.abs(np.linalg.eigvals(found["free"].A))) == pytest.approx([0.4**0.5] * 2 + [1] * 3, abs=1e-6)
    assert np.abs(np.linalg.eigvals(found["unstable"].A)).max() == pytest.approx(np.exp(0.001))
    for other in found.values():
        assert np.abs(response(other, z) - response(model, z)).max() < 0.05 * np.abs(response(model, z)).max()


def test_a_poor_record_does_not_place_a_spring_just_below_its_band():
    model = System(*control.ssdata(shaft(0.03**2)))
    assert not continuations(model, UnseenBand(0.04, 0.001, 0.01, None, doubt=0.6))
    free = continuations(model, UnseenBand(0.04, 0.001, 0.01, None, doubt=0.8))["free"]
    assert np.linalg.eigvals(free.A) == pytest.approx([1, 1], abs=1e-6)


def test_a_poor_record_does_not_tell_one_slow_pole_from_two():
    model, z = System(*control.ssdata(control.ss(1, 0.1, 1, 0.2, True))), np.exp([0.01j, 0.04j, 1j])
    assert "a free mass" not in continuations(model, UnseenBand(0.04, 0.001, 0.01, None, doubt=0.1))
    mass = continuations(model, UnseenBand(0.04, 0.001, 0.01, None, doubt=0.75))["a free mass"]
    assert response(mass, z).ravel() == pytest.approx((0.1 / (z - 1) + 0.2) * (z - 0.97) / (z - 1))


def test_the_measured_motor_bench_is_stable_on_a_free_two_mass_model(reference):
    data = np.load(reference / "records" / "motor_bench_multisine.npz")
    u, y, dt = data["iq_adx"].ravel(), data["theta_mx"].ravel(), 1 / 2500
    controller = RegulatorDesigner(IOExperiment(u, y, dt), Exosystem.from_frequencies(hz=[33, 66], dt=dt)).design()
    U, Y = (np.fft.rfft(one[2500:].reshape(-1, 2500).mean(axis=0)) for one in (u, y))
    lines = np.flatnonzero(np.abs(U) > 0.2 * np.abs(U[1:]).max())
    lines = lines[(lines > 10) & (lines < 150)]
    z, weights = np.exp(2j * np.pi * lines * dt), 1 / np.abs(Y[lines])
    for _ in range(20):  # Sanathanan and Koerner's fit of b(z) / (z (z − 1) a(z))
        columns = np.hstack([np.vander(z, 4) * (U[lines] / z / (z - 1))[:, None], -np.vander(z, 3) * Y[lines, None]])
        rows = np.column_stack([columns, z**3 * Y[lines]]) * weights[:, None]
        rows = np.vstack([rows.real, rows.imag])
        b, a = np.split(np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=None)[0], [4])
        weights = 1 / np.abs(Y[lines] * np.polyval([1, *a], z))
    free = control.ss(control.tf(b, np.polymul([1, -1, 0], [1, *a]), dt))
    assert np.median(np.abs(free(z) * U[lines] / Y[lines] - 1)) < 0.05
    assert controller.report.trusted
    assert regulates(free, controller)
    assert peak(free, controller) < 2
