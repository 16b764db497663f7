"""Reading settings, and finding the method that each belongs to."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import Field, fields, replace
from pathlib import Path

from jaxtomo.core.errors import InputError
from jaxtomo.core.validation import keys_set
from jaxtomo.io.config import read_config
from jaxtomo.methods import FOLDERS, Settings


def read_settings(path: str | os.PathLike[str]) -> Settings:
    """The settings in a TOML file. What it leaves out keeps its default.

    Raises:
        InputError: For an unknown key, or a value that does not suit its key, with the line.
    """
    return read_config(path, Settings)


def with_files(settings: Settings, files: Mapping[str, Path | None]) -> Settings:
    """Set the keys that name `files`, and make every file's path absolute."""
    for name, key in _own_keys(settings):
        own = getattr(settings, name)
        if key.metadata.get("file") and (path := files.get(key.name) or getattr(own, key.name)):
            settings = replace(
                settings, **{name: replace(own, **{key.name: os.path.abspath(path)})}
            )
    return settings


def method_for_files(method: str | None, files: Mapping[str, Path | None]) -> str | None:
    """Return the method that alone reads one of `files`, or else `method`."""
    for name, key in _own_keys(Settings()):
        if files.get(key.name) and not key.metadata.get("any_method"):
            if method not in (None, name):
                raise InputError(
                    f"--{key.name} is for the {name} method, not for {method}. Leave it out."
                )
            method = name
    return method


def refuse_unread(settings: Settings, method: str) -> None:
    """Raise for a key that is set in the table of another method."""
    for name, key in _own_keys(settings):
        unread = name != method and not key.metadata.get("any_method")
        if unread and key.name in keys_set(getattr(settings, name)):
            raise InputError(
                f"`{key.name}` under [{name}] is not read by the {method} method. Leave it out, or "
                f"choose that method (--method {name})."
            )


def _own_keys(settings: Settings) -> Iterator[tuple[str, Field]]:
    """Yield each key of each method's own table, after the method's name."""
    for name in FOLDERS:
        if hasattr(settings, name):
            yield from ((name, key) for key in fields(getattr(settings, name)))
