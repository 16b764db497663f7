from jaxtomo.core.picks import Picks
from jaxtomo.quality import describe


def test_counts_ranges_and_notes():
    receivers = [[10, 0], [20, 0], [0, 0], [30, -2], [30, -2]]
    time, valid = [0.01, 0.01, 0, 0, 0.02], [1, 1, 1, 1, 0]
    assert describe(Picks([0, 0], receivers, time, 0.001, valid=valid, notes=["Hello."])) == [
        "Picks: 5 in 2-D, 2 usable",
        "Sources: 1",
        "Receivers: 4",
        "Phases: first (5)",
        "Extent: x 0 to 30, depth -2 to 0",
        "Set aside: 1 marked invalid, 1 at zero offset, 1 without a positive time",
        "Distances: 10 to 20, median 15",
        "Times: 10 ms",
        "Errors: 1 ms",
        "Apparent velocities: 1000 to 2000, median 1500 (length units a second)",
        "Units: by these velocities, lengths are metres or feet",
        'Geometry: The survey was taken for a line on the surface (geometry = "line").',
        "Reciprocal pairs: none",
        "Suspect shots: none",
        "Note: Hello.",
    ]


def test_reciprocal_times_are_compared_within_a_phase():
    a, b, c = [0, 0], [10, 0], [20, 0]
    time = [0.010, 0.011, 0.020, 0.030, 0.030, 0.9]
    phase = ["first"] * 5 + ["1.2"]
    lines = describe(Picks([a, b, a, c, c, b], [b, a, c, a, a, a], time, 0.001, phase=phase))
    assert lines[-4:-1] == [
        "Repeated picks (same source, receiver and phase): 1",
        "Reciprocal pairs: 2, differing by 1 to 10 ms, median 5.5 ms",
        "Reciprocal mismatches over 3 errors: 1, the worst (7.1 errors) between (0, 0) and (20, 0)",
    ]


def test_geometry_alone_in_map_coordinates():
    lines = describe(Picks([500000.25, 5400000, 0], [500010, 5400020.5, 3]))
    assert "Extent: x 500000.25 to 500010, y 5400000 to 5400020.5, depth 0 to 3" in lines
    assert lines[-1] == "Set aside: 1 without a positive time"


def test_radar_times_are_in_nanoseconds():
    assert "Times: 40 ns" in describe(Picks([0, 1], [5, 1], 4e-8))


def test_errors_that_may_be_fractions_are_questioned():
    lines = describe(Picks([0, 0], [[10, 0], [20, 0]], [0.02, 0.04], 0.03))
    assert any(line.startswith("Warning") and "--relative-error 0.03" in line for line in lines)
