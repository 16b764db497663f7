"""Three columns, early Refrapy, the rarer kinds of .sgt, and units of length."""

import numpy as np
import pytest

import jaxtomo as jt

X = np.arange(0.0, 24, 2)
ROWS = [(shot, x, abs(x - shot) / 500) for shot in (0.0, 22.0) for x in X]
BARE = "".join(f"{shot:.2f} {x:.2f} {time:.4f}\n" for shot, x, time in ROWS)
REFRAPY = "2 12\n0.00 2.00\n" + "".join(
    f"{x:.2f} {1e3 * time:.3f} 1\n" + f"/ {shot:.2f}\n" * bool(x == X[-1]) for shot, x, time in ROWS
)


def sgt(points, point, columns="s g t"):
    picks = [f"{shot / 2 + 1:.0f} {x / 2 + 1:.0f} {time:.4f}" for shot, x, time in ROWS]
    return "\n".join(["12", points, *map(point.format, X), "24", f"#{columns}", *picks])


TEXTS = {
    "bare": BARE,
    "headed": "shot_x geophone_x time\n" + BARE,
    "titled": "Line 4, second day\n" + BARE,
    "semicolons": BARE.replace(" ", ";").replace(".", ","),
    "refrapy": REFRAPY,
    "electrodes": sgt("# x y z", "{} 0 0", "a m t"),
    "only x": sgt("# x", "{:.0f}"),
    "labels": sgt("#x y # label:", "{} 0 by the fence"),
}


def read(folder, text, encoding="utf-8", **options):
    (folder / "picks.txt").write_bytes(text.encode(encoding))
    return jt.read_picks(folder / "picks.txt", **options)


@pytest.mark.parametrize(("encoding", "end"), [("utf-8", "\n"), ("utf-16", "\r\n")])
@pytest.mark.parametrize("name", TEXTS)
def test_each_form_gives_the_same_picks(tmp_path, name, encoding, end):
    picks = read(tmp_path, TEXTS[name].replace("\n", end), encoding)
    found = np.c_[picks.sources[:, 0], picks.receivers[:, 0], picks.time]
    np.testing.assert_allclose(found, ROWS, atol=1e-12)
    assert not picks.receivers[:, 1].any()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("file trace pick\n" + BARE, "line 1: the headings"),
        ("".join(f"{x} {100 + x / 9} {x + 1}\n" for x in X), "--topography"),
        (BARE.replace("0.00 4.00", "#REF! 4.00"), "line 3: shot_x is '#REF!'"),
        (REFRAPY.replace("2 12", "3 12"), "line 1.*but 2 follow"),
        (REFRAPY.replace("/ 22.00\n", ""), "no `/ shot_x` follows"),
    ],
    ids=["unknown headings", "topography", "error cell", "wrong count", "cut short"],
)
def test_doubtful_files_are_refused(tmp_path, text, message):
    with pytest.raises(jt.InputError, match=message):
        read(tmp_path, text)


def test_tape_distances_become_positions_on_the_slope(tmp_path):
    ground = tmp_path / "ground.txt"
    ground.write_text("".join(f"{0.8 * tape} {100 + 0.6 * tape} {tape}\n" for tape in range(25)))
    picks = read(tmp_path, BARE, topography=ground)
    np.testing.assert_allclose(picks.receivers[:12], np.c_[0.8 * X, -100 - 0.6 * X])
    ground.write_text("".join(f"{tape} 100 {3 * tape}\n" for tape in range(25)))
    with pytest.raises(jt.InputError, match="no tape distance"):
        read(tmp_path, BARE, topography=ground)


@pytest.mark.parametrize("suffix", [".csv", ".sgt"])
def test_a_unit_of_length_is_kept_through_a_conversion(tmp_path, suffix):
    picks = read(tmp_path, "Shot X (ft),Geophone X (ft),Time (s)\n" + BARE.replace(" ", ","))
    jt.write_picks(tmp_path / f"out{suffix}", picks)
    again = jt.read_picks(tmp_path / f"out{suffix}")
    assert (again.length_unit, again.receivers[:, 0].max()) == ("ft", 22)
    assert read(tmp_path, BARE).length_unit == ""
    assert read(tmp_path, BARE, length_unit="ft").length_unit == "ft"


def test_the_hint_for_radar_offers_nanoseconds(tmp_path):
    rows = [f"0,{a},4,{b},{np.hypot(4, a - b) / 0.09:.1f}" for a in range(8) for b in range(8)]
    with pytest.raises(jt.InputError, match="--time-unit ns"):
        read(tmp_path, "\n".join(["source_x,source_z,receiver_x,receiver_z,time", *rows]))
