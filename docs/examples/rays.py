"""Trace a fan of rays, draw it, and check a derivative in three ways."""

import jax
import numpy as np
from matplotlib.figure import Figure

import jaxtomo as jt

jax.config.update("jax_enable_x64", True)


def velocity(x, z):
    return (600 + 60 * z) * (1 - 0.25 * np.exp(-((x - 45) ** 2 + 4 * (z - 8) ** 2) / 80))


model = jt.LayeredModel.from_mesh(jt.Mesh.equilateral((0, 100), (0, 40), side=4), velocity)
source, angles = np.array([5.0, 0.0]), np.radians(np.geomspace(10, 70, 60))
fan = jt.trace_rays(model, source, angles, phase="1.1")

figure = Figure((8, 3.4), layout="constrained")
axes = figure.add_subplot(xlabel="Distance (m)", ylabel="Depth (m)", aspect=1)
mesh = model.layers[0].mesh
image = axes.tripcolor(*mesh.nodes.T, mesh.triangles, model.parameters, shading="gouraud")
for path, status in zip(fan.path, fan.status, strict=True):
    axes.plot(*path.T, color="white" if status == jt.Status.OK else "red", linewidth=0.7)
axes.set(xlim=(0, 100), ylim=(40, 0))
figure.colorbar(image, label="Velocity (m/s)", shrink=0.8)

angle = np.radians(12)
ray = jt.trace_rays(model, source, angle)
pick = jt.Picks(source, ray.end)
change = model.parameters * np.random.default_rng(0).normal(0, 0.01, len(mesh.nodes))

analytic = jt.frechet(model, pick).mv(change)[0]

_, moved = jax.jvp(
    lambda m: jt.trace_rays(model.with_parameters(m), source, angle)[:2],
    (model.parameters,),
    (change,),
)
automatic = moved[0] - ray.slowness @ moved[1]

up, down = (model.with_parameters(model.parameters + h * change) for h in (1e-4, -1e-4))
numeric = (jt.traveltimes(up, pick) - jt.traveltimes(down, pick))[0] / 2e-4

if __name__ == "__main__":
    figure.savefig("fan.png", dpi=110)
    print(f"{analytic:.9e} {automatic:.9e} {numeric:.9e}")
