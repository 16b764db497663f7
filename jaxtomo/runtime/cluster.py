"""One inversion as several processes, each of which traces its share of the shots."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from ipaddress import ip_address
from pathlib import Path

from jaxtomo.core.errors import InputError

_HEARTBEAT_SECONDS = 30
_OPTIONS = "--coordinator HOST:PORT, --processes and --process-id"


@dataclass(frozen=True)
class Cluster:
    """The processes of a run. Under SLURM, JAX finds the `coordinator` itself."""

    coordinator: str | None = None
    count: int = 1
    number: int = 0

    @classmethod
    def of(cls, coordinator: str | None, count: int | None, number: int | None) -> "Cluster":
        """Describe the processes from the options, or else from the step of `srun`."""
        tasks = os.environ.get("SLURM_STEP_NUM_TASKS", "1")
        if count is None and number is None and tasks.isdigit() and int(tasks) > 1:
            count, number = int(tasks), int(os.environ.get("SLURM_PROCID", 0))
        elif count in (None, 1) and number in (None, 0) and (coordinator is None or count):
            return cls()
        elif coordinator is None or count is None or number is None:
            raise InputError(f"Several processes need all of {_OPTIONS}.")
        if not 0 <= number < count:
            raise InputError(
                f"--process-id counts from 0 to {count - 1}, so it cannot be {number}."
            )
        if coordinator is not None:
            host, _, port = coordinator.rpartition(":")
            if not (host and port.isdigit() and 0 < int(port) < 2**16):
                raise InputError(f"--coordinator needs process 0's HOST:PORT, not {coordinator!r}.")
        return cls(coordinator, count, number)

    @property
    def leads(self) -> bool:
        """Whether this process is the one that prints and writes."""
        return self.number == 0

    @contextmanager
    def joined(self) -> Iterator[None]:
        """Wait for the other processes. If one of them is lost, say so and exit."""
        if self.count == 1:
            yield
            return
        import jax

        try:
            jax.distributed.initialize(
                self.coordinator,
                self.count,
                self.number,
                local_device_ids=[self.gpu()],
                cluster_detection_method="deactivate" if self.coordinator else "slurm",
                coordinator_bind_address=self.coordinator if self._on_loopback() else None,
                heartbeat_timeout_seconds=_HEARTBEAT_SECONDS,
            )
            yield
        except InputError as error:
            _exit(str(error), 2)
        except (RuntimeError, ValueError) as error:
            if not any(word in str(error).lower() for word in ("gloo", "nccl", "coordinat")):
                raise
            _exit(
                f"Process {self.number} of {self.count} stops, since it has lost touch with "
                f"another. Start all again with --resume. ({str(error).splitlines()[0][:200]})",
                1,
            )

    def gpu(self) -> int:
        """Return the one GPU that this process uses, among those that it can see on its host."""
        listed = os.environ.get("CUDA_VISIBLE_DEVICES")
        visible = listed.split(",") if listed else list(Path("/dev").glob("nvidia[0-9]*"))
        return int(os.environ.get("SLURM_LOCALID", self.number)) % max(len(visible), 1)

    def _on_loopback(self) -> bool:
        host = (self.coordinator or "").rpartition(":")[0].strip("[]")
        try:
            return ip_address(host).is_loopback
        except ValueError:
            return host == "localhost"


def _exit(message: str, code: int) -> None:
    print(message, file=sys.stderr, flush=True)
    sys.stdout.flush()
    os._exit(code)  # An orderly exit would wait for the other processes.
