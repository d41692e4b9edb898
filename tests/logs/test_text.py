import numpy as np
import pytest

from ddreg import DataError, IOExperiment
from ddreg._logs import table, textfile

PLAIN = "{t},{u},{y}"
FORMS = {
    "tabs": ("t\tu\ty\n", "{t}\t{u}\t{y}", ""),
    "aligned": ("t   u   y\n", "  {t:8.2f} {u:9.3f} {y:12.3f} ", ""),
    "bars": ("| t | u | y |\n|---|---|---|\n", "| {t} | {u} | {y} |", ""),
    "quoted": ('"t","u","y"\n', '"{t}","{u}","{y}"', ""),
    "thousands": ("t,u,y\n", '{t},{u},"{y:,.3f}"', ""),
    "exponents": ("t,u,y\n", "{t:.3E},{u:+.6E},{y:.8e}", ""),
    "title": ("Run 12, 2024\nGain,2.5\n\nt,u,y\n", PLAIN, ""),
    "header in a comment": ("# rig 2\n# t u y\n", "{t} {u} {y}", "# done\n"),
    "units row": ("t,u,y\nms,V,mm\n", "{k}0,{u},{y}", ""),
    "unusual units": ("t,u,y\nms,Schritte,Inkr\n", "{k}0,{u},{y}", ""),
    "units in names": ("Time (s), U [V], Y [mm]\n", PLAIN, ""),
    "units after names": ("TIME MS,U KG/HR,y c\n", "{k}0,{u},{y}", ""),
    "empty rows": ("\n\nt,u,y\n", PLAIN + "\n,,\n", "\n\n"),
    "trailing separators": ("t,u,y\n", PLAIN + ",,", ""),
    "saved index": (",Unnamed: 0,t,u,y\n", "{k},{k},{t},{u},{y}", ""),
    "row names": ('"t","u","y"\n', '"{k}",{t},{u},{y}', ""),
    "words beside": ("t,state,u,y\n", "{t},on,{u},{y}", ""),
    "line breaks in cells": ('t,"u\n[V]",y,note\n', PLAIN + ',"a\nb"', ""),
    "summary below": ("t,u,y\n", PLAIN, "Mean,1,2\nMax,3,4\n"),
    "cut off": ("t,u,y\n", PLAIN, "0.4,1"),
}


@pytest.mark.parametrize("form", FORMS)
def test_layouts(log, form):
    head, row, foot = FORMS[form]
    log.check(log.read(head + log.rows(row) + foot))


@pytest.mark.parametrize("separator", [";", "\t", " "])
def test_decimal_commas(log, separator):
    log.check(log.read(("t,u,y\n" + log.rows()).replace(",", separator).replace(".", ",")))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(log, encoding):
    content = ("Zeit,Débit [l/s],T [°C]\n" + log.rows()).replace("\n", "\r\n").encode(encoding)
    experiment = log.read(content, "débit", "T")
    log.check(experiment)
    assert (experiment.inputs, experiment.output_units) == (("Débit",), ("°C",))


def test_another_code_page_is_asked_for(log):
    content = ("время,напряжение,температура\n" + log.rows()).encode("cp1251")
    with pytest.raises(DataError, match="encoding="):
        log.read(content, "напряжение", 2)
    log.check(log.read(content, "напряжение", 2, encoding="cp1251"))


def test_a_stray_byte_does_not_spoil_the_numbers(log):
    content = b"# \xff\n" + ("t,Débit,Température\n" + log.rows()).encode()
    log.check(log.read(content, 1, 2))
    log.check(log.read(content, "Débit", "Température", encoding="utf-8"))


def test_no_header(log):
    log.check(log.read(log.rows(), 1, 2))
    log.check(log.read(log.rows("{k} {u} {y}"), 1, 2), dt=True)
    with pytest.raises(DataError, match="no header"):
        log.read()


def test_long_files_are_read_in_pieces(log, monkeypatch):
    monkeypatch.setattr(textfile, "CHUNK", 100)
    log.check(log.read("title\nt,u,y\n" + log.rows() + "Total,1,2\n"))
    with pytest.raises(DataError, match="line 32 has 'x'"):
        log.read("t,u,y\n" + log.rows().replace(f",{log.u[30]},", ",x,"))


@pytest.mark.parametrize("cell", ["", "NaN", "inf", "n/a", "#DIV/0!", "about 3", "1\0002"])
@pytest.mark.parametrize("row", [0, 17, 39])
def test_a_bad_cell_is_named_and_can_be_cut_out(log, cell, row):
    content = "t,u,y\n" + log.rows().replace(f",{log.u[row]},", f",{cell},")
    if row != 17 and cell in ("", "NaN", "n/a", "#DIV/0!"):
        assert "lack a value" in log.read(content).notes[0]
    else:
        with pytest.raises(DataError, match=f"line {row + 2} has .* in column 'u'"):
            log.read(content)
    runs = log.read(reader=IOExperiment.runs_from_file)
    np.testing.assert_array_equal(np.hstack([run.y[0] for run in runs]), np.delete(log.y, row))
    assert len(runs) == 1 + (row == 17)


def test_a_bad_first_sample_under_a_commented_header_is_not_dropped(log):
    with pytest.raises(DataError, match="line 2 has 'oops'"):
        log.read("#u\ty\tn\noops\t0\t1\n" + log.rows("{u}\t{y}\t{k}"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("t,u,y\n", "no rows of numbers"),
        ("u;y\n" + "1,234;5,678\n" * 9, "decimal mark or separates thousands"),
        ("u;y\n" + "0,25;5,5\n" * 9 + "0.5;1,5\n", "does not fit the decimal mark"),
        ("u,y\n" + "0,25,1,5\n" * 9, "2 names, but the rows below have 4"),
        ("u y\n" + "1 2\n" * 9 + "3\n" + "1 2\n" * 9, "line 11 has 1 field"),
        ("u,y\n" + "1 V,2\n" * 9, "no real number"),
        ("u,u,y\n" + "1,2,3\n" * 9, "several columns"),
        ("a,y\n" + "1,2\n" * 9, "no column 'u'. Choose from 0 'a', 1 'y'"),
        ("u" + ",1.5" * 50 + "\ny" + ",2.5" * 50, "as if each signal were a row"),
        (("1," * 2500 + "\n") * 3, "past the limit of 2000"),
        ("1," * 300_000, "over 500000 characters"),
        (bytes(range(256)) * 9, "binary .dat file"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), r"\.xls "),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_refusals(log, content, message):
    with pytest.raises(DataError, match=message):
        log.read(content)


def test_the_decimal_mark_can_be_given(log):
    assert log.read("u;y\n" + "1,234;5,678\n" * 9, decimal=",").u[0, 0] == 1.234
    assert log.read(decimal=".").u[0, 0] == 1234


def test_slips_in_choosing_columns(log):
    with pytest.raises(DataError, match="holds the time"):
        log.read("t,u,y\n" + log.rows(), 0, 1)
    with pytest.raises(DataError, match="count from 0"):
        log.read(None, 2, 3)
    with pytest.raises(DataError, match="named twice"):
        log.read(None, "u", 1)


def test_missing_and_oversized_files(log, monkeypatch):
    with pytest.raises(DataError, match="does not exist"):
        log.read()
    monkeypatch.setattr(table, "MAX_LOG_BYTES", 100)
    with pytest.raises(DataError, match="past the limit"):
        log.read("t,u,y\n" + log.rows())
