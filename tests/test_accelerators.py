"""The form for GPUs and TPUs, run on the CPU and compared with the CPU's own."""

import os
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo.grid import Grid, GridModel
from jaxtomo.runtime import lanes
from jaxtomo.runtime.blocks import block_size, map_blocks, naming_the_block_size, sharing_blocks
from jaxtomo.runtime.hardware import Hardware
from jaxtomo.runtime.primitives import scatter_add
from tests.crosswell.cases import panel
from tests.nip import surveys
from tests.trips import count_trips


def line(shots, geophones):
    ends = (np.c_[x.ravel(), np.zeros(x.size)] for x in np.meshgrid(shots, geophones))
    picks = jt.Picks(*ends, error=5e-4)
    return picks.changed(time=np.arcsinh(picks.distance / 35) / 20)


def layered():
    """Nearly the survey of docs/examples/batch.py."""
    mesh = jt.Mesh.equilateral((0, 100), (0, 40), side=4)
    start = jt.LayeredModel.from_mesh(mesh, lambda x, z: 800 + 30 * z + 40 * np.sin(x / 16))
    return line(np.arange(2.0, 100, 24), np.arange(0.5, 100, 9.8)), start


def grid():
    axes = np.linspace(0, 100, 11), None, np.linspace(0, 40, 9)
    return layered()[0], GridModel(Grid(*axes), lambda x, y, z: 800 + 30 * z + 40 * np.sin(x / 16))


def crosswell():
    truth, picks = panel()
    return picks, truth.with_parameters(1.02 * truth.host_parameters)


def nip():
    return surveys.paper()[1], surveys.START


def times_and_gradient(inversion):
    def total(unknowns):
        data = inversion.predict(unknowns)
        data = jnp.where(inversion.problem.used, data / inversion.problem.error, 0)
        return data.sum(), data

    return jax.jit(jax.grad(total, has_aux=True))(inversion.mean)


@pytest.mark.parametrize("survey", [layered, grid, crosswell, nip])
def test_blocks_give_the_answers_of_the_cpu(survey):
    picks, start = survey()
    settings = jt.Settings(noise=1, statics=False)
    inversion = jt.Inversion.of(picks, start, settings)
    gradient, times = times_and_gradient(inversion)
    with jt.for_accelerators(block_size=24):
        own_gradient, own_times = times_and_gradient(inversion)
    np.testing.assert_allclose(own_times, times, rtol=1e-8)
    np.testing.assert_allclose(own_gradient, gradient, atol=1e-6 * np.abs(gradient).max())

    fitted = np.asarray(inversion(iterations=6).predicted)
    with jax.enable_x64(False), jt.for_accelerators():
        single = jt.Inversion.of(picks, start, settings)(iterations=6).predicted
    assert single.dtype == np.float32
    errors = picks.errors if survey is nip else picks.error
    assert np.sqrt(np.mean(((np.asarray(single) - fitted) / errors) ** 2)) < 0.1


@pytest.mark.parametrize("forward", ["hybrid", "shooting"])
def test_rays_of_several_legs_that_queue_for_lanes_give_the_times_of_the_cpu(forward, monkeypatch):
    monkeypatch.setattr(lanes, "FEWEST_LANES", 2)
    model = jt.layer_cake((0, 100), [6, 15, 40], [(600, 800), (1400, 1800), (2600, 3400)])
    picks = line([3.0, 61], np.arange(0.5, 100, 9.8))
    picks = picks.changed(phase=np.resize(["first", "1.2", "2.2"], len(picks)))
    times = np.asarray(jt.traveltimes(model, picks, rough=True, forward=forward))
    with jt.for_accelerators(block_size=64):
        own = jt.traveltimes(model, picks, rough=True, forward=forward)
    assert np.isfinite(times).mean() > 0.6
    np.testing.assert_allclose(own, times, rtol=1e-8)


@pytest.mark.parametrize(
    ("survey", "most"),
    [(layered, 0.2), (lambda: (line(np.linspace(1, 99, 10), np.linspace(0, 100, 100)), None), 1)],
)
def test_the_memory_of_a_whole_inversion_in_gibibytes(survey, most):
    inversion = jt.Inversion.of(*survey())
    with jt.for_accelerators():
        lowered = jax.jit(lambda inversion: inversion().parameters).lower(inversion)
    assert not re.search(r"callback|xla_cpu_small_call|stablehlo\.(send|recv)", lowered.as_text())
    found = lowered.compile().memory_analysis()
    assert found.temp_size_in_bytes + found.argument_size_in_bytes < most * 2**30


def test_a_pass_of_900_picks_makes_few_trips_through_loops():
    picks, model = line(np.linspace(1, 99, 18), np.linspace(0, 100, 50)), layered()[1]

    def times(parameters):
        return jax.jvp(
            lambda m: jt.traveltimes(model.with_parameters(m), picks, rough=True),
            (parameters,),
            (parameters,),
        )

    with jt.for_accelerators():
        trips = count_trips(times, model.parameters)
    print(trips.total(), trips.most_common())
    assert 50 < trips.total() <= 1500


def test_trips_are_counted_in_loops_within_loops():
    def nested(lengths):
        inner = jax.vmap(lambda n: jax.lax.fori_loop(0, n, lambda _, x: x + 1, 0))
        return jax.lax.scan(lambda _, lengths: (None, inner(lengths)), None, lengths)[1]

    assert count_trips(nested, np.array([[3, 7], [5, 0]])).total() == 2 + 7 + 5


@pytest.mark.parametrize("survey", [layered, grid, crosswell, nip])
def test_no_product_of_an_inversion_is_left_to_a_gpus_low_precision(survey):
    inversion = jt.Inversion.of(*survey(), jt.Settings(noise=1, statics=False))
    with jt.for_accelerators():
        text = jax.jit(lambda inversion: inversion().parameters).lower(inversion).as_text()
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products and all("HIGHEST" in product for product in products)


@pytest.mark.parametrize(("double", "tolerance"), [(True, 1e-13), (False, 2e-6)])
def test_a_scatter_gives_the_same_bits_in_any_order(double, tolerance):
    random = np.random.default_rng(0)
    indices, values = random.integers(300, size=50_000), random.lognormal(0, 2, 50_000)
    values *= random.choice([-1, 1], len(values))
    order, exact = random.permutation(len(values)), np.bincount(indices, values)
    with jax.enable_x64(double), jt.for_accelerators():
        values = jnp.asarray(values)
        found = scatter_add(300, jnp.asarray(indices), values)
        shuffled = scatter_add(300, jnp.asarray(indices[order]), values[order])
        slope = jax.grad(lambda values: scatter_add(300, jnp.asarray(indices), values)[7])(values)
    np.testing.assert_allclose(found, exact, atol=tolerance * np.abs(exact).max())
    np.testing.assert_array_equal(found, shuffled)
    np.testing.assert_array_equal(slope, indices == 7)


def test_nested_maps_and_a_batch_share_one_block():
    left = []

    def double(item):
        left.append(block_size())
        return 2 * item

    items = np.arange(400.0).reshape(4, 100)
    with jt.for_accelerators(block_size=40):
        mapped = sharing_blocks(lambda row: map_blocks(double, row, rays=2), block_size())
        np.testing.assert_array_equal(jax.vmap(mapped)(items), 2 * items)
    # Each of 4 rows has 10 rays, which hold 5 items of 2.
    assert left[-1] == 2


def test_a_device_out_of_memory_names_the_block_size():
    def allocate():
        jnp.zeros(2**60, jnp.int8).block_until_ready()

    with pytest.raises(jt.InputError, match="--block-size below 64"), Hardware(None, 64).in_use():
        allocate()
    with pytest.raises(jax.errors.JaxRuntimeError, match="block_size=16"):  # noqa: SIM117
        with jt.for_accelerators(64), naming_the_block_size():
            allocate()


def test_the_command_line_s_precision():
    with Hardware("single").in_use():
        assert jnp.zeros(1).dtype == np.float32
    with pytest.raises(jt.InputError, match="single or double"):
        Hardware("half")
    with pytest.raises(jt.InputError, match="block size"):
        jt.for_accelerators(0)


@pytest.mark.parametrize(
    ("options", "named", "platforms"),
    [("", "", "cpu"), ("", "cuda", "cuda"), ("accelerator=True", "", ""), ("block_size=8", "", "")],
)
def test_a_command_takes_a_gpu_only_if_asked(options, named, platforms):
    script = (
        "import jax; from jaxtomo.runtime.hardware import Hardware; "
        f"Hardware(cache=False, {options}).start(); print(jax.config.jax_platforms or '')"
    )
    environment = os.environ | {"JAX_PLATFORMS": named}
    assert (
        subprocess.check_output([sys.executable, "-c", script], env=environment, text=True).strip()
        == platforms
    )


def test_a_missing_accelerator_is_an_error(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "cpu")
    with pytest.raises(jt.InputError, match="no GPU"), Hardware(accelerator=True).in_use():
        pass


def test_a_tpu_gets_single_precision(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    with Hardware().in_use():
        assert jnp.zeros(1).dtype == np.float32
    with pytest.raises(jt.InputError, match="no double precision"), Hardware("double").in_use():
        pass
