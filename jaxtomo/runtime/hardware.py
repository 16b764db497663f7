"""The command line's choice of precision and block size for the device that JAX has found."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass

import jax

from jaxtomo.core.errors import InputError
from jaxtomo.runtime.blocks import block_size, for_accelerators, is_out_of_memory
from jaxtomo.runtime.startup import start_jax


@dataclass(frozen=True)
class Hardware:
    """The options `--precision`, `--block-size`, `--no-cache` and `--accelerator`.

    None leaves one to the device.
    """

    precision: str | None = None
    block_size: int | None = None
    cache: bool = True
    accelerator: bool = False

    def __post_init__(self) -> None:
        if self.precision not in (None, "single", "double"):
            raise InputError(f"--precision is {self.precision!r}. Use single or double.")

    def start(self) -> None:
        """Set JAX up. A block size is for a GPU or a TPU, so it asks for one if there is any."""
        start_jax(cache=self.cache, accelerator=self.accelerator or self.block_size is not None)

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Apply the options. This starts JAX's devices, so any cluster must be joined first."""
        if self.accelerator and jax.default_backend() == "cpu":
            raise InputError(
                "JAX has found no GPU or TPU. Leave out --accelerator, or install JAX for one, as "
                'with `pip install "jax[cuda13]"`.'
            )
        has_double = jax.default_backend() != "tpu"
        if self.precision == "double" and not has_double:
            raise InputError("A TPU has no double precision. Leave out --precision.")
        double = has_double and self.precision != "single"
        before = jax.dtypes.canonicalize_dtype(float).itemsize == 8
        jax.config.update("jax_enable_x64", double)
        with for_accelerators(self.block_size) if self.block_size else nullcontext():
            try:
                yield
            except jax.errors.JaxRuntimeError as error:
                if not is_out_of_memory(error):
                    raise
                raise InputError(_no_memory(block_size(), double)) from None
            finally:
                jax.config.update("jax_enable_x64", before)


def _no_memory(size: int, double: bool) -> str:
    cures = [f"give a --block-size below {size:,}, such as {max(size // 4, 1)}"] * (size > 1)
    cures += ["give --precision single"] * double + ["set a larger `spacing` under [mesh]"]
    return f"The device has run out of memory. To need less, {', or '.join(cures)}."
