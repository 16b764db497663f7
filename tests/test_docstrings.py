"""Every public name is documented in full, and its examples give the output that they show."""

import doctest
import inspect
import re
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxtomo as jt

MODULES = jt, jt.appraisal, jt.crosswell, jt.grid, jt.nip, jt.plot
MAIN_NAMES = (
    "Interface",
    "Layer",
    "LayeredModel",
    "Mesh",
    "Phase",
    "Picks",
    "Settings",
    "appraisal.posterior",
    "frechet",
    "invert",
    "layer_cake",
    "read_model",
    "read_picks",
    "read_settings",
    "traveltimes",
    "write_model",
    "write_picks",
)


def is_property(value):
    return isinstance(value, property | cached_property)


def members(kind):
    """Yield the methods and properties that a class defines, or inherits from within jaxtomo."""
    bases = [base for base in kind.__mro__ if base.__module__.startswith("jaxtomo")]
    for name in sorted({name for base in bases for name in vars(base)}):
        member = getattr(kind, name, None)
        is_method = inspect.isroutine(member) and callable(member)
        if (is_method or is_property(member)) and (name == "__call__" or name[0] != "_"):
            yield name, member


def public_objects():
    """Yield every public function, class and member, with its dotted name within the package."""
    for module in MODULES:
        for name in module.__all__:
            path, value = (
                f"{module.__name__}.{name}".removeprefix("jaxtomo."),
                getattr(module, name),
            )
            if not inspect.ismodule(value):
                yield path, value
            if inspect.isclass(value):
                yield from ((f"{path}.{name}", member) for name, member in members(value))


PUBLIC = dict(public_objects())
DOCSTRINGS = {name: inspect.cleandoc(value.__doc__ or "") for name, value in PUBLIC.items()}
WITH_EXAMPLES = [name for name, text in DOCSTRINGS.items() if ">>>" in text]


def section(text, heading):
    """Return the indented lines under a heading of a Google-style docstring."""
    match = re.search(rf"^{heading}:\n((?: .*\n?|\n)+)", text, re.MULTILINE)
    return match[1] if match else ""


def test_the_main_names_have_examples():
    assert [name for name in MAIN_NAMES if ">>>" not in section(DOCSTRINGS[name], "Examples")] == []


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples_give_the_output_that_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"jt": jt, "np": np, "jax": jax, "jnp": jnp}
    examples = doctest.DocTestParser().get_doctest(DOCSTRINGS[name], names, name, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(examples)
    assert attempted and not failed


@pytest.mark.parametrize("name", [name for name in PUBLIC if not name.endswith("__call__")])
def test_arguments_and_results_are_documented(name):
    value, text = PUBLIC[name], DOCSTRINGS[name]
    assert text, "There is no docstring."
    if inspect.isclass(value) or is_property(value):
        return
    signature = inspect.signature(value)
    documented = re.findall(r"^    \*{0,2}(\w+):", section(text, "Args"), re.MULTILINE)
    assert set(documented) == set(signature.parameters) - {"self"}
    if signature.return_annotation is not None:
        assert section(text, "Returns"), "There is no `Returns:` section."
