import numpy as np
import pandas as pd
import pytest

from ddreg import DataError, IOExperiment


@pytest.mark.parametrize(
    ("title", "cell", "dt"),
    [
        ("time_ms", "{k}0", 0.01),
        ("t/µs", "{k}00", 1e-4),
        ("Time Minutes", "{k}", 60),
        ("Zeit [h]", "{t}", 36),
        ("millis", "{k}0", 0.01),
        ("timestamp [ns]", "1700000000{k:02}0000000", 0.01),
        ("when", "2024-01-02T10:00:{t:05.2f}+01:00", 0.01),
        ("when", "02.01.2024 10:{k:02}", 60),
        ("when", "1/2/2024 9:00:{k:02} PM", 1),
        ("Date,Time", "02.01.2024,10:00:{k:02}", 1),
        ("T", "{u}", True),
    ],
)
def test_time_columns(log, title, cell, dt):
    log.check(log.read(f"{title},u,y\n" + log.rows(cell + ",{u},{y}")), dt)


@pytest.mark.parametrize(
    ("before", "after"),
    [("23:59:", "00:00:"), ("01/02/2024 23:59:", "02/02/2024 00:00:"), ("1/2/24 23:59:", "1/3/24 0:00:")],
)
def test_midnight(log, before, after):
    stamps = [f"{before}{40 + k}" for k in range(20)] + [f"{after}{k:02}" for k in range(20)]
    stamps[20] = after.split()[0] if " " in after else stamps[20]
    rows = map(",".join, zip(stamps, log.rows("{u},{y}").splitlines(True), strict=True))
    log.check(log.read("time,u,y\n" + "".join(rows)), 1)


def test_jitter_is_accepted_and_noted(log):
    log.t += np.random.default_rng(0).uniform(-3e-4, 3e-4, 40)
    experiment = log.read("t,u,y\n" + log.rows())
    log.check(experiment)
    assert "jitter" in experiment.notes[0]


@pytest.mark.parametrize(("shift", "event"), [(0.01, "has a gap"), (-0.01, "repeats"), (-0.2, "goes back")])
def test_a_break_is_named_and_can_be_split_or_cropped(log, shift, event):
    log.t[25:] = (log.t[25:] + shift).round(2)
    with pytest.raises(DataError, match=f"{event} at line 27"):
        log.read("t,u,y\n" + log.rows())
    first, second = log.read(reader=IOExperiment.runs_from_file)
    np.testing.assert_array_equal(first.y[0], log.y[:25])
    np.testing.assert_array_equal(second.y, log.read(crop=(25, None)).y)
    log.check(log.read(time=False, dt=0.01))


@pytest.mark.parametrize("header", ["t,u,y\n", "Time,u,y\n", ""])
def test_newest_first_is_put_in_order(log, header):
    content = header + "".join(reversed(log.rows().splitlines(True)))
    log.check(log.read(content, 1, 2))
    log.check(log.read(content, 1, 2, time=False, dt=0.01))
    with pytest.raises(DataError, match=f"line {35 + bool(header)} has 'x'"):
        log.read(content.replace(f",{log.u[5]},", ",x,"), 1, 2)


def test_a_jump_in_a_sample_counter_is_noted(log):
    rows = log.rows("{k},{u},{y}").splitlines(True)
    assert "jumps at line 22" in log.read("n,u,y\n" + "".join(rows[:20] + rows[23:])).notes[0]


@pytest.mark.parametrize(
    ("title", "cell", "message", "remedy", "dt"),
    [
        ("timestamp", "1700000000{k:02}0", "too much for seconds", {"time_unit": "ms"}, 0.01),
        ("time [ticks]", "{k}", "no known unit", {"dt": 0.5}, 0.5),
        ("time", "12:{k:02}", "hours and minutes", {"time_unit": "min"}, 60),
    ],
)
def test_an_open_unit_is_asked_for(log, title, cell, message, remedy, dt):
    with pytest.raises(DataError, match=message):
        log.read(f"{title},u,y\n" + log.rows(cell + ",{u},{y}"))
    log.check(log.read(**remedy), dt)


def test_dt_must_agree_with_a_clock_that_has_a_unit(log):
    with pytest.raises(DataError, match=r"0\.01 s, but dt is 0\.02 s"):
        log.read("t [s],u,y\n" + log.rows(), dt=0.02)


def test_a_coarsely_rounded_clock_needs_dt(log):
    log.t = (np.arange(40) / 800).round(3)
    with pytest.raises(DataError, match="rounded"):
        log.read("t,u,y\n" + log.rows())
    log.check(log.read(dt=1 / 800), 1 / 800)


def test_a_change_of_rate_is_refused(log):
    log.t = np.cumsum(np.repeat([0.01, 0.013], 20))
    with pytest.raises(DataError, match="changes its rate"):
        log.read("t,u,y\n" + log.rows())


def test_a_float_index_and_a_name_in_capitals_give_the_sample_time():
    frame = pd.DataFrame({"u": np.arange(30.0) % 3, "y": np.arange(30.0) % 4})
    for timed in (frame.set_index(np.arange(30) * 0.002), frame.assign(TimeUS=np.arange(30) * 2000)):
        assert IOExperiment.from_dataframe(timed, inputs="u", outputs="y").dt == pytest.approx(0.002)


@pytest.mark.parametrize(("last", "noted"), [("1", True), ("1\n", False), ("106.42", False)])
def test_a_last_number_that_looks_cut_off_is_noted(tmp_path, last, noted):
    (tmp_path / "log.csv").write_text("u,y\n" + "1,106.424\n2,105.119\n" * 15 + f"1,{last}")
    notes = IOExperiment.from_file(tmp_path / "log.csv", inputs="u", outputs="y").notes
    assert ("cut off" in " ".join(notes)) == noted
