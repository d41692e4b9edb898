"""One record, logged in the ways of historians and of firmware. Each must give it back exactly."""

import numpy as np
import pandas as pd
import pytest

from ddreg import DataError, IOExperiment
from ddreg._cli import main
from ddreg._logs import samples, textfile

K = np.arange(300)
T = K / 100
RNG = np.random.default_rng(0)
Y = RNG.normal(size=300).round(4)
INPUTS = {
    "binary": np.repeat(RNG.choice([40.0, 60.0], 100), 3),
    "levels": np.repeat(RNG.integers(40, 60, 60), 5).astype(float),
    "step": np.where(K < 50, 1.0, 2.0),
}
U = INPUTS["binary"]


def changes(u):
    return np.diff(u, prepend=np.nan) != 0


def long(u=U, kept=K >= 0, late=0.0):
    parts = [
        pd.DataFrame({"time": T + late, "tag": "u", "value": u})[kept],
        pd.DataFrame({"time": T, "tag": "y", "value": Y}),
    ]
    return pd.concat(parts).sort_values("time", kind="stable").reset_index(drop=True)


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, reader=IOExperiment.from_file, **options):
        (tmp_path / "log.csv").write_text(content if isinstance(content, str) else content.to_csv(index=False))
        return reader(tmp_path / "log.csv", **({"inputs": "u", "outputs": "y"} | options))

    return write_and_read


def check(experiment, u=U, kept=slice(None), dt=0.01):
    np.testing.assert_array_equal(np.vstack([experiment.u, experiment.y]), [u[kept], Y[kept]])
    assert experiment.dt == pytest.approx(dt)


@pytest.mark.parametrize("u", INPUTS.values(), ids=INPUTS)
def test_an_input_that_is_logged_on_change(read, u):
    wide = pd.DataFrame({"t": T, "u": np.where(changes(u), u, np.nan), "y": Y})
    check(read(wide), u)
    assert "held" in read(wide).notes[0]
    check(IOExperiment.from_dataframe(wide, inputs="u", outputs="y"), u)
    check(read(wide.drop(columns="t"), dt=0.01), u)
    for late in (0, 0.003, -0.002):
        check(read(long(u, changes(u), late)), u)
    check(read(long(u, changes(u)).pivot(columns="tag", values="value").assign(t=long(u, changes(u)).time)), u)
    lines = zip(changes(u), u, Y, strict=True)
    check(read("".join(f"u:{value}\n" * bool(new) + f"y:{y}\n" for new, value, y in lines), dt=0.01), u)


@pytest.mark.parametrize(
    "change",
    [
        lambda log: log.sort_values(["tag", "time"]),
        lambda log: log[::-1],
        lambda log: pd.concat([log, log[7:8]]).sort_values("time", kind="stable"),
        lambda log: log.to_csv(index=False, header=False),
        lambda log: log.assign(site="north", quality=192).rename(columns={"tag": "what", "value": "x"}),
        lambda log: log.assign(time=log.time * 1000).rename(columns={"time": "time_ms"}),
        lambda log: pd.DataFrame(
            {
                "entity_id": "sensor." + log.tag,
                "state": log.value,
                "last_changed": pd.Timestamp("2024-05-06T23:59:59Z")
                + pd.to_timedelta((100 * log.time).round() * 10, "ms"),
            }
        ),
    ],
    ids=["by tag", "newest first", "a row twice", "no header", "other titles", "ms", "home automation"],
)
def test_a_row_for_each_tag_and_time(read, change):
    check(read(change(long())))


def test_tags_in_a_long_file_and_in_the_overview(read, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(samples, "LONG_FILE", 0)
    monkeypatch.setattr(textfile, "CHUNK", 1000)
    assert read(long().assign(unit="V")).input_units == ("V",)
    check(read(long()))
    with pytest.raises(DataError, match=r"no column 'v'.* 'u'.* 'y'"):
        read(long(), inputs="v")
    main(["inspect", str(tmp_path / "log.csv")])
    assert "time of y" in capsys.readouterr().out


def test_a_column_of_words_beside_the_signals_is_no_tag(read):
    frame = pd.DataFrame({"t": T, "name": np.where(K % 2, "u", "y"), "u": U, "y": Y})
    check(read(frame))
    check(read(frame, inputs=2, outputs=3))


@pytest.mark.parametrize("tag", ["u", "y"])
@pytest.mark.parametrize("loss", ["rows", "quality", "word"])
def test_nothing_is_held_across_a_gap(read, tag, loss):
    log = long()
    lost = (log.tag == tag) & (log.time > 0.995) & (log.time < 1.495)
    log = {
        "rows": log[~lost],
        "quality": log.assign(quality=np.where(lost, "Bad", "Good")),
        "word": log.assign(value=log.value.astype(str).where(~lost, "unavailable")),
    }[loss]
    with pytest.raises(DataError, match=f"has a gap|has NaN in column '{tag}'"):
        read(log)
    first, second = read(log, IOExperiment.runs_from_file)
    check(first, kept=slice(100))
    check(second, kept=slice(150, None))


def test_cells_that_were_lost_from_an_input_are_not_held(read):
    with pytest.raises(DataError, match="has a gap"):
        read(pd.DataFrame({"t": T, "u": np.where(K % 5 == 3, np.nan, U), "y": Y}))


def test_the_slowest_output_gives_the_clock(read):
    frame = pd.DataFrame({"t": T, "u": U, "fast": -Y, "y": np.where(K % 3, np.nan, Y)})
    check(read(frame), kept=slice(None, None, 3), dt=0.03)
    np.testing.assert_array_equal(read(frame, outputs=["fast", "y"]).y, [-Y[::3], Y[::3]])


def test_an_uneven_output_is_held_only_when_asked(read):
    y = np.repeat(K, RNG.integers(1, 6, 300))[:300] / 2
    log = pd.concat([long()[lambda log: log.tag == "u"], pd.DataFrame({"time": T, "tag": "y", "value": y})[changes(y)]])
    with pytest.raises(DataError, match="max_hold"):
        read(log)
    held = read(log, dt=0.01, max_hold=0.05)
    np.testing.assert_array_equal(
        np.vstack([held.u, held.y]), np.array([U, y])[:, : np.flatnonzero(changes(y))[-1] + 1]
    )
    with pytest.raises(DataError, match="has a gap"):
        read(log, dt=0.01, max_hold=0.03)


@pytest.mark.parametrize(
    ("title", "start", "step", "dt"),
    [
        ("timestamp", 112_000_000, 10_000, None),
        ("time", 0, 1000, None),
        ("timestamp", 112_000, 10, None),
        ("timestamp", 1_700_000_000, 10, 10),
        ("time", 0, 900, None),
        ("time", 0, 10, None),
        ("time", 0, 2.5, 2.5),
        ("sampling_time", 0, 0.01, 0.01),
        ("Sample time [ms]", 10, 0, 0.01),
    ],
)
def test_a_clock_without_a_unit(read, title, start, step, dt):
    frame = pd.DataFrame({title: start + step * K, "u": U, "y": Y})
    if dt is None:
        with pytest.raises(DataError, match=r"names no unit.*time_unit="):
            read(frame)
    check(read(frame, time_unit=None if dt else "us"), dt=dt or step / 1e6)


@pytest.mark.parametrize(
    "titles", [("time", "u", "time", "y"), ("u.time", "u", "y.time", "y"), ("u", "Time 1", "y", "Time 2")], ids=str
)
def test_a_time_column_beside_each_signal(read, titles):
    pairs = [(T[changes(U)], U[changes(U)]), (T, Y)]
    columns = [pd.Series(values) for pair in pairs for values in pair[:: -1 if titles[0] == "u" else 1]]
    check(read(pd.concat(columns, axis=1).set_axis(titles, axis=1)))


def test_a_second_clock_in_each_row_is_not_a_signals_own(read):
    check(read(pd.DataFrame({"time": T, "u": U, "system_time": T + 0.5, "y": Y})))


def test_arrays_with_times_that_are_named_after_them(tmp_path):
    np.savez(tmp_path / "log.npz", tu=T[::3], u=U[::3], y_time_ms=10 * K, y=Y)
    check(IOExperiment.from_file(tmp_path / "log.npz", inputs="u", outputs="y"))


def test_lines_of_firmware(read):
    rows = list(zip(10 * K, changes(U), U, Y, strict=True))
    check(read("time_ms,y,u\n" + "".join(f"{t},{y}" + f",{u}" * bool(new) + "\n" for t, new, u, y in rows)))
    check(read("".join(f">u:{t}:{u}\n" * bool(new) + f">y:{t}:{y}\n" for t, new, u, y in rows)))
    check(
        read(
            "".join(
                f"millis={t} u={u}\n" * bool(new) + f"millis={t} y={y}\n" + "low battery\n" * bool(t == 770)
                for t, new, u, y in rows
            )
        )
    )


def test_timestamps_overrule_a_count_that_contradicts_them(read):
    log = long()
    dated = pd.Timestamp("2024-05-06") + pd.to_timedelta((100 * log.time).round(), "s")
    check(
        read(
            pd.DataFrame({"VarName": log.tag, "TimeString": dated, "VarValue": log.value, "Time_ms": log.time * 1157.4})
        ),
        dt=1,
    )
