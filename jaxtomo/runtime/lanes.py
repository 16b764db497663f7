"""A `while_loop` whose lanes under `jax.vmap` take up new items as they finish old ones.

A plain vmapped loop gives each item a lane, and all of them wait for the slowest. Here the items of
a block queue for fewer lanes, so that lanes are idle only once the queue is empty.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, PyTree

from jaxtomo.runtime.blocks import block_size, on_cpu
from jaxtomo.runtime.lockstep import anywhere, stored

FEWEST_LANES = 128
"""The width of a TPU's vector registers. Fewer lanes would take no less time."""
_IDLE_SHARE = 1 / 32
"""With no more lanes than this share of a full block, a GPU spends its time on waiting."""

Test = Callable[[Any], Bool[Array, ""]]


def queued_loop(unfinished: Test, step: Callable[[Any], Any], state: Any, per_lane: int = 8) -> Any:
    """Compute `lax.while_loop(unfinished, step, state)`, with a lane for `per_lane` items.

    The lanes are kept busy if no item takes many more than `per_lane` times the mean steps.
    The first items of a block go first, so put the costliest there.
    """
    if on_cpu():
        return lax.while_loop(unfinished, step, state)
    state = jax.tree.map(jnp.asarray, state)
    # What the functions close over may differ between items, so it must become an argument.
    functions = tuple(eqx.filter_closure_convert(one, state) for one in (unfinished, step))
    arrays, rest = eqx.partition(functions, eqx.is_array)

    @jax.custom_batching.custom_vmap
    def loop(arrays: PyTree, state: PyTree) -> PyTree:
        return lax.while_loop(*_functions(arrays, rest), state)

    loop.def_vmap(partial(_queue, rest, max(1 / per_lane, _IDLE_SHARE * block_size())))
    return loop(arrays, state)


def bounded_loop(unfinished: Test, step: Callable[[Any], Any], state: Any, *, steps: int) -> Any:
    """Compute `lax.while_loop(unfinished, step, state)`, but stop after so many `steps`."""
    return lax.while_loop(
        lambda carry: unfinished(carry[1]) & (carry[0] < steps),
        lambda carry: (carry[0] + 1, step(carry[1])),
        (jnp.int32(0), state),
    )[1]


def _functions(arrays: PyTree, rest: PyTree) -> tuple[Test, Callable]:
    """Put a loop's test and step together again, as functions that JAX can hash."""
    unfinished, step = eqx.combine(arrays, rest)
    return partial(unfinished), partial(step)


def _queue(
    rest: PyTree, share: float, count: int, is_batched: list, arrays: PyTree, states: PyTree
) -> tuple[PyTree, PyTree]:
    """Run the loops of `count` items on that `share` of as many lanes.

    `arrays` and `rest` make up their test and their step.
    """
    width = max(int(count * share), FEWEST_LANES)
    states = jax.tree.map(
        lambda leaf, flag: leaf if flag else jnp.broadcast_to(leaf, (count, *jnp.shape(leaf))),
        states,
        is_batched[1],
    )

    def each(function: Callable[[Test, Callable, PyTree], Any], *arguments: PyTree) -> Any:
        axes = jax.tree.map(lambda flag: 0 if flag else None, is_batched[0])
        mapped = jax.vmap(lambda own, state: function(*_functions(own, rest), state), (axes, 0))
        return mapped(*arguments)

    def advance(unfinished: Test, step: Callable, state: PyTree) -> tuple[PyTree, Array]:
        state = step(state)
        return state, unfinished(state)

    def one_turn(pool: tuple[PyTree, Array]) -> tuple[PyTree, Array]:
        chosen = jnp.flatnonzero(pool[1], size=width, fill_value=count)
        # A lane with nothing to do repeats the first, and so cannot delay the others.
        read = jnp.where(chosen < count, chosen, chosen[0] % count)
        own = jax.tree.map(
            lambda a, flag: jnp.asarray(a)[read] if flag else a, arrays, is_batched[0]
        )
        found = each(advance, own, stored(jax.tree.map(lambda leaf: leaf[read], pool[0])))
        return jax.tree.map(lambda old, new: old.at[chosen].set(new, mode="drop"), pool, found)

    if width >= count:
        states = each(lax.while_loop, arrays, states)
    else:
        waiting = each(lambda unfinished, _, state: unfinished(state), arrays, states)
        pool = states, waiting
        states = lax.while_loop(lambda pool: anywhere(pool[1].any()), one_turn, pool)[0]
    return states, jax.tree.map(lambda _: True, states)
