// Single passes over tall dense blocks.
#pragma once

#include <vector>

#include "arrays.h"
#include "pool.h"

namespace kernels {

// Lines that are only streamed come from further away than those that a product gathers again and again.
inline double streamed(double bytes) { return 1.5 * bytes / LINE; }

// Narrow sums are added to a wide one after this many terms, which bounds their rounding.
constexpr Index RUN = 1024;

template <class T, int Bytes, class Left>
INLINE double dot_of(const Left* left, const T* right, Index length) {
    using Sum = Strip<T, 4 * Bytes / sizeof(T), Bytes>;
    double total = 0;
    Index at = 0;
    while (at + Sum::width <= length) {
        Sum sum;
        for (const Index end = std::min(length, at + RUN); at + Sum::width <= end; at += Sum::width)
            sum.add_products(Sum(left + at), Sum(right + at));
        total += sum.sum();
    }
    for (; at < length; ++at) total += static_cast<double>(left[at]) * right[at];
    return total;
}

inline double dot(const Array& left, const Array& right, int threads) {
    double total = 0;
    with_type(left, [&](auto number) {
        using T = decltype(number);
        const T* x = left.as<T>(left.rows, left.columns);
        const T* y = right.as<T>(left.rows, left.columns);
        const double work = streamed(2 * left.size() * sizeof(T));
        total = sum_of_spans(left.size(), work, threads, [&](auto bytes, Index first, Index last) INLINED {
            return dot_of<T, bytes>(x + first, y + first, last - first);
        });
    });
    return total;
}

inline void combine(double a, const Array& left, double b, const Array& right, const Array& out,
                    int threads) {
    with_type(out, [&](auto number) {
        using T = decltype(number);
        const T* x = left.as<T>(out.rows, out.columns);
        const T* y = right.as<T>(out.rows, out.columns);
        T* z = out.as<T>(out.rows, out.columns);
        const double work = streamed(3 * out.size() * sizeof(T));
        sum_of_spans(out.size(), work, threads, [&](auto bytes, Index first, Index last) INLINED {
            by_strips<T, bytes>(first, last, [=](auto sum, Index at) INLINED {
                sum.add(a, decltype(sum)(x + at));
                sum.add(b, decltype(sum)(y + at));
                sum.store(z + at);
            });
            return 0.0;
        });
    });
}

inline void multiply_add(double a, const Array& left, const Array& right, double b, const Array& added,
                         const Array& out, int threads) {
    const double* x = left.as<double>(out.rows);
    const double* y = right.as<double>(out.rows);
    const double* z = added.as<double>(out.rows);
    double* result = out.as<double>(out.rows);
    sum_of_spans(out.rows, streamed(4 * out.rows * sizeof(double)), threads,
                 [&](auto bytes, Index first, Index last) INLINED {
                     by_strips<double, bytes>(first, last, [=](auto sum, Index at) INLINED {
                         using Part = decltype(sum);
                         sum.add_products(Part(x + at), Part(y + at));
                         sum.scale(a);
                         if (b) sum.add(b, Part(z + at));
                         sum.store(result + at);
                     });
                     return 0.0;
                 });
}

template <class From, class To>
void scale_rows_of(const Array& block, const Array& scales, const Array& out, int threads) {
    const Index rows = block.rows, columns = block.columns;
    const From* from = block.strided<From>(rows, columns);
    const double* scale = scales.as<double>(rows);
    To* to = out.strided<To>(rows, columns);
    using Wide = decltype(From{} * To{});
    const double work = rows + streamed(2 * block.size() * sizeof(Wide));
    const Index from_stride = block.stride, to_stride = out.stride;
    sum_of_spans(rows, work, threads, [=](auto bytes, Index first, Index last) INLINED {
        by_rows_and_strips<Wide, bytes>(
            first, last, columns, [=](auto zero, Index row, Index column) INLINED {
                using Part = decltype(zero);
                const Index ahead =
                    std::min(row + 24, rows - 1);  // a few columns of a wide block are far apart
                Part::prefetch(from + ahead * from_stride + column);
                Part::prefetch(to + ahead * to_stride + column);
                Part part(from + row * from_stride + column);
                part.scale(scale[row]);
                part.store(to + row * to_stride + column);
            });
        return 0.0;
    });
}

inline void scale_rows(const Array& block, const Array& scales, const Array& out, int threads) {
    with_type(block, [&](auto from) {
        with_type(out,
                  [&](auto to) { scale_rows_of<decltype(from), decltype(to)>(block, scales, out, threads); });
    });
}

inline void along(const Array& basis, const Array& block, const Array& out, int threads) {
    with_types(basis, block, [&](auto stored, auto number) {
        using T = decltype(number);
        const Index count = basis.rows, rows = block.rows, columns = block.columns, size = count * columns;
        const auto* directions = basis.as<decltype(stored)>(count, rows);
        const T* from = block.as<T>(rows, columns);
        double* total = out.as<double>(count, columns);
        const Index span = std::max<Index>(RUN, rows / pieces_for(streamed(size * rows * sizeof(stored))));
        const Index pieces = (rows + span - 1) / span;
        std::vector<double> partial(pieces * size);
        sum_of_pieces(pieces, threads, [&](auto bytes, Index piece) INLINED {
            const Index first = piece * span, last = std::min(rows, first + span);
            for (Index k = 0; k < count; ++k) {
                const auto* direction = directions + k * rows;
                double* sums = partial.data() + piece * size + k * columns;
                if (columns == 1) {
                    *sums = dot_of<T, bytes>(direction + first, from + first, last - first);
                    continue;
                }
                for (Index start = first; start < last; start += RUN / 16)
                    by_strips<T, bytes>(0, columns, [&](auto sum, Index column) INLINED {
                        for (Index row = start; row < std::min(last, start + RUN / 16); ++row)
                            sum.add(direction[row], decltype(sum)(from + row * columns + column));
                        T found[sum.width];
                        sum.store(found);
                        for (int lane = 0; lane < sum.width; ++lane) sums[column + lane] += found[lane];
                    });
            }
            return 0.0;
        });
        std::fill_n(total, size, 0.0);
        for (Index piece = 0; piece < pieces; ++piece)
            for (Index at = 0; at < size; ++at) total[at] += partial[piece * size + at];
    });
}

inline void add_outer(const Array& basis, const Array& weights, const Array& block, int threads) {
    with_types(basis, block, [&](auto stored, auto number) {
        using T = decltype(number);
        const Index count = basis.rows, rows = block.rows, columns = block.columns;
        const auto* directions = basis.as<decltype(stored)>(count, rows);
        const T* weight = weights.as<T>(count, columns);
        T* to = block.as<T>(rows, columns);
        const double work = streamed((count + 1) * block.size() * sizeof(stored));
        sum_of_spans(rows, work, threads, [&](auto bytes, Index first, Index last) INLINED {
            if (columns == 1) {
                by_strips<T, bytes>(first, last, [=](auto zero, Index row) INLINED {
                    decltype(zero) sum(to + row);
                    for (Index k = 0; k < count; ++k)
                        sum.add(weight[k], decltype(zero)(directions + k * rows + row));
                    sum.store(to + row);
                });
                return 0.0;
            }
            by_strips<T, bytes>(0, columns, [=](auto zero, Index column) INLINED {
                for (Index row = first; row < last; ++row) {
                    decltype(zero) sum(to + row * columns + column);
                    for (Index k = 0; k < count; ++k)
                        sum.add(directions[k * rows + row], decltype(zero)(weight + k * columns + column));
                    sum.store(to + row * columns + column);
                }
            });
            return 0.0;
        });
    });
}

}  // namespace kernels
