// Products of a matrix in compressed rows with a block of columns, and moves of its entries.
#pragma once

#include <cmath>
#include <vector>

#include "arrays.h"
#include "pool.h"

namespace kernels {

// A row of a block is fetched so many entries before it is used: about as many lines as memory can have under
// way.
template <class Stored, int Width> constexpr Index AHEAD = Width * sizeof(Stored) <= LINE ? 48 : 16;

// A matrix, and the block that it multiplies. Sums are taken in the matrix's type.
template <class T, class Stored = T> struct Gather {
    const int32_t* indices;
    const T* values;
    Index last_entry;
    const Stored* block;
    Index columns;

    Gather(const Pattern& pattern, const T* values, const Stored* block, Index columns)
        : indices(pattern.indices),
          values(values),
          last_entry(pattern.entries - 1),
          block(block),
          columns(columns) {}

    // Add the entries from `first` to `last` times their rows of the block, from `column` on.
    template <class Sum> INLINE void add(Sum& sum, Index first, Index last, Index column) const {
        const Stored* strip = block + column;
        for (Index at = first; at < last; ++at) {
            Sum::prefetch(strip + indices[std::min(at + AHEAD<Stored, Sum::width>, last_entry)] * columns);
            sum.add(values[at], Sum(strip + indices[at] * columns));
        }
    }

    // The same for a block of one column. Four sums hide each other's latency.
    INLINE T dot(Index first, Index last) const {
        T sums[4] = {};
        for (; first + 4 <= last; first += 4) {
            UNROLLED
            for (int k = 0; k < 4; ++k) sums[k] += values[first + k] * block[indices[first + k]];
        }
        for (; first < last; ++first) sums[0] += values[first] * block[indices[first]];
        return (sums[0] + sums[1]) + (sums[2] + sums[3]);
    }
};

// Return the sum of what `loop` gives for each piece of rows, whose indices are checked first.
template <class Loop> double sum_of_rows(const Pattern& pattern, Index row_bytes, int threads, Loop loop) {
    const Index pieces = pieces_for((pattern.used() + 2.0 * pattern.rows) * (0.5 + 0.5 * row_bytes / LINE));
    return sum_of_pieces(pieces, threads, [&](auto bytes, Index piece) INLINED {
        const Index first = pattern.piece_start(piece, pieces);
        const Index last = pattern.piece_start(piece + 1, pieces);
        pattern.check(first, last);
        return loop(bytes, first, last);
    });
}

template <class T>
void product_of(const Sparse& matrix, const Array& block, const Array& out, bool adding, int threads) {
    const Pattern pattern = matrix.pattern(block.rows);
    const Index columns = block.columns;
    const Gather<T> shared(pattern, matrix.data<T>(), block.as<T>(block.rows, columns), columns);
    T* const image = out.as<T>(pattern.rows, columns);
    sum_of_rows(pattern, columns * sizeof(T), threads, [&](auto bytes, Index first, Index last) INLINED {
        const Gather<T> gather = shared;  // a copy stays in registers
        const int32_t* pointers = pattern.pointers;
        if (columns == 1) {
            for (Index row = first; row < last; ++row)
                image[row] = (adding ? image[row] : 0) + gather.dot(pointers[row], pointers[row + 1]);
            return 0.0;
        }
        by_rows_and_strips<T, bytes>(first, last, columns, [&](auto sum, Index row, Index column) INLINED {
            T* place = image + row * gather.columns + column;
            if (adding) sum.add(1, decltype(sum)(place));
            gather.add(sum, pointers[row], pointers[row + 1], column);
            sum.store(place);
        });
        return 0.0;
    });
}

inline void product(const Sparse& matrix, const Array& block, const Array& out, bool adding, int threads) {
    with_type(block, [&](auto number) { product_of<decltype(number)>(matrix, block, out, adding, threads); });
}

inline void scores(const Sparse& matrix, const Array& block, const Array& out, bool squared, int threads) {
    with_types(block, matrix.values, [&](auto stored, auto number) {
        using Stored = decltype(stored);
        using T = decltype(number);
        const Pattern pattern = matrix.pattern(block.rows);
        const Index columns = block.columns;
        const Gather<T, Stored> shared(pattern, matrix.data<T>(), block.as<Stored>(block.rows, columns),
                                       columns);
        double* const score = out.as<double>(pattern.rows);
        require(squared || pattern.rows == block.rows, "the matrix of a form must be square");
        sum_of_rows(pattern, columns * sizeof(T), threads, [&](auto bytes, Index first, Index last) INLINED {
            const Gather<T, Stored> gather = shared;
            const int32_t* pointers = pattern.pointers;
            std::fill(score + first, score + last, 0.0);
            by_rows_and_strips<T, bytes>(
                first, last, columns, [&](auto sum, Index row, Index column) INLINED {
                    gather.add(sum, pointers[row], pointers[row + 1], column);
                    if (squared) score[row] += sum.dot(sum);
                    else score[row] += sum.dot(decltype(sum)(gather.block + row * gather.columns + column));
                });
            return 0.0;
        });
    });
}

inline void rescale(const Sparse& matrix, const Array& left, const Array& right, const Array& out,
                    int threads) {
    with_type(out, [&](auto number) {
        const Pattern pattern = matrix.pattern(right.rows);
        const double* values = matrix.data<double>();
        const double* of_row = left.as<double>(pattern.rows);
        const double* of_column = right.as<double>(right.rows);
        auto* scaled = out.as<decltype(number)>(pattern.entries);
        sum_of_rows(pattern, sizeof(double), threads, [&](auto, Index first, Index last) INLINED {
            for (Index row = first; row < last; ++row)
                for (Index at = pattern.pointers[row]; at < pattern.pointers[row + 1]; ++at)
                    scaled[at] = values[at] * of_row[row] * of_column[pattern.indices[at]];
            return 0.0;
        });
    });
}

inline void add_transposed_product(const Sparse& matrix, const Array& vector, const Array& out) {
    const Pattern pattern = matrix.pattern(out.rows);
    const double* values = matrix.data<double>();
    const double* weights = vector.as<double>(pattern.rows);
    double* image = out.as<double>(out.rows);
    vectorised([&](auto) INLINED { pattern.check(0, pattern.rows); });
    for (Index row = 0; row < pattern.rows; ++row) {
        const double weight = weights[row];
        if (weight == 0) continue;
        for (Index at = pattern.pointers[row], end = pattern.pointers[row + 1]; at < end; ++at)
            image[pattern.indices[at]] += weight * values[at];
    }
}

// The indices are only copied here, so they need no check.
inline void take_rows(const Sparse& matrix, const Array& chosen, const Sparse& out, int threads) {
    const Pattern from = matrix.pattern(0), to = out.pattern(0);
    const int32_t* rows = chosen.as<int32_t>(to.rows);
    const double* values = matrix.data<double>();
    int32_t* taken_indices = out.indices.as<int32_t>(to.entries);
    double* taken_values = out.values.as<double>(to.entries);
    sum_of_spans(
        to.rows, to.used() / 2.0 + 8.0 * to.rows, threads, [&](auto, Index first, Index last) INLINED {
            for (Index k = first; k < last; ++k) {
                if (rows[k] < 0 || rows[k] >= from.rows)
                    throw std::out_of_range("a row lies outside its matrix");
                const Index start = from.pointers[rows[k]], length = from.pointers[rows[k] + 1] - start;
                require(length == to.pointers[k + 1] - to.pointers[k], "a row does not fit its place");
                std::copy_n(from.indices + start, length, taken_indices + to.pointers[k]);
                std::copy_n(values + start, length, taken_values + to.pointers[k]);
            }
            return 0.0;
        });
}

inline void transpose(const Sparse& matrix, const Sparse& out) {
    require(out.pointers.rows > 0, "a matrix has an impossible size");
    const Pattern pattern = matrix.pattern(out.pointers.rows - 1);
    const double* values = matrix.data<double>();
    int32_t* pointers = out.pointers.as<int32_t>(pattern.columns + 1);
    int32_t* indices = out.indices.as<int32_t>(pattern.used());
    double* moved = out.values.as<double>(pattern.used());
    vectorised([&](auto) INLINED { pattern.check(0, pattern.rows); });
    std::vector<int32_t> next(pattern.columns + 1);
    for (Index at = pattern.pointers[0]; at < pattern.pointers[pattern.rows]; ++at)
        ++next[pattern.indices[at] + 1];
    std::partial_sum(next.begin(), next.end(), next.begin());
    std::copy(next.begin(), next.end(), pointers);
    for (Index row = 0; row < pattern.rows; ++row)
        for (Index at = pattern.pointers[row], end = pattern.pointers[row + 1]; at < end; ++at) {
            const Index place = next[pattern.indices[at]]++;
            indices[place] = row;
            moved[place] = values[at];
        }
}

}  // namespace kernels
