import json

import control
import numpy as np
import pytest

from benchmarks import Plant, catalogue, load_plants
from benchmarks.catalogue import aircraft, chain, random_plant, random_small, tanks
from benchmarks.linear import tones
from benchmarks.records import FAULTS, long_record, paper_record, record
from benchmarks.verdict import bounded_record
from ddreg import DataError

FIELDS = {"A": [[0.5]], "B": [[1]], "C": [[1]], "dt": 0.1, "angles": [0, 1]}


def equation_error(task):
    """What is left of a one-channel record once the true plant and the tones have explained it."""
    system = control.tf(control.ss(*task.truth.system, True))
    numerator, denominator = system.num[0][0], system.den[0][0]
    numerator = np.pad(numerator, (len(denominator) - len(numerator), 0))
    error = np.convolve(task.y[0], denominator, "valid") - np.convolve(task.u[0], numerator, "valid")
    waves = tones(task.angles, np.arange(len(error))).T
    return np.sqrt(np.mean((error - waves @ np.linalg.lstsq(waves, error, rcond=None)[0]) ** 2))


@pytest.mark.parametrize("draw", range(3))
def test_each_random_family_has_its_property(draw):
    redundant = random_plant("redundant", draw, 0)
    assert len(redundant.output_scale) * redundant.lag > redundant.order
    A, B, C, _ = random_plant("delayed", draw, 0).system
    assert not any((C @ np.linalg.matrix_power(A, power) @ B).any() for power in range(4))
    assert (abs(control.ss(*random_plant("nonminimum", draw, 0).system, True).zeros()) > 1).sum() >= 3


def test_the_seed_fixes_plants_and_records():
    first, again, other = (record(catalogue(seed=seed)[-1], 50, 20, seed).y for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


def test_exact_records_obey_the_true_plant():
    for task in (
        record(chain(2), 300),
        record(aircraft(), 300),
        paper_record(aircraft(), 20, 0),
        paper_record(aircraft(), 300, 0, closed=True),
        long_record(chain(2), 300, np.inf, 0),
    ):
        assert equation_error(task) < 1e-8 * task.y.std()


def test_the_noise_has_the_level_asked_for():
    plant = chain(1)
    noise = record(plant, 4000, 20).y - record(plant, 4000).y
    assert noise.std() / plant.output_scale[0] == pytest.approx(0.1, rel=0.2)


@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_spoils_the_record(fault):
    sound, spoiled = record(tanks(), 400, 40), record(tanks(), 400, 40, fault=fault)
    assert np.isfinite(spoiled.y).all()
    assert (spoiled.y - sound.y).std() > 0.05 * sound.y.std()


@pytest.mark.parametrize("seed", range(8))
def test_bounded_noise_lies_inside_both_bounds(seed):
    task, bounds = bounded_record(random_small(seed), 40, seed)
    assert 0.9 * bounds["least"] < equation_error(task) <= bounds["least"] <= bounds["from δ"] * (1 + 1e-8)


def test_a_folder_loads_and_a_hidden_state_is_not_counted(tmp_path):
    hidden = {**FIELDS, "A": [[0.5, 0], [0, 0.2]], "B": [[1], [1]], "C": [[1, 0]]}
    (tmp_path / "mine.json").write_text(json.dumps(hidden))
    (plant,) = load_plants(tmp_path)
    assert (plant.name, plant.order, plant.lag, plant.angles) == ("mine", 1, 1, (0, 1))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{", "cannot be read as JSON"),
        ("[]", "Missing: A, B"),
        (json.dumps({**FIELDS, "B": [[1], [2]]}), "shapes do not fit"),
        (json.dumps({**FIELDS, "A": [["x"]]}), "A must hold finite numbers"),
        (json.dumps({**FIELDS, "angles": [4]}), "Nyquist"),
        (json.dumps({**FIELDS, "C": [[1], [2]]}), "cannot be regulated"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, text, cause):
    (tmp_path / "bad.json").write_text(text)
    with pytest.raises(DataError, match=rf"bad\.json.*{cause}"):
        load_plants(tmp_path)


def test_a_continuous_plant_is_refused():
    with pytest.raises(DataError, match="c2d"):
        Plant.from_statespace("lag", control.tf(1, [1, 1]), hz=[0])
