import math
import re
from dataclasses import fields
from pathlib import Path

import pytest

import jaxtomo as jt

DOCS = Path(__file__).parents[2] / "docs/pages/reference/config.md"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "c.toml").write_text(text, encoding)
        return jt.read_settings(tmp_path / "c.toml")

    return read


def test_an_empty_file_gives_the_defaults(read):
    assert read("") == jt.Settings()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_kind_of_value(read, encoding):
    text = """
        start_velocity = [300, 2e3]
        norm = "robust"
        statics = false
        mesh = {spacing = 2, surface = [[0, 1], [5, 2]], rays_to_split = 5}
        [[stages]]
        [[stages]]
        refine = true
        [[layers]]
        vp_vs = inf
        base = 2
        [phases]
        Pg = "2.1|3.1"
        multiple = ["P1d", "P1u", "P1d", "P1u"]
    """
    assert read(text, encoding) == jt.Settings(
        start_velocity=(300, 2000),
        norm="robust",
        statics=False,
        mesh=jt.MeshSettings(spacing=2, surface=((0, 1), (5, 2)), rays_to_split=5),
        stages=(jt.Stage(), jt.Stage(refine=True)),
        layers=(jt.LayerSettings(vp_vs=math.inf, base=2),),
        phases={"Pg": "2.1|3.1", "multiple": "P1d P1u P1d P1u"},
    )


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("[mesh]\n\nspaceing = 2", 3, "Did you mean `spacing`?"),
        ("# a = b\n[priors]\nnugget = 1", 2, "Did you mean `prior`?"),
        ("[mesh]\nnoise = 1", 2, "at the top of the file"),
        ("spacing = 1", 1, "under [mesh]"),
        ("\nmesh.zzz = 1", 2, "The keys there are spacing, depth"),
        ("\nstages = [\n{refin = true}]", 2, "`refine`"),
        ("[[stages]]\nrange_x = 1\n[[stages]]\nrange_x = -1", 4, "positive"),
        ("noise = true", 1, "must be a number, not true"),
        ("noise = '2'", 1, 'must be a number, not "2"'),
        ("noise = 1" + "0" * 400, 1, "must be a number"),
        ("statics = 1", 1, "true or false"),
        ("[[stages]]\niterations = 2.5", 2, "a whole number"),
        ("[[stages]]\niterations = true", 2, "a whole number"),
        ("[stages]\niterations = 2", 1, "[[stages]]"),
        ("[[mesh]]", 1, "a table headed [mesh]"),
        ("stages = []", 1, "empty"),
        ("norm = 'l1'", 1, 'one of "l2", "robust"'),
        ("start_velocity = [1, 2, 3]", 1, "a number or a list of 2 numbers"),
        ("[mesh]\nsurface = []", 2, "[x, z] points"),
        ("[[layers]]\nbase = nan", 2, "not nan"),
        ("[phases]\nPg = 2.1", 2, "in quotes"),
        ("[phases]\n'P n' = '2.7'", 2, "not known"),
        ("[phases]\nPs = ['P1d', 'S3u']", 2, "cannot follow"),
        ("\nnorm = robust\n", 2, "not TOML"),
    ],
)
def test_refusals_name_the_file_and_the_line(read, text, line, words):
    with pytest.raises(jt.InputError, match=rf"c\.toml, line {line}: .*{re.escape(words)}"):
        read(text)


def test_the_documented_examples_are_read(read):
    examples = re.findall(r"```toml\n(.*?)```", DOCS.read_text("utf-8"), re.S)
    assert examples and all(read(text) != jt.Settings() for text in examples)


@pytest.mark.parametrize(
    "kind", [jt.Settings, jt.MeshSettings, jt.PriorSettings, jt.Stage, jt.LayerSettings]
)
def test_every_key_is_documented(kind):
    documented = re.findall(r"`\[*(\w+)\]*`", DOCS.read_text("utf-8"))
    assert {field.name for field in fields(kind)} <= set(documented)
