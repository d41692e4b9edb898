"""Whatever way a log is saved, it gives its numbers or a DataError."""

import contextlib
import io

import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from ddreg import DataError, IOExperiment


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("logs") / "log"


@settings(max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Prüfstand 3\n", "# 20 °C, 1.5 bar\n", "Run 7\n\nOperator: none\n"]),
    header=st.sampled_from([None, ("t", "u", "y"), ("TIME", "U", "Y"), ("Time[s]", "u[V]", "y(µm)")]),
    form=st.sampled_from(["{!r}", "{:.17e}", '"{!r}"']),
    extras=st.sets(st.sampled_from(["units", "index", "trailing"])),
)
def test_every_dialect_gives_the_same_numbers(path, seed, marks, encoding, ending, title, header, form, extras):
    random, (separator, decimal) = np.random.default_rng(seed), marks
    samples = int(random.integers(8, 80))
    signals = (random.normal(size=(2, samples)) * 10.0 ** random.integers(-3, 6, (2, 1))).round(random.integers(0, 9))
    values = np.vstack([np.arange(samples) / 50, signals]).T.tolist()
    rows = [[form.format(value).replace(".", decimal) for value in row] for row in values]
    above = [] if header is None else [list(header)] + [["s", "V", "µm"]] * ("units" in extras)
    if header and "index" in extras and separator != " ":
        above, rows = [["", *row] for row in above], [[str(k), *row] for k, row in enumerate(rows)]
    lines = [separator.join(row + [""] * ("trailing" in extras)) + "\n" for row in above + rows]
    path.write_bytes((title + "".join(lines)).replace("\n", ending).encode(encoding))

    inputs, outputs = ("u", "y") if header else (1, 2)
    experiment = IOExperiment.from_file(path, inputs=inputs, outputs=outputs)
    np.testing.assert_array_equal(np.vstack([experiment.u, experiment.y]), signals)
    assert experiment.dt == 0.02


def saved(kind):
    frame, stream = pd.DataFrame({"t": np.arange(20) / 10, "u": np.arange(20.0) % 3, "y": 0.25}), io.BytesIO()
    arrays = {name: frame[name].to_numpy() for name in frame}
    writers = {
        "csv": lambda: frame.to_csv(stream, index=False),
        "xlsx": lambda: frame.to_excel(stream, index=False, engine="openpyxl"),
        "npz": lambda: np.savez(stream, **arrays),
        "mat": lambda: scipy.io.savemat(stream, arrays, do_compression=True),
    }
    writers[kind]()
    return stream.getvalue()


@pytest.mark.parametrize("kind", ["csv", "xlsx", "npz", "mat"])
@given(where=st.floats(0, 1), junk=st.binary(max_size=4), lost=st.sampled_from([0, 1, 5, 10**6]))
def test_damage_never_crashes(path, kind, where, junk, lost):
    content = saved(kind)
    cut = int(where * len(content))
    path.write_bytes(content[:cut] + junk + content[cut + lost :])
    with contextlib.suppress(DataError):
        experiment = IOExperiment.from_file(path, inputs="u", outputs="y")
        assert np.count_nonzero(experiment.y != 0.25) <= (kind == "csv")


@given(
    st.lists(st.lists(st.text('0123456789.,-e:"# tuy/', max_size=6), max_size=4), max_size=12), st.sampled_from(",;\t ")
)
def test_any_text_is_read_or_refused(path, rows, separator):
    path.write_text("\n".join(map(separator.join, rows)))
    with contextlib.suppress(DataError):
        assert np.isfinite(IOExperiment.from_file(path, inputs=0, outputs=1).y).all()
