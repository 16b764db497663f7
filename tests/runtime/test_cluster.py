import pytest

from jaxtomo.core.errors import InputError
from jaxtomo.runtime.cluster import Cluster


@pytest.fixture(autouse=True)
def no_slurm(monkeypatch):
    monkeypatch.delenv("SLURM_STEP_NUM_TASKS", raising=False)


def test_slurm_gives_the_count_and_the_number_unless_options_do(monkeypatch):
    assert Cluster.of(None, None, None) == Cluster()
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    monkeypatch.setenv("SLURM_PROCID", "3")
    assert Cluster.of(None, None, None) == Cluster(None, 4, 3)
    assert Cluster.of(None, 1, None) == Cluster()
    assert Cluster.of("localhost:7000", 2, 0) == Cluster("localhost:7000", 2, 0)


@pytest.mark.parametrize(
    ("visible", "local", "gpus"),
    [("0,1,2,3", True, [0, 1, 2, 3]), ("2", True, [0] * 4), ("4,5", False, [0, 1, 0, 1])],
)
def test_each_process_takes_one_of_the_gpus_that_it_sees(monkeypatch, visible, local, gpus):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    monkeypatch.delenv("SLURM_LOCALID", raising=False)
    for number, gpu in enumerate(gpus):
        if local:
            monkeypatch.setenv("SLURM_LOCALID", str(number))
        assert Cluster("node0:7000", 12, number + 6 * local).gpu() == gpu


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("localhost:7000", None, None), "need all of"),
        ((None, 2, 0), "need all of"),
        (("localhost:7000", 2, 2), "from 0 to 1"),
        (("localhost", 2, 0), "HOST:PORT"),
    ],
)
def test_options_that_make_no_cluster_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        Cluster.of(*options)
