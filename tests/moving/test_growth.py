"""A ripple that grows with the speed is not made worse at a crawl, and one that does not is kept."""

from functools import cache

import numpy as np
import pytest

from ddreg import Exosystem, IOExperiment, RegulatorDesigner

TOP, ORDER = 0.08, 6
SPEEDS = TOP * np.interp(np.arange(9000), [0, 3000, 4000, 5500, 6000], [0.5, 0.5, 1, 1, 0.05])


def winding(law, speeds, power):
    """The inputs, the currents and the angle of a winding whose ripple goes with this power of the speed."""
    angle, current, rows = np.cumsum(speeds), 0.0, []
    for turned, speed in zip(angle, speeds, strict=True):
        rows.append((law(current, turned), current))
        current = 0.9 * current + 0.1 * (rows[-1][0] + (speed / TOP) ** power * np.cos(ORDER * turned))
    return *np.transpose(rows), angle


@cache
def controller():
    rng = np.random.default_rng(0)
    u, y, angle = winding(lambda y, angle: rng.choice([-1.0, 1.0]), np.full(4000, TOP / 2), 1)
    log = IOExperiment(u, y + 0.002 * rng.normal(size=4000), angle=angle)
    shaft = Exosystem.moving(omega=(-TOP, TOP), orders=[0, ORDER], measured=True)
    return RegulatorDesigner(log, shaft).design()


@pytest.mark.parametrize(("power", "least"), [(0, 25), (1, 10), (2, 0)])
def test_the_attenuation_at_a_crawl(power, least):
    learning, plain = controller().runtime(), controller().at(omega=0).runtime()
    after = winding(lambda y, angle: learning.step(y, 0, angle=angle)[0], SPEEDS, power)[1]
    before = winding(lambda y, angle: plain.step(y, 0)[0], SPEEDS, power)[1]
    assert 20 * np.log10(before[6200:].std() / after[6200:].std()) > least
