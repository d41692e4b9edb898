import numpy as np
import pytest

from ddreg import IOExperiment


class Log:
    """Forty samples, 0.01 s apart, and the means to write and read them."""

    def __init__(self, folder):
        self.path = folder / "log.dat"
        self.t = np.arange(40) / 100
        self.u, self.y = (np.random.default_rng(1).normal(size=(2, 40)) * [[1], [900]]).round(3)

    def rows(self, form="{t},{u},{y}"):
        samples = enumerate(zip(self.t.tolist(), self.u.tolist(), self.y.tolist(), strict=True))
        return "".join(form.format(k=k, t=t, u=u, y=y) + "\n" for k, (t, u, y) in samples)

    def read(self, content=None, inputs="u", outputs="y", reader=IOExperiment.from_file, **options):
        if content is not None:
            self.path.write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(self.path, inputs=inputs, outputs=outputs, **options)

    def check(self, experiment, dt=0.01):
        np.testing.assert_array_equal(experiment.u, [self.u])
        np.testing.assert_array_equal(experiment.y, [self.y])
        assert experiment.dt is True if dt is True else experiment.dt == pytest.approx(dt, rel=1e-12)
        assert (experiment.dt is True) == (dt is True)


@pytest.fixture
def log(tmp_path):
    return Log(tmp_path)
