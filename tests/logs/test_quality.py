"""A value that its quality code marks as bad is a gap, and a code that is not understood is refused by name."""

import numpy as np
import pytest

from ddreg import DataError, IOExperiment

CODES = [
    ("Quality", "192", "516"),
    ("Quality", "192", "0"),
    ("OPC Quality", "216", "68"),
    ("StatusCode", "Good", "BadSensorFailure"),
    ("StatusCode", "0", "2156658688"),
    ("status_code", "0x00000000", "0x808C0000"),
    ("Status", "Good_LocalOverride", "Uncertain"),
    ("IsGood", "True", "False"),
    ("Questionable", "False", "True"),
]


def written(log, layout, title, good, bad):
    rows = [
        (t, u, 9999 if k == 20 else y, bad if k == 20 else good)
        for k, (t, u, y) in enumerate(zip(log.t, log.u, log.y, strict=True))
    ]
    header, form = {
        "tags": (f"time,tag,value,{title}", "{0},u,{1},GOOD\n{0},y,{2},{3}"),
        "named": (f"time,u,y,y {title}", "{0},{1},{2},{3}"),
        "beside": (f"time,u,{title},y,{title}", "{0},{1},GOOD,{2},{3}"),
        "row": (f"time,u,y,{title}", "{0},{1},{2},{3}"),
    }[layout]
    return "\n".join([header, *(form.replace("GOOD", good).format(*row) for row in rows)])


@pytest.mark.parametrize("layout", ["tags", "named", "beside", "row"])
@pytest.mark.parametrize("codes", CODES, ids="-".join)
def test_a_bad_value_is_a_gap(log, layout, codes):
    runs = log.read(written(log, layout, *codes), reader=IOExperiment.runs_from_file)
    assert [run.samples for run in runs] == [20, 19]
    np.testing.assert_array_equal(np.hstack([run.y[0] for run in runs]), np.delete(log.y, 20))


@pytest.mark.parametrize("layout", ["tags", "named", "row"])
@pytest.mark.parametrize(("good", "bad"), [("0", "1"), ("3", "0"), ("Good", "Xyz")])
def test_codes_that_vary_and_are_not_understood_are_refused(log, layout, good, bad):
    with pytest.raises(DataError, match=r"quality column '(y )?Quality' varies"):
        log.read(written(log, layout, "Quality", good, bad))


def test_a_machines_status_and_a_products_quality_are_no_codes(log):
    log.check(log.read("time,u,y,status,quality\n" + log.rows("{t},{u},{y},{k},0.{k}5")))
    log.check(log.read("time,u,y,air quality\n" + log.rows("{t},{u},{y},{k}")))
    log.check(log.read("time,u,y,quality\n" + log.rows("{t},{u},{y},0")))
    log.check(log.read("time,u,quality\n" + log.rows(), outputs="quality"))


@pytest.mark.parametrize(
    "header",
    [
        "FC1.OUT,FC1.Quality,TC1.PV,TC1.Quality",
        "flow_kg,flow_quality,temp_C,temp_quality",
        "Value1,Quality1,Value2,Quality2",
        "u,Quality,y,Quality.1",
        "u [%],u [%] Quality,y [°C],y [°C] Quality",
        "u,quality_u,y,quality_y",
        "u,u_Q,y,y_Q",
    ],
)
def test_a_quality_column_is_told_by_its_signals_name_or_its_place(log, header):
    content = f"time,{header}\n" + log.rows("{t},{u},Good,{y},Good").replace(f"{log.y[20]},Good", "0,Bad")
    assert [run.samples for run in log.read(content, 1, 3, IOExperiment.runs_from_file)] == [20, 19]
    assert log.read(content.replace("0,Bad", "0,Good"), 1, 3).samples == 40


def test_an_actuators_state_is_no_quality(log):
    log.check(log.read("time,u,y,u status\n" + log.rows("{t},{u},{y},Running").replace("Running", "Manual", 5)))


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("time,u,y,y unit\n", "{t},{u},{y},V"),
        ("time,tag,value,unit\n", "{t},u,{u},A\n{t},y,{y},V"),
        ("", "u={u} y={y}V"),
    ],
)
def test_a_unit_that_changes_is_refused(log, header, form):
    with pytest.raises(DataError, match="unit changes from 'mV' to 'V'"):
        log.read(header + log.rows(form).replace("V", "mV", 9))
