"""For each check of the verdict, a record and a controller that it must refuse. `mutants.py` proves that they bite."""

import control
import numpy as np
import pytest
import scipy.signal

from ddreg import Exosystem, IOExperiment, RegulatorDesigner
from ddreg._identify.identify import Identification
from ddreg._identify.periodicity import period, period_in_a_loop
from ddreg._identify.plant_set import PlantSet, Scaling
from ddreg._identify.record import Record
from ddreg._lti.systems import System
from ddreg._synthesis.given import law_of_system
from ddreg._verdict import reporting
from ddreg._verdict.verdict import Verdict
from ddreg.exosystem import modes_of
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


def on_one_estimate(log, controller, exosystem=STEPS, *, parametric=False, lag=None):
    """The same on the ARX model or the parametric one alone, for a check that the other model may get around."""
    modes = modes_of(exosystem)
    found = Identification(Record([log]), modes, lag, None)
    found = found.with_parametric_model([mode.angle for mode in modes]) if parametric else found
    scaling, law = Scaling.of([found], modes, [0]), law_of_system(controller, True, 1, 1)[0]
    verdict = Verdict(law.rescaled(*scaling.units), PlantSet(found, scaling))
    return [one.code for one in reporting.findings([verdict])[0]]


def test_a_sound_loop_passes():
    assert against(record(PLANT, None, noise=0.05), integral()) == []


def test_unstable():
    assert radius(PLANT, integral(0.5)) > 1
    assert against(record(PLANT, None, noise=0.01), integral(0.5)) == ["unstable"]


def test_uncertain():
    """A clean record shows that a loop close to its limit is stable, and a noisy one does not."""
    assert 5 < peak(PLANT, integral(0.18)) < 30
    assert against(record(PLANT, None, np.sign(noise(1500)), noise=0.01), integral(0.18)) == ["thin_margin"]
    assert against(record(PLANT, None, np.sign(noise(400)), noise=1.2), integral(0.18)) == ["uncertain"]


def test_a_short_record_must_leave_more_room():
    """Its lag was chosen for looking good, so its fit understates its error."""

    def reserve(samples):
        found = Identification(Record([record(QUICK, None, np.sign(noise(samples)), noise=0.05)]), (), None, None)
        scaling, law = Scaling.of([found], modes_of(STEPS), [0]), law_of_system(integral(), True, 1, 1)[0]
        verdict = Verdict(law.rescaled(*scaling.units), PlantSet(found, scaling))
        return verdict.uncertainty.max() / verdict.loop.uncertainty.max()

    assert reserve(130) > 1.5 > reserve(600) == 1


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
    """A resonance that a model of one pole cannot hold."""
    ring = control.ss(control.tf([0.02, 0], [1, -2 * 0.99 * np.cos(0.3), 0.99**2], True))
    log = record(QUICK + ring, None, np.sign(noise(4000)), noise=0.01)
    assert radius(QUICK, integral(0.2)) < 1 < radius(QUICK + ring, integral(0.2))
    assert on_one_estimate(log, integral(0.2), parametric=True, lag=1) == ["misfit"]


def test_response_missed():
    """An echo that comes later than any lag that the record supports."""
    u = np.sign(noise(1200))
    log = IOExperiment(u, scipy.signal.lfilter([0, 1, *np.zeros(300), 0.3], 1, u) + 0.02 * noise(1200, 1))
    assert "response_missed" in on_one_estimate(log, integral(0.01))


def test_residual_coloured():
    echo = scipy.signal.lfilter([1, *np.zeros(300), 1], 1, noise(1500, 1))
    log = record(QUICK, None, np.sign(noise(1500)))
    assert "residual_coloured" in on_one_estimate(IOExperiment(log.u, log.y + 0.05 * echo), integral())


def test_refit_disagrees():
    """The best lag is short, and hides how little a noisy record says."""
    log = record(control.ss(0, 1, 1, 0, True), None, np.sign(noise(500)), noise=0.8)
    assert on_one_estimate(log, integral(0.1, 0.85)) == ["refit_disagrees"]


def test_model_lacks_mode():
    """The loop is stable on the fit too, but its peak there is far from that on a model without the resonance."""
    plant, law = QUICK + control.ss(control.tf([0.05, -0.05], [1, -1.7, 0.98], True)), integral(0.05, -0.3)
    assert radius(plant, law) < 1
    assert peak(plant, law) > 2 * peak(QUICK, law)
    found = Identification(Record([record(plant, None, noise=0.002)]), modes_of(STEPS), None, None)
    scaling = Scaling.of([found], modes_of(STEPS), [0])
    scaled = law_of_system(law, True, 1, 1)[0].rescaled(*scaling.units)
    for model, codes in ((plant, []), (QUICK, ["model_lacks_mode"])):
        estimate = PlantSet(found, scaling, System(model.A, model.B, model.C, model.D))
        assert [one.code for one in Verdict(scaled, estimate).reasons] == codes


def test_room_for_mode():
    log = record(control.ss(0, 1, 1, 0, True), None, noise(500), noise=0.8)
    assert on_one_estimate(log, integral(0.1, 0.75), parametric=True) == ["room_for_mode"]


def test_unstable_mode_dropped():
    plant = faint(1.006, 0.1)
    log = record(plant, None, noise(2500), controller=stabiliser(plant), noise=0.02)
    assert on_one_estimate(log, resonant(QUICK), TONE, parametric=True, lag=1) == ["unstable_mode_dropped"]


def test_the_loop_must_hold_with_and_without_a_feedthrough_that_is_in_doubt():
    log = record(0.6 - 0.3 * QUICK, None, noise(3000), noise=0.3)
    assert against(log, integral()) == ["feedthrough_unclear"]
    assert against(log, integral(), feedthrough=True) == []


@pytest.mark.parametrize(("code", "late", "turn"), [("input_logged_late", 3, 1e3), ("output_wraps", 0, 360)])
def test_a_fault_of_the_logger(code, late, turn):
    plant = PLANT if late else control.ss(control.tf([4, 4], np.poly([1, 0.6]), True))
    log = record(plant, None, np.sign(noise(1500)).repeat(1 if late else 5), noise=0.02)
    assert code in against(
        IOExperiment(log.u[:, : log.samples - late], (log.y[:, late:] + turn / 2) % turn), integral()
    )


def test_record_too_short():
    assert against(record(QUICK, None, noise(60), noise=0.01), integral()) == ["record_too_short"]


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
    assert against(log, integral(-0.01)) == against(log, integral(0.01)) == ["feedthrough_unclear"]


@pytest.mark.parametrize("seed", range(3))
def test_a_faint_unstable_pole_that_one_estimate_sees_is_not_set_aside(seed):
    plant = faint(1.006, 0.1)
    log = record(plant, None, noise(2500, seed), controller=stabiliser(plant), noise=0.02, seed=seed)
    controller = RegulatorDesigner(record(QUICK, None, noise=0.01), TONE).assess(resonant(QUICK))
    assert controller.report.trusted
    assert radius(plant, controller) > 1
    assert not controller.validate(log).trusted
    assert against(log, resonant(QUICK), TONE)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("swept", [True, False])
def test_a_gentle_controller_shows_behind_a_sweep_or_a_multisine(swept, seed):
    plant, times = faint(1.005, 0.1), np.arange(1536)
    u = scipy.signal.chirp(times, 0.002, len(times), 0.45, phi=90) if swept else multisine(1, 25, 256, 6)
    held, free = (
        Identification(
            Record([record(one, TONE, u, controller=law, noise=0.01, seed=seed)]), modes_of(TONE), None, None
        )
        for one, law in ((plant, stabiliser(plant)), (QUICK, None))
    )
    assert held.best.fed_back
    assert not free.best.fed_back


def test_a_controller_shows_although_it_passes_drift_on_to_a_multisine():
    u, drift = multisine(1, 256, 512, 4), np.linspace(0, 30, 2048)
    y = control.forced_response(control.feedback(QUICK, 0.3), U=u - 0.3 * (error := drift + 0.01 * noise(2048))).outputs
    log = IOExperiment(u - 0.3 * (y + error), y + error)
    assert period(log.u, 0.3) == 0
    assert period_in_a_loop(log) == 512


def test_a_controller_shows_behind_a_multisine_although_the_periods_do_not_show_it():
    """Its lag is longer than that which `period_in_a_loop` tries."""
    late = control.ss(control.tf(-0.2, [1, *[0] * 10], True))
    log = record(
        control.ss(control.tf(0.05, [1, -0.95, *[0] * 10], True)),
        None,
        multisine(1, 10, 256, 6),
        controller=late,
        noise=0.01,
    )
    assert period_in_a_loop(log) == 0
    assert Identification(Record([log]), modes_of(STEPS), None, None).best.fed_back


def test_output_grows():
    log = record(QUICK, None, np.repeat(np.sign(noise(200)), 10), noise=0.02)
    times = np.linspace(0, 1, log.samples)
    creeping, warming = (IOExperiment(log.u, log.y + np.exp(4 * way - 4)) for way in (times, 1 - times))
    assert on_one_estimate(creeping, resonant(QUICK), TONE, parametric=True) == ["output_grows"]
    assert on_one_estimate(warming, resonant(QUICK), TONE, parametric=True) == []
    assert against(creeping, resonant(QUICK), TONE, assume="stable") == []


def test_a_parabola_that_the_exosystem_names_is_no_growth_of_the_plant():
    log = record(QUICK, None, noise=0.02)
    curved = IOExperiment(log.u, log.y + 3 * np.linspace(0, 1, log.samples) ** 2)
    assert RegulatorDesigner(curved, Exosystem.polynomial(2)).design().report.trusted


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
    assert on_one_estimate(log, integral(0.004, 0.35)) == ["too_short_for_slow_mode"]


def test_a_loop_that_is_stable_on_the_model_must_be_so_on_the_fit_too():
    modes, found = (
        modes_of(STEPS),
        Identification(Record([record(PLANT, None, noise=0.01)]), modes_of(STEPS), None, None),
    )
    scaling, flattering = Scaling.of([found], modes, [0]), System(QUICK.A, QUICK.B, QUICK.C, QUICK.D)
    law = law_of_system(integral(0.3), True, 1, 1)[0].rescaled(*scaling.units)
    verdict = Verdict(law, PlantSet(found, scaling, flattering))
    assert verdict.loop.radius < 1 < radius(PLANT, integral(0.3))
    assert [one.code for one in verdict.reasons] == ["unstable"]
