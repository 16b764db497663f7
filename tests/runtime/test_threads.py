import threading
from functools import partial

import jax
import jax.numpy as jnp
import pytest

import jaxtomo as jt
from jaxtomo.runtime import threads
from jaxtomo.runtime.threads import side_by_side

PATIENCE = 60
"""The seconds after which a task stops waiting, so that a fault cannot hang the tests."""


@pytest.fixture(autouse=True)
def two_cores_and_one_device(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 2)
    monkeypatch.setattr(jax, "device_count", lambda: 1)


def test_reports_come_in_order_and_in_the_callers_thread_though_the_last_task_ends_first():
    ended, heard = threading.Event(), []

    def first(report):
        assert ended.wait(PATIENCE)
        report("a")
        return 1

    def second(report):
        report("b")
        ended.set()
        return 2

    found = side_by_side([first, second], lambda word: heard.append((word, threading.get_ident())))
    assert found == [1, 2]
    assert heard == [(word, threading.get_ident()) for word in "ab"]


@pytest.mark.parametrize("culprit", ["task", "report"])
def test_an_error_is_raised_once_the_other_tasks_have_stopped(culprit):
    begun, stopped = threading.Event(), []

    def fail(_):
        raise ValueError("no good")

    def first(report):
        assert begun.wait(PATIENCE)
        (fail if culprit == "task" else report)("a")

    def second(report):
        begun.set()
        try:
            for _ in range(100 * PATIENCE):
                threading.Event().wait(0.01)
                report("b")
        except Exception:
            stopped.append(True)

    with pytest.raises(ValueError, match="no good"):
        side_by_side([first, second], fail)
    assert stopped


@pytest.mark.parametrize(
    "context", [partial(jax.enable_x64, False), jax.disable_jit, jt.for_accelerators]
)
def test_tasks_take_turns_within_a_context_that_other_threads_would_not_see(context):
    tasks = [lambda _: (threading.get_ident(), jnp.zeros(()).dtype)] * 2
    assert side_by_side(tasks)[0][0] != threading.get_ident()
    with context():
        assert side_by_side(tasks) == [(threading.get_ident(), jnp.zeros(()).dtype)] * 2
