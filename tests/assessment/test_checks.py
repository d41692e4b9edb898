"""For each check of the verdict, a record and a controller that it must refuse. `mutants.py` proves that they bite."""

import control
import numpy as np
import pytest
import scipy.signal

from ddreg import Exosystem, IOExperiment, RegulatorDesigner
from tests.truth import PLANT, peak, radius, record, stabiliser

pytestmark = pytest.mark.filterwarnings("ignore::ddreg.UntrustedWarning")
STEPS, TONE = Exosystem.polynomial(0), Exosystem.from_frequencies(omega=0.4)
QUICK = control.ss(0.7, 0.3, 1, 0, True)


def integral(ki=0.05, kp=0.0):
    return control.ss(1, 1, -ki, -kp, True)


def resonant(plant, angle=0.4, rate=0.02):
    """The least controller that rejects a tone. It hardly acts anywhere else."""
    z = np.exp(1j * angle)
    residue = -rate * z / plant(z)
    return control.ss(control.tf([2 * residue.real, -2 * (residue * z.conjugate()).real], [1, -2 * z.real, 1], True))


def faint(pole, share):
    """`QUICK`, beside a slow unstable mode."""
    return QUICK + control.ss(pole, pole - 1, share, 0, True)


def noise(samples, seed=0):
    return np.random.default_rng([seed, 5]).normal(size=samples)


def multisine(first, last, period=512, periods=3):
    lines = np.arange(period // 2 + 1)
    one = np.fft.irfft(
        np.exp(2j * np.pi * np.random.default_rng(0).random(len(lines))) * (lines >= first) * (lines < last)
    )
    return np.tile(one / one.std(), periods)


def judged(log, controller, exosystem=STEPS, **options):
    return RegulatorDesigner(log, exosystem, **options).assess(controller).report


def against(*args, **options):
    return [one.code for one in judged(*args, **options).findings if one.serious]


def test_a_sound_loop_passes():
    assert against(record(PLANT, None, noise=0.05), integral()) == []


def test_unstable():
    assert radius(PLANT, integral(0.5)) > 1
    assert against(record(PLANT, None, noise=0.01), integral(0.5)) == ["unstable"]


def test_uncertain():
    """A loop close to its limit is trusted on a clean record, and not on a noisy one."""
    assert 5 < peak(PLANT, integral(0.18)) < 30
    assert against(record(PLANT, None, np.sign(noise(1500)), noise=0.01), integral(0.18)) == []
    assert against(record(PLANT, None, np.sign(noise(400)), noise=1.2), integral(0.18)) == ["uncertain"]


def test_a_short_record_must_leave_more_room():
    def share(samples):
        log = record(QUICK, None, np.sign(noise(samples)), noise=0.05)
        return judged(log, integral(), lag=1).uncertainty * np.sqrt(samples)

    assert share(130) > 1.2 * share(500)


def test_weak_gain():
    blind = control.ss(control.tf([1, -0.99], [1, -1.2, 0.5], True))
    assert against(record(blind, None, np.sign(noise(1500)), noise=0.5), integral()) == ["weak_gain"]


def test_never_settles():
    assert against(record(PLANT, None, noise=0.01), integral(3e-8)) == ["never_settles"]


def test_tone_not_excited():
    log = record(PLANT, None, multisine(60, 200), noise=0.01)
    assert against(log, resonant(PLANT), TONE) == ["tone_not_excited"]


def test_acts_unexcited():
    """An unseen resonance above the band would destabilise a loop that has gain there."""
    log, rough = record(QUICK, None, multisine(1, 60), noise=0.01), integral(0.1, 1.5)
    assert radius(QUICK, rough) < 1 < radius(QUICK + control.ss(control.tf([-0.05, 0], [1, 0.8, 0.98], True)), rough)
    assert against(log, integral(0.05)) == []
    assert "acts_unexcited" in against(log, rough)


def test_misfit():
    """A resonance that is far too sharp for the record, and for a model that may have only one pole."""
    ring = control.ss(control.tf([0.02, 0], [1, -2 * 0.999 * np.cos(0.3), 0.999**2], True))
    log = record(QUICK + ring, None, multisine(1, 100, 2048, 1), noise=0.01)
    assert radius(QUICK + ring, integral(0.2)) > 1
    assert {"misfit", "unstable"} & set(against(log, integral(0.2), lag=1))


def test_record_too_short():
    assert against(record(QUICK, None, np.sign(noise(60)), noise=0.01), integral()) == ["record_too_short"]


def test_sensor_clipped():
    log = record(QUICK, None, noise=0.01)
    assert "sensor_clipped" in against(IOExperiment(log.u, log.y.clip(*np.quantile(log.y, [0.03, 0.97]))), integral())


def test_uneven_fit():
    log = record(QUICK, None, noise=0.01)
    log = IOExperiment(log.u, np.where(np.arange(1500) < 1350, log.y, 0.4 * noise(1500)))
    assert "uneven_fit" in against(log, integral())


def test_nonlinear():
    u = 5 * noise(3000)
    assert against(IOExperiment(u, record(QUICK, None, u**3, noise=0.01).y), integral(5e-4)) == ["nonlinear"]


def test_plant_changes():
    u = np.sign(noise(3000))
    log = IOExperiment(u, record(QUICK, None, u * np.where(np.arange(3000) < 1500, 1, -0.05), noise=0.01).y)
    assert "plant_changes" in against(log, integral())


def test_feedthrough_unclear():
    """With no excitation, the fit is the inverse of the old controller."""
    log = record(control.ss(1.05, 0.2, 1, 0, True), None, np.zeros(2000), controller=[[-0.5]], noise=1.0)
    assert against(log, integral(-0.01)) == ["feedthrough_unclear"]


@pytest.mark.parametrize("seed", range(3))
def test_a_faint_unstable_pole_that_one_estimate_sees_is_not_set_aside(seed):
    plant = faint(1.006, 0.1)
    log = record(plant, None, noise(2500, seed), controller=stabiliser(plant), noise=0.02, seed=seed)
    controller = RegulatorDesigner(record(QUICK, None, noise=0.01), TONE).assess(resonant(QUICK))
    assert controller.report.trusted
    assert radius(plant, controller) > 1
    assert not controller.validate(log).trusted
    assert against(log, resonant(QUICK), TONE)


def test_hidden_mode():
    plant = faint(1.006, 0.03)
    log = record(plant, None, noise(500), controller=3 * stabiliser(3 * plant), noise=0.15)
    assert against(log, resonant(QUICK), TONE) == ["hidden_mode"]
    assert against(log, resonant(QUICK), TONE, assume="stable") == []


def test_hidden_below_band():
    log = record(QUICK, None, multisine(20, 250), controller=[[-0.5]], noise=0.01)
    assert against(log, resonant(QUICK), TONE) == ["hidden_below_band"]
    assert against(log, resonant(QUICK), TONE, assume="stable") == []
    assert against(record(QUICK, None, multisine(20, 250), noise=0.01), resonant(QUICK), TONE) == []


def test_too_short_for_slow_mode():
    """A slow loop on a tank that integrates: it crosses over at three cycles in the record."""
    tank, u = control.ss(1, 0.02, 1, 0, True), np.sign(noise(1500))
    log = record(tank, None, u, noise=0.01)
    log = IOExperiment(u, log.y + scipy.signal.lfilter([1], [1, -1], 0.02 * noise(1500, 1)))
    assert against(log, integral(0.004, 0.35)) == ["too_short_for_slow_mode"]
