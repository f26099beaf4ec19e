# cython: language_level=3, binding=False, auto_pickle=False
# distutils: language = c++
"""The compiled kernels. `plain.py` has the same functions, and says what each one computes.

This file only hands over arrays and releases the GIL. The headers beside it check them, and hold the loops.
"""

import sys

from cpython.buffer cimport PyBUF_RECORDS, PyBUF_RECORDS_RO, PyBuffer_Release, PyObject_GetBuffer
from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libcpp.utility cimport pair

cdef extern from "arrays.h" namespace "kernels":
    int vector_bytes
    int widest_vector()

    cdef struct Array:
        void* data
        Py_ssize_t rows, columns, stride
        char kind

    cdef struct Sparse:
        Array pointers, indices, values

cdef extern from "sparse.h" nogil:
    void _product "kernels::product"(Sparse, Array, Array, bint, int) except +
    void _scores "kernels::scores"(Sparse, Array, Array, bint, int) except +
    void _rescale "kernels::rescale"(Sparse, Array, Array, Array, int) except +
    void _add_transposed_product "kernels::add_transposed_product"(Sparse, Array, Array) except +
    void _take_rows "kernels::take_rows"(Sparse, Array, Sparse, int) except +
    void _transpose "kernels::transpose"(Sparse, Sparse) except +

cdef extern from "dense.h" nogil:
    double _dot "kernels::dot"(Array, Array, int) except +
    void _combine "kernels::combine"(double, Array, double, Array, Array, int) except +
    void _multiply_add "kernels::multiply_add"(double, Array, Array, double, Array, Array, int) except +
    void _scale_rows "kernels::scale_rows"(Array, Array, Array, int) except +
    void _along "kernels::along"(Array, Array, Array, int) except +
    void _add_outer "kernels::add_outer"(Array, Array, Array, int) except +

cdef extern from "relaxation.h" nogil:
    cdef struct Splitting "kernels::Splitting":
        Sparse lower, upper
        Array centre

    cdef struct Panels "kernels::Panels":
        Array solution, residual, direction, start, step, image

    pair[double, double] _relaxed_start "kernels::relaxed_start"(Splitting, Array, Panels, bint) except +
    pair[double, double] _relaxed_step "kernels::relaxed_step"(
        Splitting, Array, Panels, float, double
    ) except +

cdef extern from "sweep.h" nogil:
    void _sweep "kernels::sweep"(Sparse, Array, Array, Array, Array, Array, int) except +

cdef extern from "flips.h" nogil:
    void _anneal "kernels::anneal"(Sparse, Array, Array, Array, Array) except +
    void _tabu "kernels::tabu"(Sparse, Array, Array, double, Array, Array) except +

cdef extern from "ordering.h" nogil:
    void _colour "kernels::colour"(Array, Array, Array) except +
    Py_ssize_t _breadth_first "kernels::breadth_first"(Array, Array, Array, Array, Array) except +
    double _minimum_degree "kernels::minimum_degree"(Array, Array, Array, double, Array) except +

cdef extern from "factor.h" nogil:
    ctypedef void* Gemm "kernels::Gemm"

    cdef cppclass _Factor "kernels::Factor":
        _Factor(Array, Array, Array) except +
        double entries()
        double work()
        void update(Array, Array, Gemm, int) except +
        void solve(Array, Array, int) except +
        void root_times(Array, Array, int) except +
        void magnitudes(Array, Array) except +

cdef bytes _NATIVE_ORDER = b"@=<" if sys.byteorder == "little" else b"@=>"

_INSTRUCTIONS = {16: "baseline", 32: "avx2", 64: "avx512"}


def instructions():
    """Name the vector instructions in use."""
    return _INSTRUCTIONS[vector_bytes]


def restrict(name):
    """Use no wider instructions than those named. Call it while no kernel runs."""
    global vector_bytes
    widths = {known: width for width, known in _INSTRUCTIONS.items()}
    vector_bytes = min(widths[name], widest_vector())


cdef Array _array(object array, int flags) except *:
    """Describe an array. The caller's reference keeps its memory in place."""
    cdef Py_buffer view
    cdef Array found
    cdef char* code
    PyObject_GetBuffer(array, &view, flags)
    try:
        code = view.format + (view.format[0] in _NATIVE_ORDER)
        found.kind = code[0] if code[0] and not code[1] else 0
        if found.kind == b"l" and view.itemsize == 4:
            found.kind = b"i"
        if found.kind not in b"ifd" or view.ndim not in (1, 2):
            raise ValueError("an array must be a vector or a block, of int32, float32 or float64")
        found.data = view.buf
        found.rows = view.shape[0]
        found.columns = found.stride = view.shape[1] if view.ndim == 2 else 1
        if <size_t>view.buf % view.itemsize or view.strides[0] % view.itemsize:
            raise ValueError("an array must be aligned")
        if view.len and found.rows > 1:
            found.stride = view.strides[0] // view.itemsize
        has_gaps = found.columns > 1 and view.strides[1] != view.itemsize
        if view.len and (has_gaps or found.stride < found.columns):
            raise ValueError("an array must be stored by rows")
        return found
    finally:
        PyBuffer_Release(&view)


cdef Array _in(object array) except *:
    return _array(array, PyBUF_RECORDS_RO)


cdef Array _out(object array) except *:
    return _array(array, PyBUF_RECORDS)


cdef Sparse _sparse(tuple matrix, int flags=PyBUF_RECORDS_RO) except *:
    pointers, indices, values = matrix
    return Sparse(_array(pointers, flags), _array(indices, flags), _array(values, flags))


def product(matrix, block, out, bint adding, int threads):
    cdef Sparse a = _sparse(matrix)
    cdef Array x = _in(block), y = _out(out)
    with nogil:
        _product(a, x, y, adding, threads)


def scores(matrix, block, out, bint squared, int threads):
    cdef Sparse a = _sparse(matrix)
    cdef Array x = _in(block), y = _out(out)
    with nogil:
        _scores(a, x, y, squared, threads)


def rescale(matrix, left, right, out, int threads):
    cdef Sparse a = _sparse(matrix)
    cdef Array of_rows = _in(left), of_columns = _in(right), values = _out(out)
    with nogil:
        _rescale(a, of_rows, of_columns, values, threads)


def add_transposed_product(matrix, vector, out):
    cdef Sparse a = _sparse(matrix)
    cdef Array x = _in(vector), y = _out(out)
    with nogil:
        _add_transposed_product(a, x, y)


def take_rows(matrix, rows, out, int threads):
    cdef Sparse a = _sparse(matrix), taken = _sparse(out, PyBUF_RECORDS)
    cdef Array chosen = _in(rows)
    with nogil:
        _take_rows(a, chosen, taken, threads)


def transpose(matrix, out):
    cdef Sparse a = _sparse(matrix), turned = _sparse(out, PyBUF_RECORDS)
    with nogil:
        _transpose(a, turned)


def dot(left, right, int threads):
    cdef Array x = _in(left), y = _in(right)
    with nogil:
        total = _dot(x, y, threads)
    return total


def combine(double a, left, double b, right, out, int threads):
    cdef Array x = _in(left), y = _in(right), z = _out(out)
    with nogil:
        _combine(a, x, b, y, z, threads)


def multiply_add(double a, left, right, double b, added, out, int threads):
    cdef Array x = _in(left), y = _in(right), z = _in(added), result = _out(out)
    with nogil:
        _multiply_add(a, x, y, b, z, result, threads)


def scale_rows(block, scales, out, int threads):
    cdef Array x = _in(block), factors = _in(scales), y = _out(out)
    with nogil:
        _scale_rows(x, factors, y, threads)


def along(basis, block, out, int threads):
    cdef Array q = _in(basis), x = _in(block), y = _out(out)
    with nogil:
        _along(q, x, y, threads)


def add_outer(basis, weights, block, int threads):
    cdef Array q = _in(basis), w = _in(weights), x = _out(block)
    with nogil:
        _add_outer(q, w, x, threads)


cdef Splitting _splitting(tuple matrix) except *:
    lower, upper, centre = matrix
    return Splitting(_sparse(lower), _sparse(upper), _in(centre))


cdef Panels _panels(tuple panels) except *:
    solution, residual, direction, start, step, image = panels
    return Panels(_out(solution), _out(residual), _out(direction), _out(start), _out(step), _out(image))


def relaxed_start(matrix, off, panels, bint guessed):
    cdef Splitting a = _splitting(matrix)
    cdef Array basis = _in(off)
    cdef Panels state = _panels(panels)
    with nogil:
        found = _relaxed_start(a, basis, state, guessed)
    return found.first, found.second


def relaxed_step(matrix, off, panels, float kept, double norm):
    cdef Splitting a = _splitting(matrix)
    cdef Array basis = _in(off)
    cdef Panels state = _panels(panels)
    with nogil:
        found = _relaxed_step(a, basis, state, kept, norm)
    return found.first, found.second


def sweep(matrix, classes, shifts, floors, factor, out, int threads):
    cdef Sparse a = _sparse(matrix)
    cdef Array ends = _in(classes), shift = _in(shifts), floor = _in(floors), v = _out(factor), y = _out(out)
    with nogil:
        _sweep(a, ends, shift, floor, v, y, threads)


def anneal(matrix, temperatures, noise, offsets, signs):
    cdef Sparse a = _sparse(matrix)
    cdef Array schedule = _in(temperatures), draws = _in(noise), starts = _in(offsets), sides = _out(signs)
    with nogil:
        _anneal(a, schedule, draws, starts, sides)


def tabu(matrix, tenures, firsts, double tolerance, signs, out):
    cdef Sparse a = _sparse(matrix)
    cdef Array waits = _in(tenures), starts = _in(firsts), sides = _out(signs), best = _out(out)
    with nogil:
        _tabu(a, waits, starts, tolerance, sides, best)


def colour(pointers, indices, out):
    cdef Array starts = _in(pointers), places = _in(indices), colours = _out(out)
    with nogil:
        _colour(starts, places, colours)


def breadth_first(pointers, indices, seeds, levels, out):
    cdef Array starts = _in(pointers), places = _in(indices), roots = _in(seeds)
    cdef Array distances = _out(levels), queue = _out(out)
    with nogil:
        reached = _breadth_first(starts, places, roots, distances, queue)
    return reached


def minimum_degree(pointers, indices, stages, double budget, out):
    cdef Array starts = _in(pointers), places = _in(indices), stage = _in(stages), order = _out(out)
    with nogil:
        work = _minimum_degree(starts, places, stage, budget, order)
    return work


cdef Gemm _gemm() except? NULL:
    """Return scipy's `dgemm`, unless it counts in another type than `int`."""
    from scipy import LowLevelCallable
    from scipy.linalg import cython_blas

    gemm = LowLevelCallable.from_cython(cython_blas, "dgemm")
    if not gemm.signature.startswith("void (char *, char *, int *, int *, int *,"):
        return NULL
    return <Gemm>PyCapsule_GetPointer(gemm.function, PyCapsule_GetName(gemm.function))


cdef class Factor:
    cdef _Factor* factor
    cdef readonly double entries, work

    def __cinit__(self, pointers, indices, order):
        cdef Array starts = _in(pointers), places = _in(indices), rows = _in(order)
        with nogil:
            self.factor = new _Factor(starts, places, rows)
        self.entries = self.factor.entries()
        self.work = self.factor.work()

    def __dealloc__(self):
        del self.factor

    def update(self, values, pivots, bint on_blas, int threads):
        cdef Array a = _in(values), d = _out(pivots)
        cdef Gemm gemm = _gemm() if on_blas else NULL
        with nogil:
            self.factor.update(a, d, gemm, threads)

    def solve(self, right, out, int threads):
        cdef Array b = _in(right), x = _out(out)
        with nogil:
            self.factor.solve(b, x, threads)

    def root_times(self, block, out, int threads):
        cdef Array x = _in(block), y = _out(out)
        with nogil:
            self.factor.root_times(x, y, threads)

    def magnitudes(self, sums, counts, residuals):
        cdef Array sizes = _out(sums), terms = _out(counts)
        with nogil:
            self.factor.magnitudes(sizes, terms)
        residuals[:] = 0
