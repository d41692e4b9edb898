"""Records as people take them, traps, and the remedy that each reason offers."""

import re

import control
import numpy as np
import pytest
import scipy.signal

from benchmarks.rigs import study
from ddreg import DdregError, Exosystem, IOExperiment, RegulatorDesigner, excite
from ddreg._cli import exits, main
from tests.truth import MODES, PLANT, peak, radius, record, regulates, stabiliser

pytestmark = pytest.mark.filterwarnings("ignore::ddreg.UntrustedWarning")
STEPS = Exosystem.polynomial(0)
LAG = control.ss(control.c2d(control.tf(2, np.polymul([20, 1], [4, 1])), 1), dt=True)
FAINT = control.ss(np.diag([0.7, 1.006]), [[0.3], [0.006]], [[1, 0.1]], 0, True)


def design(log, exosystem=MODES, **options):
    return RegulatorDesigner(log, exosystem, solver="riccati", **options).design()


def refused(log, pattern, exosystem=MODES):
    """The match of `pattern` in what is said against the record."""
    try:
        report = design(log, exosystem).report
    except DdregError as error:
        return re.search(pattern, str(error))
    assert not report.trusted
    return re.search(pattern, " ".join(report.reasons))


def works(plant, log, exosystem=MODES, **options):
    controller = design(log, exosystem, **options)
    return controller.report.trusted and regulates(plant, controller) and peak(plant, controller) < 2


@pytest.mark.parametrize("family", study.FAIR)
def test_a_fair_record_gives_a_usable_design(family):
    assert study.trial(family, 1, seed=7).kinds == ["usable"]


@pytest.mark.parametrize("family", study.TRAPS)
def test_a_trap_is_not_wrongly_trusted(family):
    assert not {"wrongly trusted", "crashed"} & {*study.trial(family, 0, seed=7).kinds}


def test_the_report_says_what_it_assumes_where_the_input_has_no_power():
    sweep = scipy.signal.chirp(np.arange(4000), 0.001, 4000, 0.12, phi=90)
    controller = design(record(PLANT, MODES, sweep, noise=0.02))
    assumed, borne = map(
        float,
        re.search(r"above.* at most ([\d.]+), .* error of ([\d.]*\d)", " ".join(controller.report.notes)).groups(),
    )
    assert controller.report.trusted
    assert borne > assumed
    for angle, sign in ((1.2, 1), (1.2, -1), (2.5, 1), (2.5, -1)):
        unseen = control.ss(control.tf([1, 0], [1, -2 * 0.995 * np.cos(angle), 0.995**2], True))
        assert radius(PLANT + sign * 0.9 * borne / abs(unseen(np.exp(1j * angle))) * unseen, controller) < 1


def test_a_given_lag_is_checked_alike_on_a_long_record():
    u = np.random.default_rng(0).normal(size=100_001)
    y = scipy.signal.lfilter([0, 0.5, 0.2], [1, -1.2, 0.5], u) + 0.1 * np.random.default_rng(1).normal(size=len(u))
    assert works(PLANT, IOExperiment(u, y), lag=2)
    assert works(PLANT, IOExperiment(u[1:], y[1:]), lag=2)


def test_remedy_record_longer():
    times = int(refused(record(noise=4.0, excitation=600), r"record about (\d+) times longer|$")[1] or 20)
    assert works(PLANT, record(noise=4.0, excitation=600 * times))


def test_remedy_record_at_least_so_many_samples():
    samples = int(refused(record(excitation=40, noise=0.05), r"Record at least (\d+) samples")[1])
    assert works(PLANT, record(excitation=samples, noise=0.05))


def test_remedy_cover_the_frequency_with_excite():
    slow = scipy.signal.lfilter(*scipy.signal.butter(4, 0.1), np.random.default_rng(0).normal(size=1500))
    high = Exosystem.from_frequencies(omega=2.5)
    assert refused(record(PLANT, high, slow, noise=0.02), "input that covers 2.5", high)
    assert works(PLANT, record(PLANT, high, excite(high), noise=0.02), high)


def test_remedy_drop_the_frequency():
    blind = control.ss(control.tf([1, -0.999], [1, -1.2, 0.5], True))
    log = record(blind, noise=0.3)
    assert refused(log, "drop the constant|zero at 0")
    assert works(blind, log, Exosystem.from_frequencies(omega=0.5))


def test_remedy_crop_or_give_operating_points():
    first, second = record(noise=0.02), record(2.5 * PLANT, noise=0.02, seed=1)
    changed = IOExperiment(np.hstack([first.u, -second.u[:, :300]]), np.hstack([first.y, second.y[:, :300]]))
    assert refused(changed, "Crop")
    assert works(PLANT, changed.crop(0, 1440))
    both = RegulatorDesigner.for_operating_points([first, second], MODES).design()
    assert both.report.trusted
    assert regulates(PLANT, both)
    assert regulates(2.5 * PLANT, both)


def test_remedy_excite_less_when_the_sensor_clips():
    def clipped(amplitude):
        log = record(PLANT, None, excite(MODES, amplitude=amplitude), noise=0.005)
        return IOExperiment(log.u, log.y.clip(-1, 1))

    assert refused(clipped(1), "Excite less")
    assert works(PLANT, clipped(0.2))


def test_remedy_record_at_the_second_amplitude():
    """An actuator that bends: under control it stays small, and so linear."""

    def log(amplitude):
        u = amplitude * np.random.default_rng(0).normal(size=4000)
        return IOExperiment(u, record(PLANT, None, np.arcsinh(u), noise=0.01).y)

    assert refused(log(15), "second amplitude")
    assert works(PLANT, log(0.2))


@pytest.mark.parametrize(("periodic", "cubic"), [(False, 0.05), (True, -0.04)])
def test_a_bent_actuator_is_reported_at_its_true_size(periodic, cubic):
    """Under Gaussian input the gain of u + cu³ is 1 + 3cσ². At the tone the complementary sensitivity is 1, so a
    relative change in that gain is also the share of the way to instability."""
    rng, tone = np.random.default_rng(3), Exosystem.from_frequencies(omega=0.32)
    modes = [np.poly(0.99 * np.exp([1j * angle, -1j * angle])) for angle in (0.22, 0.7)]
    plant = control.ss(control.tf(modes[0] + 0.2 * modes[1], np.polymul(np.polymul(*modes), [1, 0]), True))
    lines = np.exp(2j * np.pi * rng.random(501)) * (np.abs(np.arange(501) - 90) < 85)
    u = np.tile(np.fft.irfft(lines), 8) if periodic else rng.normal(size=8000)
    u /= u.std()
    y = control.forced_response(plant, U=u + cubic * u**3).outputs
    controller = design(IOExperiment(u, y + 0.002 * y.std() * rng.normal(size=8000)), tone)
    assert controller.report.trusted
    assert regulates(plant, controller)
    share = re.search(r"would be (\d+)% of what destabilises", " ".join(controller.report.notes))
    at_a_third = abs((1 + cubic / 3) / (1 + 3 * cubic) - 1)
    assert at_a_third <= int(share[1]) / 100 <= 2 * at_a_third


def test_remedy_an_add_on_to_the_old_controller():
    old, injected = stabiliser(3 * FAINT) * 3, np.random.default_rng(1).normal(size=600)
    tone = Exosystem.from_frequencies(omega=0.4)
    log = record(FAINT, tone, injected, controller=old, noise=0.05)
    assert refused(log, "add-on", tone)
    assert works(
        control.feedback(FAINT, old, sign=1),
        IOExperiment(np.sign(injected), record(FAINT, tone, np.sign(injected), controller=old, noise=0.05).y),
        tone,
    )


def test_an_add_on_to_a_pi_removes_a_tone_and_leaves_the_set_point_to_the_pi():
    pi, tone = control.ss(1, 1, -0.05, -1.0, True), Exosystem.from_frequencies(omega=0.3)
    injected = excite(tone)
    log = IOExperiment(injected, record(LAG, tone, injected, controller=pi, noise=0.01).y)
    add_on = design(log, tone)
    assert add_on.report.trusted
    both = control.feedback(1, LAG * (pi + add_on.to_statespace()), sign=1)
    assert np.abs(both.poles()).max() < 1
    assert np.abs(both(np.exp([0j, 0.3j]))).max() < 1e-8


def test_remedy_unwrap():
    turning = control.ss(control.tf([4, 4], np.poly([1, 0.6]), True))
    log = record(turning, None, excite(STEPS, kind="prbs", band=(0, 0.1)), noise=0.1)
    wrapped = IOExperiment(log.u, log.y % 360)
    period = float(refused(wrapped, r"unwrap\('y\[0\]', ([\d.]+)\)", STEPS)[1])
    assert period == 360
    assert works(turning, wrapped.unwrap(0, period), STEPS)


@pytest.mark.parametrize("late", [2, 5])
def test_remedy_shift_the_inputs(late):
    log = record(PLANT, None, noise=0.02)
    skewed = IOExperiment(log.u[:, :-late], log.y[:, late:])
    assert int(refused(skewed, r"shift_inputs\((\d+)\)")[1]) == late
    assert works(PLANT, skewed.shift_inputs(late))


@pytest.mark.parametrize(
    ("name", "options", "code", "said"),
    [
        ("one_sine", "--hz 0.3", exits.UNTRUSTED, "no usable power"),
        ("default_prbs", "--hz 0", exits.OK, "trusted"),
        ("open_loop", "--hz 0", exits.OK, "trusted"),
        ("few_steps", "--hz 0", exits.OK, "trusted"),
        ("wrapped_angle", "--hz 0", exits.UNTRUSTED, "--unwrap y 360"),
        ("wrapped_angle", "--hz 0 --unwrap y 360", exits.OK, "trusted"),
        ("input_logged_late", "--hz 0", exits.UNTRUSTED, "--shift-inputs 3"),
        ("input_logged_late", "--hz 0 --shift-inputs 3", exits.OK, "trusted"),
    ],
)
def test_the_reference_cases(name, options, code, said, reference, capsys):
    log = reference / "cases" / f"{name}.csv"
    assert main(["design", str(log), "--inputs", "u", "--outputs", "y", *options.split()]) == code
    assert said in " ".join(capsys.readouterr().out.split())
