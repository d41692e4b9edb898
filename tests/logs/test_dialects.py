"""Text as LabVIEW, oscilloscopes, TwinCAT Scope and serial ports write it, and text too long to keep."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from ddreg import DataError, IOExperiment
from ddreg._logs import samples, textfile

LVM = "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDate\t2024/05/06\n***End_of_Header***\t\n\t\n"


def segment(rows, names="u\ty", start=0.0, step=0.01, time="10:00:00.0", dimension="Time"):
    settings = {"Samples": 40, "Date": "2024/05/06", "Time": time, "Y_Unit_Label": "V", "X_Dimension": dimension}
    settings |= {"X0": start, "Delta_X": step}
    header = "".join(f"{key}\t{value}\t{value}\t\n" for key, value in settings.items())
    return f"Channels\t2\t\t\n{header}***End_of_Header***\t\t\t\nX_Value\t{names}\tComment\n{rows}"


@pytest.mark.parametrize("marks", [{}, {".": ","}, {"\t": ","}], ids=["plain", "decimal comma", "commas between"])
@pytest.mark.parametrize(
    ("form", "names"), [("\t{u}\t{y}", "u\ty"), ("{t}\t{u}\t{y}", "u\ty"), ("{t}\t{u}\t{t}\t{y}", "u\tX_Value\ty")]
)
def test_labview(log, form, names, marks):
    rows = log.rows(form).replace("\n", "\tfirst try\n", 1)
    experiment = log.read((LVM + segment(rows, names)).translate(str.maketrans(marks)))
    log.check(experiment)
    assert experiment.input_units == ("V",)


@pytest.mark.parametrize(
    ("second", "lengths"),
    [
        ({"start": 0.25}, [40]),
        ({"time": "10:00:00.25"}, [40]),
        ({"time": "10:00:07.0"}, [25, 15]),
        ({"start": 0.25, "time": "11:00:00.25"}, [25, 15]),
        ({"start": 3.0}, [25, 15]),
        ({}, [25, 15]),
    ],
)
def test_labview_segments_are_one_run_only_if_their_clocks_say_so(log, second, lengths):
    rows = log.rows("\t{u}\t{y}").splitlines(keepends=True)
    content = LVM + segment("".join(rows[:25])) + "\t\n" + segment("".join(rows[25:]), **second)
    runs = log.read(content, reader=IOExperiment.runs_from_file)
    assert [(run.samples, run.dt) for run in runs] == [(length, 0.01) for length in lengths]
    np.testing.assert_array_equal(np.hstack([run.y[0] for run in runs]), log.y)


@pytest.mark.parametrize("form", ["\t{u}\t{y}", "{k}0\t{u}\t{y}"])
def test_labview_in_milliseconds(log, form):
    log.check(log.read(LVM + segment(log.rows(form), step=10).replace("X0", "X_Unit_Label\tms\tms\t\nX0")))


def test_labview_refusals(log):
    rows = log.rows("\t{u}\t{y}")
    for content, message in {
        segment(rows, dimension="Frequency"): "over frequency",
        segment(rows) + segment(rows, "y\tu"): "other channels",
        segment(log.rows("{t}\t{u}\t{y}"), step=0.02): "0.01 s, but 'Delta_X' makes it 0.02 s",
        segment(rows.replace(f"\t{log.u[5]}\t", "\tNaN\t")): "line 22 has",
        segment(log.rows("{t}\t{u}\t{y}").replace("0.05\t", "oops\t")): "gap at line 23",
        segment(rows) + segment(rows, start=0.4, step=0.02): "changes its rate",
        segment(""): "no rows",
    }.items():
        with pytest.raises(DataError, match=message):
            log.read(LVM + content)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("X,u,y,Start,Increment,\nSequence,Volt,Volt,-2.0e-01,1.0e-02,\n", "{k},{u},{y},"),
        (",Increment,Start,y,u,X\n,1.0e-02,-2.0e-01,Volt,Volt,Sequence\n", ",,,{y},{u},{k}"),
        ("u,y,t0 =-0.2s, tInc = 1e-02,\n", "{u},{y},,"),
        ("Model,DS1\nSample Interval,1.0e-02\nRecord Length,40\n\nu,y\n", "{u},{y}"),
        ("Record Length,Analog:40\nSample Interval,CH1:0.01 CH2:0.01\nu,y\n", "{u},{y}"),
        ("#Sample rate: 0.1kHz\n#Samples: 40\n\nu,y\n", "{u},{y}"),
        ("Sampling period [ms];10\nu;y\n", "{u};{y}"),
        ("u,y\nSample Rate,100 Sa/s\n", "{u},{y}"),
        (
            '"TraceName","u","y"\n"BlockSize",40,40\n"VUnit","V","V"\n"HResolution",0.01,0.01\n"HOffset",0,0\n',
            ",{u},{y}",
        ),
        ("Sample time: 12:30:00\nTs = 25 C\nt,u,y\n", "{t},{u},{y}"),
    ],
    ids=lambda value: value[:14],
)
def test_a_clock_in_the_header(log, header, form):
    log.check(log.read(header + log.rows(form)))
    with pytest.raises(DataError, match=r"0\.01 s.* but dt is 0\.02 s"):
        log.read(dt=0.02)
    log.check(log.read(dt=0.02, time=False), 0.02)


def test_settings_beside_the_samples(log):
    beside = ["Record Length,40,", "Sample Interval,0.01,", "Source,{},", "Vertical Units,V,"] + [",,"] * 36
    rows = zip(beside, log.t, log.u, log.y, strict=True)
    content = "".join(f"{s.format('CH1')},{t},{u},,{s.format('CH2')},{t},{y},\n" for s, t, u, y in rows)
    log.check(log.read(content, "CH1", "CH2"))


def test_a_header_that_contradicts_the_time_column(log):
    with pytest.raises(DataError, match=r"0\.01 s, but 'Sample rate' makes it 0\.004 s"):
        log.read("Sample rate: 250 Hz\nt,u,y\n" + log.rows())
    log.check(log.read(dt=0.01))


@pytest.mark.parametrize("marks", [{}, {".": ","}, {";": "\t"}, {";": ","}])
def test_twincat(log, marks):
    header = (
        "Name;rig\nFile;rig\n\nName;u;Name;y;Name;slow\nData-Type;REAL64;Data-Type;REAL64;Data-Type;INT16\n"
        "SampleTime[ms];10;SampleTime[ms];10;SampleTime[ms];20\nOffset;0;Offset;0;Offset;0\n"
        "Unit;V (Voltage);Unit;(None);Unit;(None)\n\n"
    )
    rows = (f"{10 * k};{log.u[k]};{10 * k};{log.y[k]}" + (f";{20 * k};{k % 3}" if k < 20 else "") for k in range(40))
    experiment = log.read((header + "\n".join(rows) + "\n\nEOF\n").translate(str.maketrans(marks)))
    log.check(experiment)
    assert experiment.input_units + experiment.output_units == ("V", "")
    assert log.read(outputs="slow").dt == 0.02


def test_twincats_keys_in_another_case_and_order(log):
    header = "UNIT;V;UNIT;rpm\nsampletime[ms];10;sampletime[ms];10\nNAME;u;NAME;y\nNAME;rig\n"
    experiment = log.read(header + log.rows("{k}0;{u};{k}0;{y}"))
    log.check(experiment)
    assert experiment.output_units == ("rpm",)
    log.check(log.read("Name;rig\ny;Name;u;Name\n" + log.rows("{y};{k}0;{u};{k}0")))


def test_a_serial_log_keeps_a_first_line_in_capitals(log):
    log.check(log.read(log.rows("u:{u},y:{y}").replace("u", "U", 1)), True)


def test_twincat_with_file_times(log):
    ticks = 133_000_000_000_000_001 + 100_000 * np.arange(40)
    log.check(log.read("Name;u;Name;y\n" + "".join(map("{0};{1};{0};{2}\n".format, ticks, log.u, log.y))))


@pytest.mark.parametrize(
    ("form", "dt"),
    [
        ("u:{u},y:{y}", True),
        ("u: {u}\ty: {y}", True),
        ("t={t} u={u} y={y}", 0.01),
        ("time: {k}0 ms, u: {u} V, y: {y}rpm", 0.01),
        (">u:{u}\n>y:{y}", True),
        ("10:15:00.{k:02}0 -> u:{u} y:{y}", 0.01),
        ("10:15:00.{k:02}0 -> u:{u}\n10:15:00.{k:02}1 -> y:{y}", 0.01),
        ("u:{u};mode:run;y:{y}", True),
        ("u:{u},y:{y},checked", True),
        ("{k},u:{u},y:{y}", True),
        ("t={t} u={u}\nt={t} y={y}", 0.01),
    ],
)
def test_serial_lines(log, form, dt):
    log.check(log.read(log.rows(form)), dt)
    log.check(log.read("\n34,y:0.5\nBooting, gain: high\nready\n" + log.rows(form) + "u:0"), dt)


@pytest.mark.parametrize("form", ["u:{u},y:{y}", "u:{u}\ny:{y}"])
@pytest.mark.parametrize("lost", ["u", "y"])
def test_a_garbled_serial_line_is_never_closed_up(log, form, lost):
    content = log.rows(form).replace(f"{lost}:{getattr(log, lost)[17]}", "")
    with pytest.raises(DataError, match=f"in column '{lost}'"):
        log.read(content)
    runs = log.read(reader=IOExperiment.runs_from_file)
    np.testing.assert_array_equal(np.hstack([[run.u[0], run.y[0]] for run in runs]), np.delete([log.u, log.y], 17, 1))
    assert len(runs) == 2


@pytest.mark.parametrize("codec", ["utf-8", "utf-16", "utf-32"])
@pytest.mark.parametrize("form", ["{t},{u},{y}", "{t} {u}  {y}"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_chunks_may_end_anywhere(log, monkeypatch, codec, form, ending):
    content = (form.format(t="t", u="u", y="y") + "\n" + log.rows(form)).replace("\n", ending)
    for size in (61, 64, 203):
        monkeypatch.setattr(textfile, "CHUNK", size)
        log.check(log.read(content.encode(codec) + bytes(500)))


def test_a_short_row_and_a_long_one_do_not_make_up_for_each_other(log, monkeypatch):
    monkeypatch.setattr(textfile, "CHUNK", 200)
    rows = log.rows().splitlines()
    rows[17:19] = ["0.17,1", "0.18,1,2,3"]
    with pytest.raises(DataError, match="line 19 has 2 field"):
        log.read("t,u,y\n" + "\n".join(rows))


@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M:%S.%f", "%d.%m.%Y %H:%M:%S.%f", "%H:%M:%S.%f"])
def test_long_files_keep_no_text(log, monkeypatch, form):
    monkeypatch.setattr(samples, "LONG_FILE", 0)
    monkeypatch.setattr(textfile, "CHUNK", 400)
    times = pd.date_range("2024-05-06 23:59:59.8", periods=40, freq="10ms").strftime(form)
    content = "time,u,y,state\n" + "".join(map("{},{},{},on\n".format, times, log.u, log.y))
    log.check(log.read(content))
    with pytest.raises(DataError, match="line 32 has NaN in column 'u'"):
        log.read(content.replace(f",{log.u[30]},", ",oops,"))


def test_memory_goes_with_the_numbers_and_not_with_the_text(log, monkeypatch):
    monkeypatch.setattr(textfile, "CHUNK", 100_000)
    count = 60_000
    log.path.write_text("u,y\n" + log.rows("{u:.20f},{y:.20f}") * (count // 40))
    log.read()
    tracemalloc.start()
    experiment = log.read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert experiment.samples == count
    assert peak < log.path.stat().st_size
