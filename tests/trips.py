"""Counting the trips that a function makes through its loops. A GPU waits for the host at each."""

from collections import Counter
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Literal


def count_trips(function, *arguments):
    """Run `function`, and return its trips by the place of each loop in the source.

    A branch counts as a trip, and a loop that is unrolled counts for none.
    """
    closed, places = jax.make_jaxpr(function)(*arguments), {}

    def run(*leaves):
        counts = jax.new_ref(jnp.zeros(1024, int))

        def trip(equation):
            frames = (f for f in equation.source_info.traceback.frames if "jaxtomo/" in f.file_name)
            place = next((f for f in frames if "runtime/" not in f.file_name), None)
            name = place and f"{place.file_name.rpartition('jaxtomo/')[2]}:{place.line_num}"
            counts[places.setdefault(name, len(places))] += 1

        return _evaluate(trip, closed, *leaves), counts[...]

    counts = np.asarray(jax.jit(run)(*jax.tree.leaves(arguments))[1])
    return Counter({name: int(counts[index]) for name, index in places.items()})


def _evaluate(trip, closed, *arguments):
    jaxpr = closed.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *arguments], strict=True))

    def read(variables):
        return [one.val if isinstance(one, Literal) else values[one] for one in variables]

    for equation in jaxpr.eqns:
        found = _apply(trip, equation, read(equation.invars))
        values.update(zip(equation.outvars, found, strict=True))
    return [jnp.asarray(value) for value in read(jaxpr.outvars)]


def _apply(trip, equation, inputs):
    primitive, given, inner = equation.primitive, equation.params, partial(_evaluate, trip)
    if primitive.name == "while":
        tests, fixed = given["cond_nconsts"], given["cond_nconsts"] + given["body_nconsts"]

        def test(state):
            return inner(given["cond_jaxpr"], *inputs[:tests], *state)[0]

        def body(state):  # A vmapped loop has a test for each item.
            trip(equation)
            going, new = test(state), inner(given["body_jaxpr"], *inputs[tests:fixed], *state)
            return [jnp.where(going.T, a.T, b.T).T for a, b in zip(new, state, strict=True)]

        return lax.while_loop(
            lambda state: test(state).any(), body, [*map(jnp.asarray, inputs[fixed:])]
        )
    if primitive.name == "cond":
        trip(equation)
        return lax.switch(
            inputs[0], [partial(inner, one) for one in given["branches"]], *inputs[1:]
        )
    if primitive.name == "scan":
        return _scan(trip, equation, inputs)
    for name in "jaxpr", "call", "call_jaxpr":
        if hasattr(given.get(name), "consts"):
            return inner(given[name], *inputs)
    found = primitive.bind(*inputs, **given)
    return found if primitive.multiple_results else [found]


def _scan(trip, equation, inputs):
    given = equation.params
    body, length = given["jaxpr"], given["length"]
    # What is scanned over has one axis more outside the body than within it.
    sliced = [
        a.aval.ndim > b.aval.ndim for a, b in zip(equation.invars, body.jaxpr.invars, strict=True)
    ]
    carried = sum(
        a.aval.ndim == b.aval.ndim
        for a, b in zip(equation.outvars, body.jaxpr.outvars, strict=True)
    )
    first = len(inputs) - sum(sliced)

    def step(state, items):
        if 0 < given["unroll"] < length:
            trip(equation)
        found = _evaluate(trip, body, *inputs[: first - carried], *state, *items)
        return found[:carried], found[carried:]

    state, outputs = lax.scan(
        step, inputs[first - carried : first], inputs[first:], length, given["reverse"]
    )
    return [*state, *outputs]
