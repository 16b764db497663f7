"""What the experiments share. Importing it sets JAX up as the command line does."""

import os
import resource
import sys
from pathlib import Path

import jax
import numpy as np

from jaxtomo.runtime.threads import keep_a_spare_thread

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", os.cpu_count())
keep_a_spare_thread()

OUT = Path(__file__).parents[1] / "out"
OUT.mkdir(exist_ok=True)


def data(name):
    """A file in the folder of field data, which is not part of the project."""
    if "JAXTOMO_DATA" not in os.environ:
        sys.exit("Set JAXTOMO_DATA to the folder of field data.")
    return Path(os.environ["JAXTOMO_DATA"]) / name


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def show(iteration):
    print(
        f"  stage {iteration.stage} step {iteration.number}: chi2 {iteration.chi2:.4f}", flush=True
    )


def peak_gigabytes():
    """Of this process. Under Linux, `getrusage` starts from the peak of its parent."""
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9  # macOS counts bytes


def describe(result):
    """One line on the fit, the time and the peak memory of the process so far."""
    share = 100 * result.picks_modelled / len(result.picks)
    return (
        f"chi2 {result.chi2:.3f}, rms {1e3 * result.rms:.4g} ms, {result.picks_modelled} of "
        f"{len(result.picks)} picks modelled ({share:.2f} %), {result.iterations} iterations, "
        f"{result.seconds:.0f} s, {peak_gigabytes():.1f} GB"
    )


def crust_error(model):
    """The rms relative velocity error for 25 < x < 225 km and z < 15 km."""
    true = np.load(data("crust/true.npz"))
    x, z = np.meshgrid(true["x"], true["z"])
    inside = (x > 25) & (x < 225) & (z < 15)
    return rms(model.velocity_at(x[inside], z[inside]) / true["velocity"][inside] - 1)


def marine_errors(model):
    """The rms depth error of interfaces 2 to 6 for 35 < x < 70 km, in metres."""
    true = np.genfromtxt(data("marine/interfaces.csv"), delimiter=",", names=True)
    true = true[(true["x"] > 35) & (true["x"] < 70)]
    return [
        round(1e3 * rms(model.interfaces[n](true["x"]) - true[f"z{n}"]), 1) for n in range(2, 7)
    ]
