import csv

import numpy as np
import pytest

from jaxtomo import read_picks, write_picks
from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks

HEAD = "source_x,source_z,receiver_x,receiver_z,time,error\n"
ROWS = "0,-1.5,10,2,0.0125,0.001\n0,-1.5,20.5,3,0.025,0.002\n"
IN_MS = "0,-1.5,10,2,12.5,1\n0,-1.5,20.5,3,25,2\n"
CLEAN = HEAD + ROWS


SAME = {
    "clean": CLEAN,
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces": CLEAN.replace(",", "   "),
    "quoted": "".join('"' + line.replace(",", '", "') + '"\n' for line in CLEAN.split()),
    "titles": "2024\nLine 1, source_x and receiver_x in m\n\n" + CLEAN.upper(),
    "empty rows and columns": ",,,\n" + CLEAN.replace("\n", ",,\n\n,,,\n"),
    "comments": "# " + HEAD + "# checked\n#0,0,5,0,1,1\n" + ROWS,
    "joined": HEAD + ROWS.replace("\n", "\n" + HEAD, 1),
    "other names": "Shot X,SZ,x_r,GeophoneDepth,Travel time,sigma\n" + ROWS,
    "units": "sx (m),sz [m],gx/m,gz_m,t (ms),err_ms\n" + IN_MS,
    "units row": HEAD + "m,m,m,m,[ms],[ms]\n" + IN_MS,
    "no units in their row": HEAD + "-,-,-,-,-,-\n" + ROWS,
    "error in the time's unit": HEAD.replace("time", "time in ms") + IN_MS,
    "per cent": "sx,sz,rx,rz,t,err (%)\n0,-1.5,10,2,0.0125,8\n0,-1.5,20.5,3,0.025,8\n",
    "mixed lengths": "sx_m,sz_cm,rx_km,rz_m,t,err\n0,-150,.01,2,.0125,.001\n"
    "0,-150,.0205,3,.025,.002",
    "elevation": "sx,s_elev,rx,receiver_elevation,t,err\n0,1.5,10,-2,.0125,.001\n"
    "0,1.5,20.5,-3,.025,.002",
}


@pytest.mark.parametrize("name", SAME)
def test_as_people_save_it(read, name):
    picks = read(SAME[name])
    np.testing.assert_allclose(picks.sources, [[0, -1.5]] * 2)
    np.testing.assert_allclose(picks.receivers, [[10, 2], [20.5, 3]])
    np.testing.assert_allclose([picks.time, picks.error], [[0.0125, 0.025], [0.001, 0.002]])
    assert not picks.extra


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD, "line 1: there are no rows"),
        (CLEAN + "\n0,0,1,0,soon,1", "line 5: time is 'soon'"),
        (CLEAN + "0,0,1_0,0,1,1", "line 4: receiver_x is '1_0'"),
        (CLEAN + "#REF!,0,1,0,1,1", "line 4: source_x is '#REF!'"),
        (CLEAN + "0,,1,0,1,1", "line 4: source_z is ''"),
        (CLEAN + "0,0,1,0,1,-1", "line 4: error is '-1'"),
        (CLEAN + "0,0,1,0,0.0", "line 4: 5 cells"),
        (CLEAN + "0,0,1,0,0,5,0,1", "line 4: 8 cells.*decimal commas"),
        (CLEAN + '0,0,1,0,1,"1\n' + ROWS, "line 4: a quotation"),
        (CLEAN + '0,0,"1,250",0,1,1', "line 4.*thousands"),
        (HEAD + '0,0,"1,250",0,1,1', "line 2.*thousands"),
        (CLEAN.replace("error", "t"), "'time' and 't' both"),
        (CLEAN.replace("time", "time (min)"), "unit of 'time \\(min\\)'"),
        (CLEAN.replace("source_x", "source_x (deg)"), "unit of 'source_x"),
        (CLEAN.replace("error", "topo"), "'topo' looks like a coordinate"),
        (CLEAN.replace("error", "elevation"), "'elevation' looks like a coordinate"),
        (CLEAN.replace("error", "source_elevation"), "both give the source's height"),
        (CLEAN.replace("_z", "_y"), "no column for source_z, receiver_z"),
        (CLEAN.replace("error", "valid"), "line 2: valid is '0.001'"),
    ],
)
def test_refusals_name_the_line(read, text, message):
    with pytest.raises(InputError, match=rf"line\.txt, .*{message}"):
        read(text)


def test_text_columns_and_missing_times(read):
    picks = read(
        "id,sx,sz,rx,rz,t,phase,valid,predicted,status\n"
        "#01,0,0,9,0,0.01,2.10,TRUE,1,ok\n007,0,0,9,0,,,0,,\n"
    )
    assert picks.phase.tolist() == ["2.10", "first"]
    assert picks.valid.tolist() == [True, False]
    assert np.isnan(picks.time[1])
    assert {name: list(cells) for name, cells in picks.extra.items()} == {"id": ["#01", "007"]}
    assert read("sx;sz;rx;rz;t_ms;phase\n0;0;9;0;10;2,1").phase.tolist() == ["2.1"]


def test_geometry_alone(read):
    picks = read("sx,sy,sz,rx,ry,rz\n1,2,3,4,5,6")
    assert (picks.sources.tolist(), picks.receivers.tolist()) == ([[1, 2, 3]], [[4, 5, 6]])
    assert np.isnan(picks.time).all()


def test_errors_by_default_and_by_option(read):
    assert "1 of 2 picks state no error" in " ".join(read(CLEAN.replace("0.002", "0")).notes)
    np.testing.assert_allclose(read(CLEAN, error=0.01).error, 0.01)
    np.testing.assert_allclose(read(CLEAN, error=0.01, relative_error=0.2).error, [0.0125, 0.015])
    np.testing.assert_allclose(read(HEAD + IN_MS, time_unit="ms").error, [0.001, 0.002])


@pytest.mark.parametrize(
    "options", [{"time_unit": "h"}, {"error": -1}, {"error": 0}, {"relative_error": 5}]
)
def test_bad_options(read, options):
    with pytest.raises(InputError):
        read(CLEAN, **options)


def test_written_columns_and_formulas(tmp_path):
    picks = Picks([0, 0], [[9, 0], [8, 0]], 0.01, 0.001, extra={"note": ["=1+1", "-5"]})
    columns = {"predicted": np.array([0.5, np.inf]), "status": np.array(["ok", "unreached"])}
    write_picks(path := tmp_path / "a.csv", picks, columns)
    assert path.read_text().splitlines() == [
        HEAD.strip() + ",phase,note,predicted,status",
        "0.0,0.0,9.0,0.0,0.01,0.001,first,'=1+1,0.5,ok",
        "0.0,0.0,8.0,0.0,0.01,0.001,first,-5,,unreached",
    ]
    assert list(read_picks(path).extra) == ["note"]


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize(
    "text", ["=1+1", "+A1", "-A1", "@SUM(A1)", "a;=1", "a\t =1", 'a;"=1', "'=1"]
)
def test_no_cell_is_a_formula_whatever_a_spreadsheet_cuts_at(tmp_path, text, separator):
    picks = Picks([0, 0], [9, 0], 0.01, phase=text, extra={text: text})
    write_picks(path := tmp_path / "a.csv", picks)
    rows = csv.reader(path.read_text().splitlines(), delimiter=separator)
    assert not [cell for row in rows for cell in row if cell.strip().startswith(tuple("=+-@"))]
    back = read_picks(path)
    assert (back.phase[0], back.extra[text][0]) == (text, text)


LEVEL = [(shot, x) for shot in (-1, 7) for x in (0, 2, 4)]


def with_column(cell):
    rows = (f"{shot},{x},{abs(x - shot) / 500},{cell(shot, x)}\n" for shot, x in LEVEL)
    return "source_x,receiver_x,time,Other\n" + "".join(rows)


@pytest.mark.parametrize(
    "cell",
    [lambda s, x: "checked", lambda s, x: x // 2, lambda s, x: x - s, lambda s, x: s * x / 3],
    ids=["remarks", "channel", "offset", "quality"],
)
def test_level_ground_may_have_other_columns(read, cell):
    picks = read(with_column(cell))
    np.testing.assert_array_equal(picks.receivers, [(x, 0) for _, x in LEVEL])
    assert list(picks.extra) == ["Other"]


def test_a_column_that_may_hold_heights_is_not_read_as_level_ground(read):
    with pytest.raises(InputError, match="'Other' has a number for each receiver"):
        read(with_column(lambda s, x: 100 + 0.3 * x))
