// Conjugate gradients with symmetric over-relaxation, for one panel of columns on one thread.
#pragma once

#include <utility>

#include "sparse.h"

namespace kernels {

// A matrix as M + M' + diag(`centre`), where M is the identity plus `lower`, and M' that plus `upper`.
struct Splitting {
    Sparse lower, upper;
    Array centre;
};

// The first four carry over from step to step.
struct Panels {
    Array solution, residual, direction, start, step, image;
};

template <class Row> class Relaxation {
    static constexpr Index WIDTH = Row::width;
    static constexpr Index PIECE =
        256;  // rows whose indices are checked, and whose products are summed, together

    const Index size, ignored;
    const Pattern lower, upper;
    const float *lower_values, *upper_values, *centre, *off;
    float *solution, *residual, *direction, *start, *step, *image;

  public:
    Relaxation(const Splitting& matrix, const Array& directions, const Panels& panels)
        : size(matrix.centre.rows),
          ignored(directions.rows),
          lower(matrix.lower.pattern(size)),
          upper(matrix.upper.pattern(size)),
          lower_values(matrix.lower.data<float>()),
          upper_values(matrix.upper.data<float>()),
          centre(matrix.centre.as<float>(size)),
          off(directions.as<float>(ignored, size)),
          solution(panels.solution.as<float>(size, WIDTH)),
          residual(panels.residual.as<float>(size, WIDTH)),
          direction(panels.direction.as<float>(size, WIDTH)),
          start(panels.start.as<float>(size, WIDTH)),
          step(panels.step.as<float>(size, WIDTH)),
          image(panels.image.as<float>(size, WIDTH)) {
        require(lower.rows == size && upper.rows == size, "the triangles of a matrix must have its size");
    }

    INLINE std::pair<double, double> begin(bool guessed) const {
        double along = 0, curvature = 0;
        for (Index first = 0; guessed && first < size; first += PIECE) {
            const Index last = std::min(size, first + PIECE);
            Row alongs, curvatures;
            upper.check(first, last);
            for (Index row = first; row < last; ++row) {
                const Row guess = at(solution, row);
                Row sum = times<true>(upper, upper_values, row, solution);
                sum.add(1, guess);
                put(sum, start, row);
                sum.add(centre[row] / 2, guess);
                curvatures.add_products(sum, guess);
                alongs.add_products(at(residual, row), guess);
            }
            along += alongs.sum();
            curvature += 2 * curvatures.sum();
        }
        const float length = curvature > 0 && std::isfinite(curvature) ? along / curvature : 0;
        std::vector<float> overlaps(ignored * WIDTH);
        for (Index first = 0; first < size; first += PIECE) {
            const Index last = std::min(size, first + PIECE);
            lower.check(first, last);
            for (Index row = first; row < last; ++row) {
                Row guess, begun, sum = at(residual, row);
                if (length) {
                    guess.add(length, at(solution, row));
                    begun.add(length, at(start, row));
                }
                put(guess, solution, row);
                put(begun, start, row);
                sum.add(-1, begun);
                sum.add(-centre[row], guess);
                sum.add(-1, times<true>(lower, lower_values, row, image));
                put(sum, image, row);
                sum.add(-1, guess);
                put(sum, residual, row);
                add_overlaps(sum, row, overlaps.data());
            }
        }
        const double norm =
            squares([&](Index row) INLINED { return projected(at(residual, row), row, overlaps.data()); });
        return {length ? along * length : 0, norm};
    }

    INLINE std::pair<double, double> advance(float kept, double norm) const {
        for (Index last = size; last > 0; last -= PIECE) {
            const Index first = std::max<Index>(last - PIECE, 0);
            upper.check(first, last);
            for (Index row = last - 1; row >= first; --row) {
                Row sum = at(residual, row);
                if (kept) sum.add(kept, at(direction, row));
                put(sum, direction, row);
                sum.add(-1, times<false>(upper, upper_values, row, step));
                put(sum, step, row);
            }
        }
        // `image` takes the forward substitution alone: the whole product is that plus `step`.
        std::vector<float> overlaps(ignored * WIDTH);
        double curvature = 0;
        for (Index first = 0; first < size; first += PIECE) {
            const Index last = std::min(size, first + PIECE);
            Row products;
            lower.check(first, last);
            for (Index row = first; row < last; ++row) {
                const Row searched = at(direction, row), stepped = at(step, row);
                Row sum = searched;
                sum.add(centre[row], stepped);
                sum.add(-1, times<true>(lower, lower_values, row, image));
                put(sum, image, row);
                sum.add(1, stepped);
                products.add_products(sum, searched);
                add_overlaps(sum, row, overlaps.data());
            }
            curvature += products.sum();
        }
        if (!(curvature > 0)) return {curvature, 0};
        const float length = norm / curvature;
        return {curvature, squares([&](Index row) INLINED {
                    Row moved = at(solution, row), change = at(image, row), rest = at(residual, row);
                    change.add(1, at(step, row));
                    moved.add(length, at(step, row));
                    put(moved, solution, row);
                    rest.add(-length, projected(change, row, overlaps.data()));
                    return rest;
                })};
    }

  private:
    INLINE static Row at(const float* panel, Index row) { return Row(panel + row * WIDTH); }
    INLINE static void put(const Row& value, float* panel, Index row) { value.store(panel + row * WIDTH); }

    // A row's entries are taken in the direction of the pass, so that its nearest neighbours come last.
    template <bool Forward>
    INLINE static Row times(const Pattern& triangle, const float* values, Index row, const float* panel) {
        const Index first = triangle.pointers[row], last = triangle.pointers[row + 1];
        Row sum;
        for (Index k = 0; k < last - first; ++k) {
            const Index place = Forward ? first + k : last - 1 - k;
            const Index ahead = Forward ? std::min(place + AHEAD<float, WIDTH>, triangle.entries - 1)
                                        : std::max<Index>(place - AHEAD<float, WIDTH>, 0);
            Row::prefetch(panel + triangle.indices[ahead] * WIDTH);
            sum.add(values[place], at(panel, triangle.indices[place]));
        }
        return sum;
    }

    INLINE void add_overlaps(const Row& value, Index row, float* overlaps) const {
        for (Index k = 0; k < ignored; ++k) {
            Row total = at(overlaps, k);
            total.add(off[k * size + row], value);
            put(total, overlaps, k);
        }
    }

    INLINE Row projected(Row value, Index row, const float* overlaps) const {
        for (Index k = 0; k < ignored; ++k) value.add(-off[k * size + row], at(overlaps, k));
        return value;
    }

    // Replace each row of the residual by what `next` gives, and return its squared norm.
    template <class Next> INLINE double squares(Next next) const {
        double total = 0;
        for (Index first = 0; first < size; first += PIECE) {
            Row sums;
            for (Index row = first; row < std::min(size, first + PIECE); ++row) {
                const Row rest = next(row);
                put(rest, residual, row);
                sums.add_products(rest, rest);
            }
            total += sums.sum();
        }
        return total;
    }
};

template <class Action>
std::pair<double, double> with_relaxation(const Splitting& matrix, const Array& off, const Panels& panels,
                                          Action action) {
    const Index columns = panels.solution.columns;
    require(columns == 8 || columns == 16 || columns == 32, "a panel must have 8, 16 or 32 columns");
    std::pair<double, double> found;
    vectorised([&](auto bytes) INLINED {
        if (columns == 8) found = action(Relaxation<Strip<float, 8, bytes>>(matrix, off, panels));
        if (columns == 16) found = action(Relaxation<Strip<float, 16, bytes>>(matrix, off, panels));
        if (columns == 32) found = action(Relaxation<Strip<float, 32, bytes>>(matrix, off, panels));
    });
    return found;
}

inline std::pair<double, double> relaxed_start(const Splitting& matrix, const Array& off,
                                               const Panels& panels, bool guessed) {
    return with_relaxation(matrix, off, panels,
                           [=](const auto& state) INLINED { return state.begin(guessed); });
}

inline std::pair<double, double> relaxed_step(const Splitting& matrix, const Array& off, const Panels& panels,
                                              float kept, double norm) {
    return with_relaxation(matrix, off, panels,
                           [=](const auto& state) INLINED { return state.advance(kept, norm); });
}

}  // namespace kernels
