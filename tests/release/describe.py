"""The public interface and the output files, as sets of lines that a later release must keep."""

import csv
import dataclasses
import enum
import inspect
import json
import tomllib
from importlib import import_module

import typer
import xarray as xr

MODULES = "jaxtomo", *(f"jaxtomo.{n}" for n in ("appraisal", "crosswell", "grid", "nip", "plot"))


def public_names():
    for module in map(import_module, MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path
            if isinstance(value, enum.EnumType):
                yield from (f"{path}.{member.name} = {member.value}" for member in value)
            elif inspect.isclass(value):
                yield from _members(path, value)
            elif callable(value):
                yield from _arguments(path, value)


def _members(path, kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("jaxtomo")]
    yield from (f"{path} is a {b.__name__}" for b in (tuple, ValueError) if issubclass(kind, b))
    if not issubclass(kind, Exception):
        yield from _arguments(path, kind.__new__ if issubclass(kind, tuple) else kind.__init__)
    for name in {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}:
        if not name.startswith("_") or name in ("__call__", "__getitem__", "__len__"):
            yield f"{path}.{name}"
            if inspect.isroutine(member := getattr(kind, name, None)) and callable(member):
                yield from _arguments(f"{path}.{name}", member)


def _arguments(path, function):
    """A line for each argument, with its place if it may be given by position, and its default."""
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        if one.name.startswith("_") or one.name == "self":
            continue
        where = "by keyword" if one.kind == one.KEYWORD_ONLY else f"{one.kind.description} {place}"
        default = "required" if one.default is one.empty else f"default {_default(one.default)}"
        yield f"{path}({one.name}): {where}, {default}"


def _default(value):
    return f"{type(value).__name__}()" if dataclasses.is_dataclass(value) else repr(value)


def commands():
    root = typer.main.get_command(import_module("jaxtomo.cli.commands").app)
    for name, command in {"": root, **root.commands}.items():
        for place, one in enumerate(command.params):
            default = "required" if one.required else f"default {one.default}"
            if one.param_type_name == "argument":
                yield f"jaxtomo {name} argument {place}: {default}"
            else:
                takes = "a flag" if one.is_flag else "takes a value"
                yield from (f"jaxtomo {name} {flag}: {takes}, {default}" for flag in one.opts)


def outputs(folder):
    """Each file in `folder`, and its variables, keys or columns."""
    for path in folder.glob("*.*"):
        yield path.name
        if path.suffix == ".nc":
            with xr.open_dataset(path) as data:
                found = [f"{name} on {values.dims}" for name, values in data.variables.items()]
                found += [f"attribute {name}" for name in data.attrs]
        elif path.suffix == ".csv":
            found = next(csv.reader(path.read_text().splitlines()))
        elif path.suffix in (".json", ".toml"):
            found = _keys((json if path.suffix == ".json" else tomllib).loads(path.read_text()))
        else:
            found = []
        yield from (f"{path.name}: {entry}" for entry in found)


def _keys(value, prefix=""):
    if isinstance(value, list):
        for item in value:
            yield from _keys(item, prefix)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield prefix + key
            yield from _keys(item, f"{prefix}{key}.")
