// Local searches for a heavy cut, which move one vertex at a time.
#pragma once

#include <cmath>
#include <vector>

#include "arrays.h"

namespace kernels {

// The sides of a cut, as signs, and their product with the adjacency matrix.
class Cut {
  public:
    Cut(const Sparse& matrix, const Array& sides)
        : pattern(matrix.pattern(sides.rows)),
          weights(matrix.data<double>()),
          signs(sides.as<double>(pattern.rows)),
          fields(pattern.rows) {
        pattern.check(0, pattern.rows);
        for (Index row = 0; row < pattern.rows; ++row)
            for (Index at = pattern.pointers[row]; at < pattern.pointers[row + 1]; ++at)
                fields[row] += weights[at] * signs[pattern.indices[at]];
    }

    INLINE double gain(Index vertex) const { return signs[vertex] * fields[vertex]; }

    INLINE void flip(Index vertex) {
        const double change = -2 * signs[vertex];
        const Index first = pattern.pointers[vertex], last = pattern.pointers[vertex + 1];
        double* field = fields.data();
        signs[vertex] = -signs[vertex];
        for (Index at = first; at < last; ++at) field[pattern.indices[at]] += change * weights[at];
    }

    const Pattern pattern;
    const double* const weights;
    double* const signs;
    std::vector<double> fields;
};

inline void anneal(const Sparse& matrix, const Array& temperatures, const Array& noise, const Array& offsets,
                   const Array& sides) {
    Cut cut(matrix, sides);
    const Index size = sides.rows, sweeps = temperatures.rows;
    const double* temperature = temperatures.as<double>(sweeps);
    const double* draws = noise.as<double>(2 * size);
    const int32_t* offset = offsets.as<int32_t>(sweeps);
    for (Index sweep = 0; sweep < sweeps; ++sweep) {
        require(0 <= offset[sweep] && offset[sweep] <= size, "an offset lies outside the noise");
        const double* draw = draws + offset[sweep];
        for (Index vertex = 0; vertex < size; ++vertex)
            if (cut.gain(vertex) > -temperature[sweep] * draw[vertex]) cut.flip(vertex);
    }
}

// Write each vertex's gain, or -infinity if it is barred and gains no more than `needed`. Return the largest.
template <int Bytes>
INLINE double allowed_gains(const Cut& cut, const double* barred_until, double step, double needed,
                            double* out) {
    constexpr int WIDTH = Bytes / sizeof(double);
    using Lanes = typename VectorOf<double, WIDTH>::type;
    const Index size = cut.pattern.rows;
    const double *signs = cut.signs, *fields = cut.fields.data();
    const Lanes none = Lanes{} - INFINITY;
    Lanes most = none;
    Index k = 0;
    for (; k + WIDTH <= size; k += WIDTH) {
        Lanes sign, field, until;
        std::memcpy(&sign, signs + k, Bytes);
        std::memcpy(&field, fields + k, Bytes);
        std::memcpy(&until, barred_until + k, Bytes);
        const Lanes gain = sign * field;
        const Lanes least = until > step ? Lanes{} + needed : none;
        const Lanes allowed = gain > least ? gain : none;
        std::memcpy(out + k, &allowed, Bytes);
        most = allowed > most ? allowed : most;
    }
    double largest = -INFINITY;
    for (Index lane = 0; lane < WIDTH; ++lane) largest = std::max(largest, double(most[lane]));
    for (; k < size; ++k) {
        out[k] = barred_until[k] <= step || cut.gain(k) > needed ? cut.gain(k) : -INFINITY;
        largest = std::max(largest, out[k]);
    }
    return largest;
}

inline void tabu(const Sparse& matrix, const Array& tenures, const Array& firsts, double tolerance,
                 const Array& sides, const Array& out) {
    Cut cut(matrix, sides);
    const Index size = sides.rows, steps = tenures.rows;
    const double* tenure = tenures.as<double>(steps);
    const int32_t* first = firsts.as<int32_t>(steps);
    double* best = out.as<double>(size);
    for (Index step = 0; step < steps; ++step)
        require(0 <= first[step] && first[step] < size, "a step begins outside the vertices");
    std::vector<double> barred_until(size), gains(size);
    std::copy_n(cut.signs, size, best);
    vectorised([&](auto bytes) INLINED {
        double behind = 0;
        for (Index step = 0; step < steps; ++step) {
            const double gain =
                allowed_gains<bytes>(cut, barred_until.data(), step, behind + tolerance, gains.data());
            if (gain == -INFINITY) continue;
            Index vertex = first[step];
            while (vertex < size && gains[vertex] != gain) ++vertex;
            if (vertex == size) vertex = std::find(gains.begin(), gains.end(), gain) - gains.begin();
            cut.flip(vertex);
            barred_until[vertex] = step + 1 + tenure[step];
            behind -= gain;
            if (behind < -tolerance) {
                std::copy_n(cut.signs, size, best);
                behind = 0;
            }
        }
    });
}

}  // namespace kernels
