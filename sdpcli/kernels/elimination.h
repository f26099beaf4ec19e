// L D L' without pivoting, by the multifrontal method (Duff and Reid, 1983).
//
// Every entry is a sum of products in some order, and an entry of L is that sum times the pivot's rounded
// reciprocal. The verifier's bound on the error rests on this, so no loop here may do otherwise.
#pragma once

#include <atomic>
#include <vector>

#include "analysis.h"

namespace kernels {

using Gemm = void (*)(const char*, const char*, int*, int*, int*, double*, double*, int*, double*, int*,
                      double*, double*, int*);

constexpr Index BLOCK = 64;       // columns that are eliminated together, and that one thread updates
constexpr Index BLAS_FROM = 3e4;  // the entries of a panel from which BLAS's use of the cache repays the call

// Loops overrun a column by less than 8 rows, and a block by less than a tile, into such padding.
inline Index padded(Index rows) { return (rows + 15) / 8 * 8; }

// Copy entries to single precision, without those that would bring slow subnormals.
INLINE void narrow(const double* wide, float* single, Index first, Index last) {
    constexpr double negligible = 1e-25;
    for (Index at = first; at < last; ++at) single[at] = std::abs(wide[at]) < negligible ? 0.0 : wide[at];
}

// A part of a dense matrix, by columns.
struct Dense {
    double* data;
    Index stride;

    double* column(Index k) const { return data + k * stride; }
    Dense from(Index row, Index k) const { return {column(k) + row, stride}; }
};

// target = kept * target - left * right', on and below the diagonal. `kept` is 0 or 1.
struct Update {
    Dense target, left, right;
    Index rows, columns, depth;
    double kept;

    template <int Bytes> INLINE void in_registers() const {
        constexpr int widest = Bytes == 64 ? 32 : Bytes / 4;
        for (Index j = 0; j < columns; j += TILE)
            by_strips<double, Bytes, widest>(j, j + (rows - j + 7) / 8 * 8, [&](auto zero, Index i) INLINED {
                using Sum = decltype(zero);
                Sum sums[TILE];
                if (kept) {
                    UNROLLED
                    for (int c = 0; c < TILE; ++c) sums[c] = Sum(target.column(j + c) + i);
                }
                for (Index k = 0; k < depth; ++k) {
                    const Sum part(left.column(k) + i);
                    UNROLLED
                    for (int c = 0; c < TILE; ++c) sums[c].add(-right.column(k)[j + c], part);
                }
                UNROLLED
                for (int c = 0; c < TILE; ++c) sums[c].store(target.column(j + c) + i);
            });
    }

    void on_blas(Gemm gemm) const {
        int m = rows, n = columns, k = depth, a = left.stride, b = right.stride, c = target.stride;
        double minus = -1, beta = kept;
        gemm("N", "T", &m, &n, &k, &minus, left.data, &a, right.data, &b, &beta, target.data, &c);
    }

    void apply(Gemm gemm, int threads) const {
        const auto apply_block = [this, gemm](Index block) {
            const Index j = block * BLOCK;
            const Update part{target.from(j, j),
                              left.from(j, 0),
                              right.from(j, 0),
                              rows - j,
                              std::min(BLOCK, columns - j),
                              depth,
                              kept};
            if (gemm && part.rows * depth > BLAS_FROM) return part.on_blas(gemm);
            vectorised([&](auto bytes) INLINED { part.in_registers<bytes>(); });
        };
        if (columns <= 0) return;
        if (columns <= BLOCK) return apply_block(0);
        const Index pieces = pieces_for((rows - columns / 2.0) * columns * depth / 16);
        in_parallel((columns + BLOCK - 1) / BLOCK, threads_for(pieces, threads), apply_block);
    }
};

// The update of a panel's columns from `middle` to `last`, by those from `first` to `middle`.
INLINE Update in_panel(Dense panel, Dense unscaled, Index height, Index first, Index middle, Index last) {
    const Dense left = panel.from(middle, first), right = unscaled.from(middle, first);
    return {panel.from(middle, middle), left, right, height - middle, last - middle, middle - first, 1};
}

// One thread's memory. Small complements are used again, which keeps them in cache and spares the allocator.
struct Scratch {
    static constexpr Index SMALL = 64;  // rows

    Buffer<double> panels;
    std::vector<Buffer<double>> spare;

    Buffer<double> take(Index rows) {
        Buffer<double> taken;
        if (rows <= SMALL && !spare.empty()) {
            taken = std::move(spare.back());
            spare.pop_back();
        }
        taken.reserve(padded(rows) * (rows + TILE));
        return taken;
    }

    void give(Buffer<double> used, Index rows) {
        if (rows <= SMALL) spare.push_back(std::move(used));
    }
};

// Add the first columns of a lower triangle to `target`, where its rows have their `places` less `offset`.
template <int Count>
INLINE void add_columns(Dense from, Index rows, const int32_t* places, Index offset, Dense target) {
    double* to[Count];
    for (int c = 0; c < Count; ++c) {
        to[c] = target.column(places[c] - offset);
        for (int i = c; i < Count; ++i) to[c][places[i] - offset] += from.column(c)[i];
    }
    for (Index i = Count; i < rows; ++i)
        for (int c = 0; c < Count; ++c) to[c][places[i] - offset] += from.column(c)[i];
}

class Elimination {
  public:
    Elimination(const Tree& tree, const Supernodes& plan, const double* matrix, double* lower, float* single,
                double* pivots, Gemm gemm, int threads)
        : tree(tree),
          plan(plan),
          matrix(matrix),
          lower(lower),
          single(single),
          pivots(pivots),
          gemm(gemm),
          threads(threads),
          complements(plan.nodes.size()),
          finished(plan.nodes.size()) {}

    // Whoever finishes the last child of a supernode in the trunk goes on to eliminate it.
    void run() {
        const Index pieces = pieces_for(3 * tree.entries + tree.work / 16);
        in_parallel(plan.branches.size(), threads_for(pieces, threads), [&](Index b) {
            const Branch& branch = plan.branches[b];
            Scratch scratch;
            for (int32_t s = branch.first; s < branch.last; ++s) {
                eliminate(s, scratch);
                if (plan.nodes[s].parent >= branch.last) climb(plan.nodes[s].parent, scratch);
            }
        });
        // A leaf that is too large for a branch has no child to wait for.
        Scratch scratch;
        for (const int32_t s : plan.trunk) {
            if (plan.nodes[s].children) continue;
            eliminate(s, scratch);
            climb(plan.nodes[s].parent, scratch);
        }
    }

  private:
    void climb(int32_t s, Scratch& scratch) {
        for (; s != NONE && ++finished[s] == plan.nodes[s].children; s = plan.nodes[s].parent)
            eliminate(s, scratch);
    }

    void eliminate(int32_t s, Scratch& scratch) {
        const Supernode& node = plan.nodes[s];
        const Index width = node.width, height = node.height, below = node.below(), stride = padded(height);
        const Index columns = (width + TILE - 1) / TILE * TILE;
        const Dense panel{scratch.panels.reserve(2 * stride * columns), stride};
        const Dense unscaled = panel.from(0, columns);  // L D

        std::fill_n(panel.data, stride * columns, 0.0);
        for (Index k = 0; k < width; ++k)
            for (Index at = tree.starts[node.first + k]; at < tree.starts[node.first + k + 1]; ++at) {
                __builtin_prefetch(matrix + tree.sources[std::min<Index>(at + 96, tree.sources.size() - 1)]);
                panel.column(k)[plan.in_panel[at]] = matrix[tree.sources[at]];
            }
        add_children(node, panel, 0, width);

        for (Index j = 0; j < width; j += BLOCK) {
            const Index next = std::min(width, j + BLOCK);
            vectorised([&](auto bytes) INLINED { eliminate_block<bytes>(node, panel, unscaled, j, next); });
            in_panel(panel, unscaled, height, j, next, width).apply(gemm, threads);
        }
        if (below) {
            complements[s] = scratch.take(below);
            const Dense complement{complements[s].get(), padded(below)};
            const Update update{
                complement, panel.from(width, 0), unscaled.from(width, 0), below, below, width, 0};
            update.apply(gemm, threads);
            add_children(node, complement, width, height);
        }
        for (int32_t c = node.child; c != NONE; c = plan.nodes[c].sibling)
            scratch.give(std::move(complements[c]), plan.nodes[c].below());
    }

    template <int Bytes>
    INLINE void eliminate_block(const Supernode& node, Dense panel, Dense unscaled, Index first, Index last) {
        const Index height = node.height;
        for (Index j = first; j < last; ++j) {
            const Index tile = j / TILE * TILE;
            if (j == tile && j > first)
                in_panel(panel, unscaled, height, first, j, j + TILE).in_registers<Bytes>();
            double* column = panel.column(j);
            double factors[TILE], pivot = column[j];
            for (Index k = tile; k < j; ++k) {
                factors[k - tile] = -unscaled.column(k)[j];
                pivot += factors[k - tile] * panel.column(k)[j];
            }
            pivots[node.first + j] = pivot;
            const double reciprocal = 1 / pivot;
            using Part = Strip<double, 8, Bytes>;
            for (Index i = tile / 8 * 8; i < panel.stride; i += 8) {
                Part part(column + i);
                for (Index k = tile; k < j; ++k) part.add(factors[k - tile], Part(panel.column(k) + i));
                part.store(unscaled.column(j) + i);
                part.scale(reciprocal);
                part.store(column + i);
            }
        }
        for (Index j = first; j < last; j += TILE) {
            const Index count = node.tile_width(j);
            double* stored = lower + node.tile(j);
            for (Index c = 0; c < count; ++c)
                std::fill(panel.column(j + c) + j, panel.column(j + c) + j + c + 1, 0.0);
            with_count(count, [&](auto columns) INLINED {
                for (Index i = j; i < height; ++i)
                    for (int c = 0; c < columns; ++c) *stored++ = panel.column(j + c)[i];
            });
        }
        if (single)
            narrow(lower, single, node.tile(first), last == node.width ? node.end() : node.tile(last));
    }

    // Add what the children leave for the front's columns from `first` to `last`, which `target` holds.
    void add_children(const Supernode& node, Dense target, Index first, Index last) {
        for (int32_t c = node.child; c != NONE; c = plan.nodes[c].sibling) {
            const Supernode& child = plan.nodes[c];
            const Index size = child.below();
            const int32_t* places = plan.in_parent.data() + child.rows + child.width;
            const Dense complement{complements[c].get(), padded(size)};
            const Index begin = std::lower_bound(places, places + size, first) - places;
            const Index end = std::lower_bound(places, places + size, last) - places;
            const auto add_block = [&](Index block) {
                const Index stop = std::min(end, begin + (block + 1) * BLOCK);
                for (Index j = begin + block * BLOCK; j < stop; j += TILE)
                    with_count(std::min(TILE, stop - j), [&](auto count) INLINED {
                        add_columns<count>(complement.from(j, j), size - j, places + j, first, target);
                    });
            };
            const Index blocks = (end - begin + BLOCK - 1) / BLOCK;
            if (size > 8 * BLOCK) in_parallel(blocks, threads, add_block);
            else
                for (Index block = 0; block < blocks; ++block) add_block(block);
        }
    }

    const Tree& tree;
    const Supernodes& plan;
    const double* matrix;
    double* lower;
    float* single;  // a copy in single precision, if one is wanted
    double* pivots;
    const Gemm gemm;  // scipy's, or none
    const int threads;
    std::vector<Buffer<double>> complements;  // Schur's, which each supernode leaves for its parent
    std::vector<std::atomic<int32_t>> finished;
};

}  // namespace kernels
