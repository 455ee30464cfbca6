import pytest

from mpd2d_env.errors import InputError
from mpd2d_env.readers.traces.reading import read_trace

ROWS = "0 p1 10 20\n0 c2 50 60\n10 p1 20 20\n10 c2 50 70\n"
FORMS = {
    "plain": ("0 10 0 100 0 100\n" + ROWS, {}),
    "bounds with z": ("0.0 10.0 0.0 100.0 0.0 100.0 0.0 0.0\n" + ROWS, {}),
    "rows with z": ("0 10 0 100 0 100 0 5\n" + ROWS.replace("\n", " 1.5\n"), {}),
    "comments and tabs": ("# buses\n0 10 0 100 0 100\n# time id x y\n" + ROWS.replace(" ", "\t"), {}),
    "columns given": ("0 10 0 100 0 100\n" + ROWS, {"columns": "time,id,x,y"}),
    "format given": ("0 10 0 100 0 100\n" + ROWS, {"format": "ONE"}),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_rows_below_the_bounds_are_seconds_id_x_and_y(saved, form):
    content, settings = FORMS[form]
    trace = read_trace(saved(content, enb=(0, 0), **settings))
    assert (trace.format, trace.names, trace.time_s.tolist()) == ("The ONE", ["c2", "p1"], [0, 10, 0, 10])
    assert trace.xy_m.tolist() == [[50, 60], [50, 70], [10, 20], [20, 20]]


def test_a_file_without_bounds_loses_no_row_to_them(saved):
    with pytest.raises(InputError, match="line 1: does not begin with The ONE's bounds"):
        read_trace(saved(ROWS, format="one"))
