"""The mistakes that users of other programs report, one test for each."""

import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo.api.inversion import set_up
from jaxtomo.layered.inversion.setup import lay_out
from jaxtomo.layered.inversion.start import starting_model
from jaxtomo.quality import describe

X = np.arange(0.0, 48, 2)
POINTS = np.c_[X, 100 + 0.1 * X]
PAIRS = np.array([(shot, geophone) for shot in (0, 6, 12, 18, 23) for geophone in range(24)])
PAIRS = PAIRS[PAIRS[:, 0] != PAIRS[:, 1]]


def times(points=POINTS, pairs=PAIRS):
    distance = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    return np.minimum(distance / 500, 0.01 + distance / 2000)


def sgt(points=POINTS, pairs=PAIRS, time=None, axes="x z"):
    time = times(points, pairs) if time is None else time
    picks = [f"{s + 1} {g + 1} {t}" for (s, g), t in zip(pairs, time, strict=True)]
    places = [" ".join(map(str, point)) for point in points]
    return "\n".join([str(len(points)), f"#{axes}", *places, str(len(picks)), "#s g t", *picks])


def start_of(picks):
    return starting_model(picks, jt.Settings())[0]


def test_milliseconds_in_a_seconds_column(read):
    with pytest.raises(jt.InputError, match=r"apparent velocity is 0\.89.*--time-unit"):
        read(sgt(time=1e3 * times()))
    np.testing.assert_allclose(read(sgt(time=1e3 * times()), time_unit="ms").time, times())
    np.testing.assert_allclose(read(sgt(time=1e-5 * times())).time, 1e-5 * times())  # radar


def test_no_errors_or_errors_of_zero(read):
    zeros = "sx,sz,rx,rz,t,err\n0,0,10,0,0.01,0\n0,0,30,0,0.03,0\n"
    for picks in (read(zeros), read(zeros.replace(",err", "").replace(",0\n", "\n"))):
        np.testing.assert_allclose(picks.error, [0.0005, 0.0007])
        assert "2 % of the median time (0.0004 s) plus 1 %" in " ".join(picks.notes)
    np.testing.assert_allclose(read(zeros, error=0.001, relative_error=0.1).error, [0.002, 0.004])


def test_shot_numbers_used_as_point_indices(read):
    counted = np.c_[np.unique(PAIRS[:, 0], return_inverse=True)[1], PAIRS[:, 1]]
    with pytest.raises(
        jt.InputError,
        match=r"line \d+: the times of shot 3 grow from point 1[24],.*count the shots",
    ):
        read(sgt(pairs=counted, time=times()))
    assert len(read(sgt(pairs=counted))) == len(counted)  # the shots really are there
    with pytest.raises(jt.InputError, match="line 29: shot 101 is not among the 24"):
        read(sgt(pairs=counted + np.array([100, 0]), time=times()))


def test_a_count_that_disagrees_with_the_body(read):
    with pytest.raises(jt.InputError, match="line 27: the count of picks is 115, but 114"):
        read(sgt().rpartition("\n")[0])


def test_zero_or_negative_times_and_zero_offsets(read):
    pairs = np.r_[PAIRS, [[0, 1], [0, 2], [6, 6]]]
    picks = read(sgt(pairs=pairs, time=np.r_[times(), 0, -0.001, 0.001]))
    assert "Set aside: 1 at zero offset, 2 without a positive time" in describe(picks)
    assert sorted(set_up(picks, None, None, None).rows) == list(range(len(PAIRS)))


def test_unsorted_or_duplicate_positions(read):
    order = np.random.default_rng(0).permutation(2 * len(POINTS))
    pairs = np.argsort(order)[PAIRS + np.array([0, len(POINTS)])]
    clean, untidy = read(sgt()), read(sgt(np.r_[POINTS, POINTS][order], pairs))
    for name in ("sources", "receivers", "time", "error"):
        np.testing.assert_array_equal(getattr(untidy, name), getattr(clean, name))


def test_depth_elevation_and_an_unknown_coordinate(read):
    assert read(sgt(axes="x depth")).sources[0, 1] == 100
    assert read(sgt(axes="x elevation")).sources[0, 1] == -100
    assert read("sx,s_depth,rx,r_elevation,t\n0,1,9,2,0.01").receivers[0, 1] == -2
    for text in (sgt(axes="x hoehe"), "sx,sz,rx,rz,topo,t\n0,0,9,0,5,0.01"):
        with pytest.raises(jt.InputError, match=r"hoehe|topo"):
            read(text)


def test_buried_shots_and_shots_beyond_the_spread(read):
    points = np.r_[POINTS, [[11, 98], [31, 100], [-20, 99], [70, 105]]]
    pairs = np.array([(shot, geophone) for shot in range(24, 28) for geophone in range(24)])
    picks = read(sgt(points, pairs))
    model = start_of(picks)
    assert (model.layer_at(picks.sources) == 1).all()
    np.testing.assert_allclose(model.surface(np.array([11.0, 31.0])), [-101.1, -103.1])


def test_a_line_in_map_coordinates(read):
    aside = 0.2 * (np.arange(24) == 12)
    on_map = np.c_[5e5 + 0.6 * X + 0.8 * aside, 5e6 + 0.8 * X - 0.6 * aside, POINTS[:, 1]]
    setup = set_up(read(sgt(on_map, axes="x y z")), None, None, None)
    assert "the largest offline distance is 0.19" in " ".join(setup.notes)
    np.testing.assert_allclose(setup.parametrisation.picks.receivers[:23, 0], X[1:], atol=1e-3)


def test_slopes_above_35_per_cent(read):
    model = start_of(read(sgt(points := np.c_[X, 100 + 0.8 * np.abs(X - 20)])))
    np.testing.assert_allclose(model.surface(X), -points[:, 1])
    flank = np.r_[X[2:7], X[14:-2]]
    shallow, deep = (model.velocity_at(flank, model.surface(flank) + depth) for depth in (1, 6))
    assert np.ptp(shallow) < 0.1 * shallow.mean() and deep.min() > 1.3 * shallow.max()


def test_a_source_on_an_edge_a_corner_a_node_or_an_interface():
    model = jt.layer_cake((0, 40), [5, 20], [500, 500])
    sources = [(0, 2), (0, 0), (40, 20), (0, 5), (13, 5), (13, 0)]
    picks = jt.Picks(sources, (30, 0))
    np.testing.assert_allclose(jt.traveltimes(model, picks), picks.distance / 500, rtol=1e-6)
    assert np.isfinite(jt.frechet(model, picks).as_matrix()).all()


def test_a_sensor_outside_a_given_model(read, caplog):
    model = jt.layer_cake((0, 45), [-60], [(500, 2000)], surface=POINTS * [1, -1])
    picks = read(sgt())
    beyond = np.maximum(picks.sources[:, 0], picks.receivers[:, 0]) > 45
    status = lay_out(picks, model, jt.Settings()).status
    assert np.array_equal(status == jt.Status.OUTSIDE, beyond & (picks.status == jt.Status.OK))
    assert "source at x = 46" in caplog.text
    with pytest.raises(jt.InputError, match=r"at x = 46, .* lies outside"):
        jt.invert(picks[beyond], model)
