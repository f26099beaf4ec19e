// A sparse L D L' whose pattern is analysed once, for any number of matrices and solves.
#pragma once

#include <cmath>
#include <mutex>
#include <optional>
#include <utility>

#include "dense.h"
#include "elimination.h"
#include "substitution.h"

namespace kernels {

class Factor {
  public:
    Factor(const Array& pointers, const Array& indices, const Array& order)
        : tree(symmetric_graph(pointers, indices), order.as<int32_t>(pointers.rows - 1)) {}

    double entries() const { return tree.entries; }
    double work() const { return tree.work; }

    void update(const Array& values, const Array& out, Gemm gemm, int threads) {
        const std::lock_guard<std::mutex> lock(mutex);
        const double* matrix = values.as<double>(tree.stored);
        double* by_row = out.as<double>(tree.size);
        factored = false;
        narrowed = std::exchange(narrow_used, false);  // what the last matrix needed, this one is likely to
        if (!plan) plan.emplace(tree);
        Elimination(tree, *plan, matrix, lower.reserve(plan->values), narrowed ? single.get() : nullptr,
                    pivots.reserve(tree.size), gemm, threads)
            .run();
        for (Index k = 0; k < tree.size; ++k) by_row[tree.order[k]] = pivots.get()[k];
        factored = true;
    }

    void solve(const Array& right, const Array& out, int threads) {
        by_strips(right, out, threads, [](const auto& strip, int threads) { strip.solve(threads); });
    }

    void root_times(const Array& block, const Array& out, int threads) {
        by_strips(block, out, threads, [](const auto& strip, int) { strip.multiply(); });
    }

    // The row sums of |L| |D| |L'|, and the entries in each row of L.
    void magnitudes(const Array& out_sums, const Array& out_counts) {
        const auto lock = in_use();
        double* by_row = out_sums.as<double>(tree.size);
        double* counted = out_counts.as<double>(tree.size);
        std::vector<double> sums(tree.size), counts(tree.size);
        for (const Supernode& node : plan->nodes) {
            const int32_t* rows = plan->rows.data() + node.rows;
            for (Index j = 0; j < node.width; ++j) {
                const Index top = j / TILE * TILE, step = node.tile_width(top);
                const double* tile = lower.get() + node.tile(top);
                const auto size = [&](Index i) { return std::abs(tile[(i - top) * step + j - top]); };
                double weight = 1;
                for (Index i = j + 1; i < node.height; ++i) weight += size(i);
                weight *= std::abs(pivots.get()[node.first + j]);
                sums[rows[j]] += weight;
                for (Index i = j + 1; i < node.height; ++i) sums[rows[i]] += size(i) * weight;
            }
            for (Index i = 0; i < node.height; ++i) counts[rows[i]] += std::min<Index>(i + 1, node.width);
        }
        for (Index k = 0; k < tree.size; ++k) {
            by_row[tree.order[k]] = sums[k];
            counted[tree.order[k]] = counts[k];
        }
    }

  private:
    std::unique_lock<std::mutex> in_use() {
        std::unique_lock<std::mutex> lock(mutex);
        require(factored, "no matrix has been factored yet");
        return lock;
    }

    template <class T> const T* lower_as(int threads) {
        if constexpr (std::is_same_v<T, double>) return lower.get();
        else {
            float* copy = single.reserve(plan->values);
            narrow_used = true;
            if (narrowed) return copy;
            sum_of_spans(plan->values, streamed(12.0 * plan->values), threads,
                         [&](auto, Index first, Index last) INLINED {
                             narrow(lower.get(), copy, first, last);
                             return 0.0;
                         });
            narrowed = true;
            return copy;
        }
    }

    template <class Action> void by_strips(const Array& block, const Array& out, int threads, Action action) {
        const auto lock = in_use();
        with_type(block, [&](auto number) { by_strips_of<decltype(number)>(block, out, threads, action); });
    }

    // The threads take a strip of columns each, or share the branches if the strips are too few.
    template <class T, class Action>
    void by_strips_of(const Array& right, const Array& out, int threads, Action action) {
        constexpr int line = LINE / sizeof(T);
        const Index columns = right.columns, rows = tree.size + plan->originals.size();
        const T* from = right.as<T>(tree.size, columns);
        T* to = out.as<T>(tree.size, columns);
        const T* values = lower_as<T>(threads);
        if (!tree.size) return;
        const Index width = columns == 1 ? 1 : line * (columns <= line ? 1 : 2);
        const Index strips = (columns + width - 1) / width;
        threads = threads_for(pieces_for(plan->values * strips), threads);
        const int teams = std::max<Index>(1, std::min<Index>(threads, strips / 2));
        char* const memory = scratch.reserve(teams * rows * width * sizeof(T));
        std::atomic<Index> next{0};
        in_parallel(teams, teams, [&](Index team) {
            T* work = reinterpret_cast<T*>(memory) + team * rows * width;
            for (Index column; (column = width * next++) < columns;) {
                const auto run = [&](auto padded_to) {
                    const Index count = std::min(width, columns - column);
                    using Pass = Substitution<T, padded_to>;
                    const Pass pass{tree, *plan,   values, pivots.get(), from,
                                    to,   columns, column, count,        work};
                    action(pass, threads);
                };
                if (width == 1) run(Constant<1>{});
                else if (columns - column <= line) run(Constant<line>{});
                else run(Constant<2 * line>{});
            }
        });
    }

    const Tree tree;
    std::optional<Supernodes> plan;  // made when first needed: an analysis may only be asked for the cost
    Buffer<double> lower, pivots;
    Buffer<float> single;
    Buffer<char> scratch;
    bool factored = false, narrowed = false, narrow_used = false;
    std::mutex mutex;
};

}  // namespace kernels
