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
    """Read settings from a TOML file.

    Args:
        path: The config file. Its keys and tables are named like the attributes of `Settings`.

    Returns:
        The settings. Whatever the file leaves out keeps its default.

    Raises:
        InputError: If a key is unknown, or a value does not suit its key. The message has the line.

    Examples:
        >>> with open("config.toml", "w") as file:
        ...     print("norm = 'robust'", file=file)
        ...     print("mesh.spacing = 2.5", file=file)
        >>> settings = jt.read_settings("config.toml")
        >>> settings.norm, settings.mesh.spacing
        ('robust', 2.5)
    """
    return read_config(path, Settings)


def with_files(settings: Settings, files: Mapping[str, Path | None]) -> Settings:
    """Return `settings` with the given `files` set by key, and every file's path absolute."""
    for name, key in _method_keys(settings):
        table = getattr(settings, name)
        if key.metadata.get("file") and (path := files.get(key.name) or getattr(table, key.name)):
            table = replace(table, **{key.name: os.path.abspath(path)})
            settings = replace(settings, **{name: table})
    return settings


def method_for_files(method: str | None, files: Mapping[str, Path | None]) -> str | None:
    """Return the method that one of `files` is specific to, or else `method`."""
    for name, key in _method_keys(Settings()):
        if files.get(key.name) and not key.metadata.get("any_method"):
            if method not in (None, name):
                raise InputError(
                    f"--{key.name} is for the {name} method, not for {method}. Leave it out."
                )
            method = name
    return method


def describe_a_structure(settings: Settings) -> bool:
    """Say whether `settings` give layers, or keys that were made for one smooth layer."""
    mesh, prior = set(keys_set(settings.mesh)) - {"surface"}, keys_set(settings.prior)
    return bool(settings.layers or settings.stages or settings.start_velocity or mesh or prior)


def refuse_unread(settings: Settings, method: str) -> None:
    """Raise if a key is set in the table of another method, where it would have no effect."""
    for name, key in _method_keys(settings):
        unread = name != method and not key.metadata.get("any_method")
        if unread and key.name in keys_set(getattr(settings, name)):
            raise InputError(
                f"`{key.name}` under [{name}] is not read by the {method} method. Leave it out, or "
                f"choose that method (--method {name})."
            )


def _method_keys(settings: Settings) -> Iterator[tuple[str, Field]]:
    """Yield the name of a method and a key, for every key of the methods' own tables."""
    for name in FOLDERS:
        if hasattr(settings, name):
            yield from ((name, key) for key in fields(getattr(settings, name)))
