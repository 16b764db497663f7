"""What other devices need: single precision, and programs that never call the host."""

import re

import jax
import numpy as np
import pytest

import jaxtomo as jt

MESH = jt.Mesh.equilateral((0, 100), (0, 40), side=4)
MODEL = jt.LayeredModel.from_mesh(MESH, lambda x, z: 700 + 45 * z + 120 * np.sin(x / 16))
X = np.meshgrid(np.arange(2.0, 100, 24), np.arange(0.0, 101, 10))
PICKS = jt.Picks(*(np.c_[x.ravel(), np.zeros(x.size)] for x in X), error=5e-4)


def test_single_precision_is_well_within_a_pick_s_error():
    double = np.asarray(jt.traveltimes(MODEL, PICKS))
    with jax.enable_x64(False):
        single = jt.traveltimes(MODEL, PICKS)
    assert single.dtype == np.float32
    assert np.abs(np.asarray(single) - double).max() < 0.05 * 5e-4


@pytest.mark.parametrize("name", ["forward", "gradient", "inversion"])
def test_export_for_gpu_and_tpu(name):
    def times(values):
        return jt.traveltimes(MODEL.with_parameters(values), PICKS)

    with jax.enable_x64(False):
        function, argument = times, MODEL.parameters
        if name == "gradient":
            function = jax.grad(lambda values: times(values).sum())
        if name == "inversion":
            inversion = jt.Inversion.of(PICKS.changed(time=1.02 * times(argument)), MODEL)
            function, argument = lambda t: inversion(t).parameters, inversion.observed
        with jt.for_accelerators():
            exported = jax.export.export(jax.jit(function), platforms=("cuda", "tpu"))(argument)
    text = exported.mlir_module()
    assert exported.platforms == ("cuda", "tpu") and "stablehlo.while" in text
    assert not re.search(r"callback|xla_cpu_small_call|stablehlo\.(send|recv)|f64", text)
