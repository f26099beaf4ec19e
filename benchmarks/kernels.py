"""Each compiled kernel beside its plain version and the machine's limits: python -m benchmarks.kernels."""

import argparse
import math
import time
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

from benchmarks import graphs
from benchmarks.tables import ROOT, figure, hardware, markdown, rewrite_section
from sdpcli.kernels import are_compiled, loops, plain
from sdpcli.kernels.dense import new_block
from sdpcli.kernels.ordering import fill_reducing_order, from_far_ends, greedy_colours
from sdpcli.kernels.sparse import narrowed, rows_of
from sdpcli.kernels.threads import available_cores

PAGE = ROOT / "docs" / "kernels.md"
COLUMNS = 16


def seconds(call, patience=0.25):
    """The best of at least two calls."""
    times = []
    while len(times) < 2 or sum(times) < patience:
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return min(times)


def block(*shape, dtype=np.float32):
    found = new_block(shape, dtype)
    found[:] = np.random.default_rng(0).standard_normal(shape)
    return found


def shifted_laplacian(edges):
    return narrowed(edges.T @ edges + 0.01 * sp.eye_array(edges.shape[1])).sorted_indices()


def size_of(*arrays):
    return sum(size_of(*each) if isinstance(each, tuple) else each.nbytes for each in arrays)


def passes(vertices):
    """Yield a name, a call that takes the loops and the threads, and the bytes of its arrays."""
    edges = graphs.neighbours(vertices, 8, seed=0)
    edges = narrowed(edges[:, from_far_ends(shifted_laplacian(edges)).order])
    matrix, count = shifted_laplacian(edges), edges.shape[0]
    single, double, ends = rows_of(matrix, np.float32), rows_of(matrix, float), rows_of(edges, np.float32)
    x, y, each = block(vertices, COLUMNS), block(vertices, COLUMNS), np.ones(count)
    u, v, ones = np.ones((3, vertices))
    a, b, history = np.ones(count), np.ones(count), block(10, count)
    taken, chosen = tuple(part.copy() for part in double), np.arange(vertices, dtype=np.int32)
    values, weights = single[2].copy(), np.zeros(10)
    yield "product, a vector", lambda k, t: k.product(double, u, v, False, t), size_of(double, u, v)
    yield "product, a block", lambda k, t: k.product(single, x, y, False, t), size_of(single, x, y)
    yield "scores of edges", lambda k, t: k.scores(ends, x, each, True, t), size_of(ends, x, each)
    yield "rescale", lambda k, t: k.rescale(double, u, u, values, t), size_of(double, values)
    yield "add_transposed_product", lambda k, t: k.add_transposed_product(double, u, v), size_of(double, u, v)
    yield "take_rows", lambda k, t: k.take_rows(double, chosen, taken, t), size_of(double, taken)
    yield "transpose", lambda k, t: k.transpose(double, taken), size_of(double, taken)
    yield "dot", lambda k, t: k.dot(x, y, t), size_of(x, y)
    yield "combine", lambda k, t: k.combine(1.0, x, 0.5, y, y, t), size_of(x, y)
    yield "multiply_add", lambda k, t: k.multiply_add(1.0, a, a, 0.5, b, b, t), size_of(a, b)
    yield "scale_rows", lambda k, t: k.scale_rows(x, ones, y, t), size_of(x, y)
    yield "along, 10 rows", lambda k, t: k.along(history, a, np.empty(10), t), size_of(history, a)
    yield "add_outer, 10 rows", lambda k, t: k.add_outer(history, weights, a, t), size_of(history, a)

    unit = matrix * (scales := matrix.diagonal() ** -0.5) * scales[:, None]
    triangles = (rows_of(narrowed(part), np.float32) for part in (sp.tril(unit, -1), sp.triu(unit, 1)))
    splitting, panels = (*triangles, np.full(vertices, -1, np.float32)), tuple(block(6, vertices, COLUMNS))
    state = splitting, np.empty((0, vertices), np.float32), panels
    yield "relaxed_step", lambda k, t: k.relaxed_step(*state, 0.0, 1.0), size_of(splitting, panels[1:])

    coupling = narrowed(sp.diags_array(matrix.diagonal()) - matrix)
    order = np.argsort(colours := greedy_colours(coupling), kind="stable")
    swept = rows_of(narrowed(coupling[order][:, order]), np.float32)
    classes = np.r_[0, np.cumsum(np.bincount(colours))].astype(np.int32)
    shifts, divisors = np.ones((2, vertices), np.float32)
    yield "sweep", lambda k, t: k.sweep(swept, classes, shifts, shifts, x, divisors, t), size_of(swept, x)

    weights, rng = rows_of(narrowed(coupling[order][:, order]), float), np.random.default_rng(0)
    start, noise = rng.choice([-1.0, 1.0], vertices), rng.standard_exponential(2 * vertices)
    tenures, offsets, best = np.full(100, 10.0), np.zeros(100, np.int32), np.empty(vertices)
    heat = np.full(10, abs(weights[2]).mean())
    yield "anneal, 10 sweeps", lambda k, t: k.anneal(weights, heat, noise, offsets[:10], start.copy()), None
    yield "tabu, 100 steps", lambda k, t: k.tabu(weights, tenures, offsets, 0.0, start.copy(), best), None

    pattern, stages, out = double[:2], 0 * chosen, np.empty((2, vertices), np.int32)
    yield "colour", lambda k, t: k.colour(*pattern, out[0]), None
    yield "breadth_first", lambda k, t: k.breadth_first(*pattern, chosen, *out), None
    yield "minimum_degree", lambda k, t: k.minimum_degree(*pattern, stages, math.inf, out[0]), None


def factor_rows(name, edges, bandwidth, rate):
    matrix = shifted_laplacian(edges)
    order, size = fill_reducing_order(matrix, math.inf), matrix.shape[0]
    factors = {each: each.Factor(matrix.indptr, matrix.indices, order) for each in (loops, plain)}
    pivots, right, out = np.empty(size), block(size, COLUMNS), block(size, COLUMNS)
    times = timed(lambda k, t: factors[k].update(matrix.data, pivots, True, t))
    yield row(f"factor, {name}", times, f"{factors[loops].work / times[1] / rate:.0%} of BLAS")
    times, moved = (
        timed(lambda k, t: factors[k].solve(right, out, t)),
        8 * factors[loops].entries + 2 * out.nbytes,
    )
    yield row(f"solve, {name}", times, f"{moved / times[1] / bandwidth:.0%} of memory")


def timed(call):
    return [
        seconds(lambda given=given: call(*given))
        for given in ((plain, 1), (loops, 1), (loops, available_cores()))
    ]


def row(name, times, share):
    return [name, *(figure(1e3 * each) for each in times), figure(times[0] / times[1]), share]


def machine():
    """Return the bytes that one thread reads from memory in a second, and the operations of its BLAS."""
    long, square = np.ones(1 << 25), np.ones((1000, 1000))
    return long.nbytes / seconds(lambda: long @ long), 2e9 / seconds(lambda: square @ square)


def main(words=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--vertices", type=int, default=30_000)
    parser.add_argument("--page", type=Path, default=PAGE, help="the page whose table is rewritten")
    arguments = parser.parse_args(words)
    if not are_compiled():
        parser.error("the kernels are not compiled, so there is nothing to compare")
    vertices, rows = arguments.vertices, []
    with threadpool_limits(1):
        bandwidth, rate = machine()
        for name, call, moved in passes(vertices):
            times = timed(call)
            rows.append(row(name, times, f"{moved / times[1] / bandwidth:.0%} of memory" if moved else "-"))
        rows += factor_rows("mesh", graphs.neighbours(vertices, 8, seed=0), bandwidth, rate)
        rows += factor_rows("cube", graphs.lattice(*[round(vertices ** (1 / 3))] * 3), bandwidth, rate)
    header = ["kernel", "plain", "compiled", f"on {available_cores()} threads", "plain over compiled", "rate"]
    text = (
        f"{markdown(header, rows)}\n\nMilliseconds for {vertices:,} vertices and {COLUMNS} columns, "
        f"with {loops.instructions()}, on {hardware()}.\nOne thread reads {bandwidth / 1e9:.0f} GB/s from "
        f"memory, and its BLAS does {rate / 1e9:.0f} GFLOP/s. `rate` is that of one thread, counting each\n"
        "array once. Arrays that stay in cache can exceed 100%."
    )
    rewrite_section(arguments.page, "kernels", text)
    print(text)


if __name__ == "__main__":
    main()
