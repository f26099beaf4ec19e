// One sweep of the mixing method over the rows of a factor.
#pragma once

#include "sparse.h"

namespace kernels {

inline void sweep(const Sparse& matrix, const Array& classes, const Array& shifts, const Array& floors,
                  const Array& factor, const Array& out, int threads) {
    with_type(factor, [&](auto number) {
        using T = decltype(number);
        const Index size = factor.rows, columns = factor.columns;
        const Pattern whole = matrix.pattern(size);
        require(whole.rows == size, "the matrix of a sweep must be square");
        const int32_t* ends = classes.as<int32_t>(classes.rows);
        const T* shift = shifts.as<T>(size);
        const T* floor = floors.as<T>(size);
        T* vectors = factor.as<T>(size, columns);
        T* divisor = out.as<T>(size);
        const Gather<T> shared(whole, matrix.data<T>(), vectors, columns);
        for (Index c = 0; c + 1 < classes.rows; ++c) {
            require(0 <= ends[c] && ends[c] <= ends[c + 1] && ends[c + 1] <= size,
                    "the classes must rise, within the rows");
            Pattern part = whole;
            part.pointers += ends[c];
            part.rows = ends[c + 1] - ends[c];
            sum_of_rows(part, columns * sizeof(T), threads, [&](auto bytes, Index first, Index last) INLINED {
                const Gather<T> gather = shared;
                // No row of a class reads another, so each may hold its gradient until its length is known.
                for (Index row = ends[c] + first; row < ends[c] + last; ++row) {
                    T* place = vectors + row * gather.columns;
                    T squares = 0;
                    by_strips<T, bytes>(0, gather.columns, [&](auto sum, Index column) INLINED {
                        sum.add(shift[row], decltype(sum)(place + column));
                        gather.add(sum, whole.pointers[row], whole.pointers[row + 1], column);
                        squares += sum.dot(sum);
                        sum.store(place + column);
                    });
                    divisor[row] = std::max(std::sqrt(squares), floor[row]);
                    const T reciprocal = 1 / divisor[row];
                    by_strips<T, bytes>(0, gather.columns, [&](auto sum, Index column) INLINED {
                        sum.add(reciprocal, decltype(sum)(place + column));
                        sum.store(place + column);
                    });
                }
                return 0.0;
            });
        }
    });
}

}  // namespace kernels
