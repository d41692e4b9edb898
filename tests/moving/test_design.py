import pickle

import control
import numpy as np
import pytest

from ddreg import DataError, Exosystem, InfeasibleError, IOExperiment, OutputFeedbackController, RegulatorDesigner
from ddreg._cli import exits, main
from ddreg._lti.systems import gains as sizes
from ddreg._parts.moving.canceller.any_speed import resonator_gain
from ddreg._parts.moving.sweep import resonator_bound, resonator_response
from ddreg.controller import blueprint_of
from tests.moving.rigs import ALL, BAND, RIG, UNSTABLE, case, cut, run, speeds_of, stepping, tones
from tests.truth import PLANT, gains, peak, radius, record, sensitivity

MEASURED = Exosystem.moving(omega=BAND, measured=True)


@pytest.mark.parametrize("name", [*ALL, "feedthrough"])
def test_the_reports_worst_figures_hold_for_random_combinations_of_speeds(name):
    rig, rng = case(name), np.random.default_rng(0)
    report, count = rig.controller.report, speeds_of(name, 1).shape[1]
    assert report.trusted
    for speeds in rng.uniform(report.band.omega[0], report.band.omega[-1], (6, count)):
        frozen = rig.controller.at(omega=speeds)
        assert radius(rig.plant, frozen) < 1
        assert peak(rig.plant, frozen) < 1.1 * report.sensitivity_peak
        assert gains(sensitivity(rig.plant, frozen), np.outer(speeds, rig.orders).ravel()).max() < 0.01


@pytest.mark.parametrize("name", ["two measured", "three unknown", "orders", "mimo"])
def test_the_bound_covers_every_combination_of_speeds(name):
    canceller, rng = blueprint_of(case(name).controller).canceller, np.random.default_rng(0)
    speeds, angles = rng.uniform(*BAND, (300, canceller.band.speeds)), np.linspace(0.01, 3.1, 600)
    speeds[:100] = speeds[:100, :1] + 2 * canceller.rate * rng.normal(size=speeds[:100].shape)
    largest = sizes(resonator_response(canceller, speeds.clip(*BAND), np.exp(1j * angles))).max(axis=0)
    bound = resonator_bound(canceller, angles, 257)
    assert (largest <= 1.001 * bound).all()
    assert np.median(bound / largest) < 6


def test_the_proof_for_any_speed_bounds_a_resonator_whose_speed_jumps_about():
    rig, rng = case("measured"), np.random.default_rng(0)
    canceller = blueprint_of(rig.controller).canceller
    assert rig.controller.report.band.any_speed
    for hold in (1, 7, 400):
        z, energy, speeds = 0j, np.zeros(2), np.repeat(rng.uniform(*BAND, 4000 // hold), hold)
        for speed in speeds:
            z *= (1 - canceller.leak) * np.exp(1j * speed)
            r = z.real / abs(z) if z else 1.0  # in phase with the state, which is the worst
            z += 2 * canceller.rate * (r - z.real)
            energy += abs(z) ** 2, r**2
        assert np.sqrt(energy[0] / energy[1]) <= resonator_gain(canceller)
    speeds = rng.uniform(*BAND, (3000, 1))
    assert np.abs(run(rig.plant, stepping(rig, speeds)[1], rng.normal(size=3000))[0]).max() < 8


def test_the_verdict_refuses_a_follower_that_is_unstable_between_the_speeds_of_the_usual_checks():
    """The plant has since gained a resonance inside the band, which turns its phase over a short stretch."""
    controller = case("measured").controller
    mode = control.ss(control.tf([0.06, 0], [1, -2 * 0.995 * np.cos(0.5), 0.995**2], True))
    changed = PLANT - mode
    assert max(radius(changed, controller.at(omega=speed)) for speed in BAND) < 1
    assert max(radius(changed, controller.at(omega=speed)) for speed in np.linspace(0.48, 0.52, 9)) > 1
    report = controller.validate(record(changed, None, 8000, noise=0.002))
    assert report.band.loop_gain > 1
    assert not report.trusted


def test_demands_are_met_along_the_band_or_refused():
    designer = RegulatorDesigner(case("measured").experiment, MEASURED)
    usual = designer.design().report
    assert designer.design(settling_time=usual.settling_time / 2).report.settling_time <= usual.settling_time / 2
    gentle = designer.design(max_sensitivity=1.04, max_noise_gain=usual.noise_gain / 1.3)
    assert max(peak(PLANT, gentle.at(omega=speed)) for speed in np.linspace(*BAND, 5)) < 1.045
    assert gentle.report.noise_gain <= usual.noise_gain / 1.3
    with pytest.raises(InfeasibleError, match="What was reached"):
        designer.design(settling_time=3)


def test_the_stated_sweep_rate_keeps_20_db():
    rig = case("measured")
    speeds = np.arange(*BAND, rig.controller.report.band.sweep_rate)[:, None]
    speeds = np.vstack([np.full((500, 1), BAND[0]), speeds])
    assert 17 < cut(tones(speeds), run(rig.plant, stepping(rig, speeds)[1], tones(speeds))[0][:, 500:]) < 45


def test_validation_on_a_fresh_record():
    controller = case("two measured").controller
    assert controller.validate(record(RIG, None, 4000, noise=0.02, seed=1)).trusted
    assert not controller.validate(record(-RIG, None, 4000, noise=0.02, seed=1)).trusted


@pytest.mark.parametrize("name", ["orders", "three unknown", "mimo"])
def test_it_is_stored_whole(name, tmp_path):
    rig, speeds = case(name), speeds_of(name, 700)
    rig.controller.save(tmp_path / "c.json")
    copies = OutputFeedbackController.load(tmp_path / "c.json"), pickle.loads(pickle.dumps(rig.controller))
    first, *others = (
        run(rig.plant, stepping(rig._replace(controller=one), speeds)[1], tones(speeds, rig.orders))[1]
        for one in (rig.controller, *copies)
    )
    for other, copy in zip(others, copies, strict=True):
        np.testing.assert_allclose(other, first, atol=1e-12)
        assert str(copy.report) == str(rig.controller.report)


def test_the_page_shows_the_band(tmp_path):
    case("measured").controller.save_report(tmp_path / "page.html")
    assert "Along the band" in (tmp_path / "page.html").read_text(encoding="utf-8")


def run_up(size=3.0):
    """A record that holds the orders 2 and 3 of a rising speed, and that speed."""
    log, speed = record(PLANT, None, 6000, noise=0.02), np.linspace(0.21, 0.29, 6000)
    return IOExperiment(log.u, log.y + size * tones(speed[:, None], (2, 3))), speed, log


def test_the_record_may_hold_the_tones():
    controller = RegulatorDesigner(run_up()[0], Exosystem.moving(omega=(0.2, 0.3), orders=[2, 3])).design()
    assert controller.report.trusted
    assert "2 tone(s) in the band" in " ".join(controller.report.notes)
    assert controller.report.settling_time < 1.2 * case("unknown orders").controller.report.settling_time
    assert max(peak(PLANT, controller.at(omega=speed)) for speed in (0.2, 0.25, 0.3)) < 1.5


def test_a_logged_speed_takes_the_tones_out():
    experiment, speed, clean = run_up()
    reading = speed * (1.002 + 0.01 * np.random.default_rng(0).normal(size=len(speed)))
    assert np.std(experiment.without_orders([2, 3], omega=reading).y - clean.y) < 0.06 * np.std(experiment.y - clean.y)
    with pytest.raises(DataError, match="one for each"):
        experiment.without_orders([2, 3], omega=speed[1:])


def test_from_inspecting_a_run_up_to_c_on_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    experiment, speed, _ = run_up()
    columns = [np.arange(6000) / 1000, *experiment.u, *experiment.y, 60_000 * speed / (2 * np.pi)]
    np.savetxt("log.csv", np.transpose(columns), delimiter=",", header="t,u,y,speed [rpm]", comments="")
    log = ["log.csv", "--inputs", "u", "--outputs", "y"]
    assert main(["inspect", *log]) == exits.OK
    options = capsys.readouterr().out.split("To follow them: ")[1].splitlines()[0].split()
    assert options[3:] == ["--orders", "2", "3"]
    assert 30 < float(options[1]) < 33.5 < 46.1 < float(options[2]) < 50
    assert main(["design", *log, *options, "--measured", "--speed", "speed", "-o", "c.json"]) == exits.OK
    assert "orders 2, 3 of the speed were taken out" in capsys.readouterr().out
    assert main(["export", "c.json", "--c", "firmware", "--limits", "-9", "9", "--safe", "0"]) == exits.OK


def test_a_resonance_that_noise_drives_is_not_taken_for_a_tone():
    log, ringing = record(PLANT, None, 6000, noise=0.02), control.tf(0.3, [1, -1.98 * np.cos(0.6), 0.9801], True)
    noise = control.forced_response(ringing, U=0.3 * np.random.default_rng(1).normal(size=6000)).outputs
    report = RegulatorDesigner(IOExperiment(log.u, log.y + noise), MEASURED).design().report
    assert "taken out" not in " ".join(report.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"omega": (0.8, 0.4)}, "low < high"),
        ({"omega": (0.001, 1)}, "times apart"),
        ({"omega": BAND, "tones": 17}, "limit of 16"),
        ({"omega": BAND, "tones": 2, "orders": [1, 2]}, "not both"),
        ({"omega": BAND, "orders": [1, 4]}, "Nyquist"),
        ({"omega": BAND, "measured": 0.5}, "True or False"),
    ],
)
def test_a_bad_band_is_named(options, message):
    with pytest.raises(DataError, match=message):
        Exosystem.moving(**options)


def test_what_needs_a_fixed_controller_says_so():
    measured, unknown = case("measured"), case("unknown").controller
    for call, message in [
        (unknown.to_statespace, r"controller\.at"),
        (lambda: unknown.runtime().step(0, omega=0.5), "takes no frequencies"),
        (lambda: measured.controller.runtime().step(0), "hz= or omega="),
        (lambda: measured.controller.runtime().step(0, omega=[0.5, 0.6]), "2 value"),
        (lambda: RegulatorDesigner(measured.experiment, MEASURED).design(method="direct"), "fixed frequencies only"),
    ]:
        with pytest.raises(DataError, match=message):
            call()


def test_steady_tones_in_the_band_are_not_called_unlisted_and_a_settling_time_is_met_or_refused():
    loop, times = control.ss(control.tf([-0.1, 0.09], [1, -1], True)), np.arange(4000)
    plant = control.ss(control.tf(0.2, [1, -0.95], True))
    ripple, dither = (
        sum(np.cos(0.1 * k * times) / k for k in (1, 2, 3)),
        np.random.default_rng(0).normal(size=(2, 4000)),
    )
    state = np.zeros(1)

    def old(k, y):
        u = loop.C @ state + loop.D @ y + 0.3 * dither[0, k]
        state[:] = loop.A @ state + loop.B @ y
        return u

    y, u = run(plant, old, ripple + 0.02 * dither[1])
    shaft = Exosystem.moving(omega=(0.085, 0.115), orders=[0, 1, 2], measured=True)
    designer = RegulatorDesigner(IOExperiment(u, y), shaft)
    report = designer.design().report
    assert report.trusted
    assert [one.figures["omega"] for one in report.findings if one.code == "unlisted_tone"] == pytest.approx(
        [0.3], rel=0.01
    )
    with pytest.raises(InfeasibleError, match="What was reached: settling in"):
        designer.design(settling_time=100)


def test_a_force_that_sweeps_through_a_resonance_is_cancelled():
    plant = control.ss(control.tf([0.05, 0], [1, -2 * 0.99 * np.cos(0.3), 0.99**2], True))
    shaft = Exosystem.moving(omega=(0.2, 0.4), measured=True)
    controller = RegulatorDesigner(record(plant, None, 4000, noise=0.02), shaft).design()
    speeds, runtime = np.linspace(0.2, 0.4, 8000), controller.runtime()
    runtime.reset(u=0, y=0, reference=0)
    shaking = control.forced_response(plant, U=np.cos(speeds.cumsum())).outputs
    assert cut(shaking, run(plant, lambda k, y: runtime.step(y, 0, omega=speeds[k]), shaking)[0]) > 18


@pytest.mark.parametrize("plant", [PLANT, UNSTABLE], ids=["set point", "unstable"])
def test_the_feedback_inside_hardly_amplifies_an_unknown_tone_that_is_lost(plant):
    name, fixed = ("unknown", [0]) if plant is PLANT else ("unstable", [])
    designer = RegulatorDesigner(case(name).experiment, Exosystem.moving(omega=BAND, orders=[*fixed, 1]))
    beside = designer.design().at(omega=1.5)  # outside the band, so nothing is cancelled
    assert gains(sensitivity(plant, beside), np.linspace(*BAND, 9)).max() < 1.125
