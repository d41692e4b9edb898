"""What a file states about its clock and its values is honoured, or refused by name."""

import control
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.signal

from ddreg import PID, AuxiliarySystem, DataError, Exosystem, IOExperiment, RegulatorDesigner
from ddreg._logs import samples


def table(log, header, stamps, step=1):
    return header + "\n" + "".join(list(map("{},{},{}\n".format, stamps, log.u, log.y))[::step])


@pytest.mark.parametrize("long_file", [False, True])
@pytest.mark.parametrize("form", ["%Y-%m-%d,%H:%M:%S", "%d.%m.%Y,%H:%M:%S", "x,%H:%M:%S", "x,%m/%d/%Y %I:%M %p"])
def test_a_historians_export_with_the_newest_row_first(log, form, long_file, monkeypatch):
    monkeypatch.setattr(samples, "LONG_FILE", 0 if long_file else 10**9)
    stamps = pd.date_range("2025-03-04 23:45", periods=40, freq="min").strftime(form)
    log.check(log.read(table(log, "date,time,u,y", stamps, -1)), dt=60)


def test_a_date_beside_the_time_of_day_shows_a_day_that_is_missing(log):
    stamps = pd.date_range("2025-03-04 10:00", periods=40, freq="min") + pd.to_timedelta(np.arange(40) // 20, "D")
    with pytest.raises(DataError, match="has a gap"):
        log.read(table(log, "date,time,u,y", stamps.strftime("%Y-%m-%d,%H:%M:%S")))


def test_rows_in_no_order_are_not_advised_to_ignore_their_clock(log):
    with pytest.raises(DataError, match="does not rise") as error:
        log.read(table(log, "time,u,y", np.random.default_rng(0).permutation(log.t)))
    assert "--no-time" not in str(error.value)


@pytest.mark.parametrize("zone", ["%z", " %Z", "short", " %z %Z", " GMT%z"])
@pytest.mark.parametrize("start", ["2024-05-06 10:00", "2024-10-27 00:40"], ids=["summer", "autumn"])
def test_zones_by_name_and_by_a_short_offset(log, zone, start):
    times = pd.date_range(start, periods=40, freq="min", tz="UTC").tz_convert("Europe/Berlin")
    stamps = times.strftime("%Y-%m-%d %H:%M:%S" + zone.replace("short", "%z"))
    log.check(log.read(table(log, "Timestamp,u,y", stamps.str[:-2] if zone == "short" else stamps)), dt=60)


def test_zones_that_cannot_be_compared(log):
    stamps = [f"2024-05-06 10:{k:02}:00 {'QQT' if k < 20 else 'QQST'}" for k in range(40)]
    with pytest.raises(DataError, match="'QQT' and 'QQST'"):
        log.read(table(log, "Timestamp,u,y", stamps))


def save_netcdf(path, since, **signals):
    with h5py.File(path, "w") as file:
        file.attrs["_NCProperties"] = "version=2"
        file["time"] = np.arange(40.0)
        file["time"].attrs["units"] = f"seconds since {since}"
        file["time"].make_scale()
        for name, values in signals.items():
            file[name] = values
            file[name].dims[0].attach_scale(file["time"])


@pytest.mark.parametrize(
    "since", ["2001-2-3 4:5:6 -6:00", "2001-02-03T10:05:06Z", "2001-02-03 11:05:06 UTC+1", "2001-02-03 10:05:06 0:00"]
)
def test_two_files_are_joined_on_their_origins(log, since, tmp_path):
    save_netcdf(log.path, since, u=log.u)
    save_netcdf(tmp_path / "y.nc", "2001-02-03 10:05:16.0", y=np.roll(log.y, -10))
    experiment = log.read(outputs_from=tmp_path / "y.nc")
    np.testing.assert_array_equal([experiment.u[0], experiment.y[0]], [log.u[10:], log.y[10:]])


def test_an_origin_that_cannot_be_read_is_named(log, tmp_path):
    save_netcdf(log.path, "launch", u=log.u, y=log.y)
    log.check(log.read(), dt=1)
    save_netcdf(tmp_path / "y.nc", "2001-02-03", y=log.y)
    with pytest.raises(DataError, match="'launch'"):
        log.read(outputs_from=tmp_path / "y.nc")


@pytest.mark.parametrize(("kind", "fill"), [("u2", 65535), ("u4", 2**32 - 1), ("u8", 2**64 - 2), ("i8", 2 - 2**63)])
def test_what_netcdf_left_unwritten_is_a_gap(log, kind, fill):
    y = (np.arange(40) % 7).astype(kind)
    y[20] = fill
    save_netcdf(log.path, "2001-02-03", u=log.u, y=y)
    assert [run.samples for run in log.read(reader=IOExperiment.runs_from_file)] == [20, 19]


def test_on_and_off_are_values(log):
    states = np.where(log.u > 0, "on", "OFF")
    stamps = pd.date_range("2025-01-06", periods=40, freq="min").strftime("%Y-%m-%dT%H:%M:%SZ")
    rows = [*map("switch,{},{}\n".format, states, stamps), *map("room,{},{}\n".format, log.y, stamps)]
    log.u = 1.0 * (log.u > 0)
    log.check(log.read("entity_id,state,last_changed\n" + "".join(rows), "switch", "room"), dt=60)


def test_a_row_with_a_timestamp_is_never_the_header(log):
    stamps = pd.date_range("2025-01-06", periods=40, freq="min").strftime("%Y-%m-%d %H:%M:%S")
    rows = [*map("{},door,closed\n".format, stamps[:5]), *map("{0},u,{1}\n{0},y,{2}\n".format, stamps, log.u, log.y)]
    log.check(log.read("time,tag,value\n" + "".join(rows)), dt=60)


@pytest.mark.parametrize(
    "form",
    [
        "Stats {t:.2f}: n={k} bed: pwm={u} temp={y} tip: pwm=0 temp=21",
        "[ {t:.2f}] [bed] pwm={u}, temp={y} [tip] temp=21",
    ],
)
def test_status_lines_with_sections(log, form):
    log.check(log.read("Starting\n[bed]\nsensor = ntc\n" + log.rows(form), "bed.pwm", "bed temp"))
    with pytest.raises(DataError, match="fits several columns"):
        log.read(None, "bed.pwm", "temp")


def test_no_field_of_a_line_is_dropped_without_a_word(log):
    assert "'/200'" in " ".join(log.read(log.rows("u:{u}, y:{y}, /200")).notes)
    assert "'z' in line 1201" in " ".join(log.read(30 * log.rows("u:{u} y:{y}") + "u:1 y:2 z:3\n").notes)
    with pytest.raises(DataError, match="'temp' more than once"):
        log.read(log.rows("u={u} temp={y} temp=21"), "u", "temp")


@pytest.mark.parametrize(
    ("title", "value", "rest"), [("Ts", 0.01, ","), ("dt [ms]", 10, ""), ("fs", 100, ","), ("dt_ms", 10, ",")]
)
def test_a_sample_time_in_a_columns_first_row(log, title, value, rest):
    first, *others = log.rows("{u},{y}").splitlines()
    log.check(log.read("\n".join([f"u,y,{title}", f"{first},{value}", *(row + rest for row in others)])))


@pytest.mark.parametrize(("stated", "rate"), [("0.000977", "1024"), ("0.00333", "300"), ("0.00125", ""), ("0.012", "")])
def test_a_sample_time_with_too_few_digits_gets_a_note(log, stated, rate):
    notes = [one for one in log.read(f"# dt = {stated}\nu,y\n" + log.rows("{u},{y}")).notes if "digits" in one]
    assert [f"rate is {rate} Hz" in one for one in notes] == [True] * bool(rate)


def test_an_unknown_column_gets_the_nearest_names(log):
    frame = pd.DataFrame({f"signal_{k}": log.u for k in range(300)} | {"vehicle.rate_roll": log.y})
    with pytest.raises(DataError, match=r"nearest of its 301 columns are 300 'vehicle\.rate_roll'"):
        IOExperiment.from_dataframe(frame, inputs="signal_1", outputs="vehicle.roll_rate")


def slowly_logged(u):
    y = scipy.signal.lfilter([0, 0.1], [1, -0.9], u) + 0.003 * np.random.default_rng(1).normal(size=len(u))
    return pd.DataFrame({"time_s": np.arange(len(u)) / 1000, "u": np.where(np.arange(len(u)) % 5, np.nan, u), "y": y})


@pytest.mark.parametrize("pole", [0, 0.97], ids=["white", "smooth"])
def test_an_input_that_was_thinned_is_not_held(pole):
    u = scipy.signal.lfilter([1], [1, -pole], np.random.default_rng(0).normal(size=2000))
    with pytest.raises(DataError, match="false phase lead"):
        IOExperiment.from_dataframe(slowly_logged(u), inputs="u", outputs="y")
    held = u[::5].repeat(5)
    experiment = IOExperiment.from_dataframe(slowly_logged(held), inputs="u", outputs="y", inputs_held=bool(pole))
    np.testing.assert_array_equal(experiment.u[0], held)


def test_a_system_without_a_time_base_is_continuous_as_in_python_control():
    steps = Exosystem.polynomial(0, dt=0.1)
    plant = AuxiliarySystem.from_plant(control.ss(-0.5, 1, 1, 0, None), steps)
    assert plant.plant.to_statespace().poles() == pytest.approx([np.exp(-0.05)])
    designer = RegulatorDesigner(plant, steps)
    open_base, continuous = (designer.assess(control.tf([-1, -0.4], [1, 0], dt)).report for dt in (None, 0))
    assert open_base.sensitivity_peak == continuous.sensitivity_peak
    assert continuous.sensitivity_peak == pytest.approx(designer.assess(PID(1, 0.4)).report.sensitivity_peak, rel=0.02)


def test_the_reference_files(reference):
    def runs(name, inputs="u", outputs="y", **options):
        folder = reference / "cases" / "logs"
        options = {key: folder / value if key == "outputs_from" else value for key, value in options.items()}
        found = IOExperiment.runs_from_file(folder / name, inputs=inputs, outputs=outputs, **options)
        return [run.samples for run in found], found[0].dt

    assert runs("quality_516.csv") == runs("status_code.csv") == ([300, 99], 10)
    assert runs("origin_a.nc", outputs_from="origin_b.nc") == ([190], 1)
    assert runs("short_offset.csv") == ([400], 10)
    assert runs("status_lines.log", "plate.pwm", "plate.temp") == ([1000], 1)
    assert runs("ts_in_first_row.csv", "pump", "level")[1] == 4
    assert runs("newest_first.csv", "valve", "flow")[1] == 60


def test_a_footer_does_not_hide_that_a_column_is_not_in_the_unit_that_it_names(log):
    stamps = pd.date_range("2024-03-05 10:00", periods=40, freq="s").strftime("%d.%m.%Y %H:%M:%S")
    days = 45356416666.6667 + np.arange(40) * 1e6 / 86400
    rows = map("u;{0};{1};1;{3}\ny;{0};{2};1;{3}\n".format, stamps, log.u, log.y, days)
    log.check(log.read("VarName;TimeString;VarValue;Validity;Time_ms\n" + "".join(rows) + "$RT_COUNT$;81;;;\n"), dt=1)
