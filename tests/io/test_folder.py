"""Moving new files into a folder, with a fault at every step in turn."""

import itertools
import json
import os
import shutil

import pytest

from jaxtomo.core.errors import InputError
from jaxtomo.io.files import write_text, written_together
from jaxtomo.io.folder import RECORD, OutputFolder

OLD = {"a": "old", "b": "old", "inner/c": "old"}
NEW = {"a": "new", "inner/c": "new", "d": "new"}
MINE = {"mine": "mine"}


def write(path, files):
    with OutputFolder(path).locked() as folder, folder.staged(force=True) as stage:
        for name, text in files.items():
            write_text(stage("result") / name, text)


def visible(path):
    names = (one.relative_to(path).as_posix() for one in path.rglob("*") if one.is_file())
    return {name: (path / name).read_text() for name in names if not name.startswith(".")}


def before_each_change(monkeypatch, action):
    """Call `action` before each call that changes a folder's entries."""

    def wrapped(function):
        def call(*arguments, **options):
            action()
            return function(*arguments, **options)

        return call

    for name in "rename", "replace", "unlink", "rmdir", "mkdir":
        monkeypatch.setattr(os, name, wrapped(getattr(os, name)))


@pytest.fixture
def old(tmp_path):
    write(path := tmp_path / "folder", OLD)
    (path / "mine").write_text("mine")
    return path


def test_after_a_kill_at_any_step_the_next_run_finds_one_result_whole(old, tmp_path, monkeypatch):
    states, copying = [], []

    def as_a_kill_would_leave_it():
        if not copying:
            copying.append(True)
            states.append(shutil.copytree(old, tmp_path / str(len(states))))
            copying.clear()

    with monkeypatch.context() as patch:
        before_each_change(patch, as_a_kill_would_leave_it)
        write(old, NEW)
    found = []
    for state in states:
        assert not {"old", "new"} <= set(visible(state).values())
        with OutputFolder(state).locked() as folder:
            found.append(visible(state))
            assert set(folder.names("result")) == found[-1].keys() - MINE.keys()
        assert [path.name for path in state.glob(".*")] == [RECORD]
    assert [state for state, _ in itertools.groupby(found)] == [OLD | MINE, NEW | MINE]


@pytest.mark.parametrize("fault", [KeyboardInterrupt, OSError(28, "No space left on device")])
def test_a_fault_at_any_step_leaves_one_result_whole(old, tmp_path, monkeypatch, fault):
    for step in itertools.count():
        path, steps = shutil.copytree(old, tmp_path / str(step)), itertools.count()

        def fail(step=step, steps=steps):
            if next(steps) == step:
                raise fault

        with monkeypatch.context() as patch:
            before_each_change(patch, fail)
            try:
                write(path, NEW)
            except (KeyboardInterrupt, InputError):
                assert visible(path) in (OLD | MINE, NEW | MINE)
            else:
                assert visible(path) == NEW | MINE
        if next(steps) <= step:
            break
    assert step > 20


def test_a_record_cannot_vouch_for_a_file_outside_its_folder(old):
    (outside := old.parent / "b").write_text("old")
    record = json.loads((old / RECORD).read_text())
    (old / RECORD).write_text(
        json.dumps(record | dict.fromkeys(("../b", str(outside)), record["b"]))
    )
    write(old, NEW)
    assert outside.exists() and visible(old) == NEW | MINE


def test_a_link_in_place_of_an_output_is_replaced_and_its_target_is_not(old):
    (old / "a").rename(archived := old.parent / "archived")
    (old / "a").symlink_to(archived)
    (old / "inner/c").unlink()
    (old / "inner/c").symlink_to("nowhere")
    write(old, NEW)
    assert archived.read_text() == "old" and visible(old) == NEW | MINE


def test_a_file_that_appears_during_a_run_is_not_replaced(tmp_path):
    with pytest.raises(InputError, match="would be overwritten"), written_together(force=False):
        write_text(tmp_path / "a", "new")
        write_text(tmp_path / "b", "new")
        (tmp_path / "b").write_text("mine")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_if_one_of_several_files_cannot_be_moved_in_the_others_are_put_back(tmp_path, monkeypatch):
    def replace(source, target, real=os.replace):
        if os.path.basename(target) == "c":
            raise PermissionError(13, "Open in another program")
        real(source, target)

    for name in "ac":
        (tmp_path / name).write_text("old")
    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(InputError, match="c: Open in another"), written_together(force=True):
        for name in "abc":
            write_text(tmp_path / name, "new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old", "c": "old"}
