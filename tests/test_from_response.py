import control
import numpy as np
import pytest

from ddreg import DataError, Exosystem, IOExperiment, RegulatorDesigner
from tests.truth import regulates

TIMES = 0.2 * np.arange(400)
SYSTEMS = {
    "lag": control.tf([3], [0.1, 1]),
    "resonance": control.tf([25], [1, 0.8, 25]),
    "integrator": control.tf([1], [1, 1, 0]),
    "unstable": control.tf([1], [1, -0.05]),
    "feedthrough": control.tf([1, 3], [1, 1]),
    "two inputs, one idle state": control.ss(np.diag([-1, -3, -2]), [[1, 0], [1, 1e3], [0, 0]], [[1, 1e-3, 1]], 0),
}


def drive(inputs=1, hold=1):
    return np.repeat(np.random.default_rng(0).normal(size=(inputs, len(TIMES) // hold)), hold, axis=1)


@pytest.mark.parametrize("hold", [1, 20])
@pytest.mark.parametrize("name", SYSTEMS)
def test_a_continuous_system_gives_the_record_of_a_held_input(name, hold):
    system = control.ss(SYSTEMS[name])
    u, start = drive(system.ninputs, hold), np.ones(system.nstates)
    experiment = IOExperiment.from_response(control.forced_response(system, TIMES, u, start))
    sampled = control.forced_response(control.c2d(system, 0.2), TIMES, u, start)
    np.testing.assert_allclose(experiment.y, sampled.y, atol=1e-8 * np.abs(sampled.y).max())
    assert "held input" in experiment.notes[0]
    untouched = IOExperiment.from_response(sampled)
    assert np.array_equal(untouched.y, sampled.y)
    assert not untouched.notes


def test_the_design_regulates_the_sampled_plant():
    experiment = IOExperiment.from_response(control.forced_response(SYSTEMS["resonance"], TIMES, drive()))
    tone = Exosystem.from_frequencies(hz=[0, 1.5], dt=0.2)
    controller = RegulatorDesigner(experiment, tone, solver="riccati").design()
    assert regulates(control.c2d(control.ss(SYSTEMS["resonance"]), 0.2), controller)


def test_a_nonlinear_system_is_refused_only_in_continuous_time():
    def response(dt):
        system = control.nlsys(lambda t, x, u, _: -0.5 * np.tanh(x) + u, states=1, inputs=1, outputs=1, dt=dt)
        return control.input_output_response(system, TIMES, drive())

    assert not IOExperiment.from_response(response(0.2)).notes
    with pytest.raises(DataError, match="c2d"):
        IOExperiment.from_response(response(0))
