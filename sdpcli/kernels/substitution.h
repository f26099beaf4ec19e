// Forward and back substitution with a supernodal factor, for a strip of neighbouring columns at a time.
#pragma once

#include "analysis.h"

namespace kernels {

// One tile's part in a solve. `work` holds a strip `Row` for each row, and for each copy of one.
template <class T, class Row, int Count> struct Tile {
    static constexpr Index AHEAD = 1024 / sizeof(T);  // the factor is fetched this far before it is used

    const T* values;
    const int32_t* slots;
    Index height;
    T* work;

    INLINE Tile(const Supernode& node, Index j, const T* lower, const Numbers& all_slots, T* work)
        : values(lower + node.tile(j)),
          slots(all_slots.data() + node.rows + j),
          height(node.height - j),
          work(work) {}

    INLINE T* place(Index i) const { return work + Index{slots[i]} * Row::width; }

    INLINE void forward() const {
        Row solved[Count];
        UNROLLED
        for (int r = 0; r < Count; ++r) {
            solved[r] = Row(place(r));
            UNROLLED
            for (int c = 0; c < r; ++c) solved[r].add(-values[r * Count + c], solved[c]);
            solved[r].store(place(r));
        }
        add_below(-1, solved);
    }

    // Multiply by the tile. From the last tile back, each row is used before anything is added to it.
    INLINE void multiply() const {
        Row given[Count];
        UNROLLED
        for (int r = 0; r < Count; ++r) {
            Row sum = given[r] = Row(place(r));
            UNROLLED
            for (int c = 0; c < r; ++c) sum.add(values[r * Count + c], given[c]);
            sum.store(place(r));
        }
        add_below(1, given);
    }

    INLINE void add_below(T sign, const Row* own) const {
        for (Index i = Count; i < height; ++i) {
            __builtin_prefetch(values + i * Count + AHEAD);
            Row sum(place(i));
            UNROLLED
            for (int c = 0; c < Count; ++c) sum.add(sign * values[i * Count + c], own[c]);
            sum.store(place(i));
        }
    }

    // The rows are taken from the bottom, so that the sums need not wait for those that were just solved.
    INLINE void backward(const double* pivots) const {
        Row sums[Count];
        UNROLLED
        for (int c = 0; c < Count; ++c) sums[c].add(1 / pivots[c], Row(place(c)));
        for (Index i = height - 1; i >= Count; --i) {
            __builtin_prefetch(values + i * Count - AHEAD);
            const Row known(place(i));
            UNROLLED
            for (int c = 0; c < Count; ++c) sums[c].add(-values[i * Count + c], known);
        }
        UNROLLED
        for (int c = Count - 1; c >= 0; --c) {
            UNROLLED
            for (int r = c + 1; r < Count; ++r) sums[c].add(-values[r * Count + c], sums[r]);
            sums[c].store(place(c));
        }
    }
};

// Solves for `count` columns from `column` on. They are padded to `Width`.
template <class T, int Width> struct Substitution {
    const Tree& tree;
    const Supernodes& plan;
    const T* lower;
    const double* pivots;
    const T* right;
    T* solution;
    Index columns, column, count;
    T* work;

    void solve(int threads) const {
        const auto for_branches = [&](auto pass) {
            in_parallel(plan.branches.size(), threads, [&](Index b) { pass(plan.branches[b]); });
        };
        for_branches([&](const Branch& branch) {
            std::fill(copy(branch.copies), copy(branch.copied), T{0});
            read(branch.first, branch.last);
            forward(branch.first, branch.last);
        });
        for (const int32_t s : plan.trunk) read(s, s + 1);
        for (size_t k = 0; k < plan.originals.size(); ++k)
            for (int c = 0; c < Width; ++c) row(plan.originals[k])[c] += copy(k)[c];
        for (const int32_t s : plan.trunk) forward(s, s + 1);
        for (auto s = plan.trunk.rbegin(); s != plan.trunk.rend(); ++s) backward(*s, *s + 1);
        for_branches([&](const Branch& branch) {
            for (Index k = branch.copies; k < branch.copied; ++k)
                std::copy_n(row(plan.originals[k]), Width, copy(k));
            backward(branch.first, branch.last);
        });
    }

    // Multiply by L |D|^(1/2) instead.
    void multiply() const {
        read(0, plan.nodes.size());
        vectorised([&](auto bytes) INLINED {
            for (auto node = plan.nodes.rbegin(); node != plan.nodes.rend(); ++node) {
                for (Index k = node->first; k < node->first + node->width; ++k) {
                    Strip<T, Width, bytes> scaled(row(k));
                    scaled.scale(std::sqrt(std::abs(pivots[k])));
                    scaled.store(row(k));
                }
                for (Index j = node->last_tile(); j >= 0; j -= TILE)
                    with_tile<bytes>(*node, j, plan.rows, [](auto tile) INLINED { tile.multiply(); });
            }
            for (auto node = plan.nodes.rbegin(); node != plan.nodes.rend(); ++node) write<bytes>(*node);
        });
    }

  private:
    T* row(Index k) const { return work + k * Width; }
    T* copy(Index k) const { return row(tree.size + k); }
    Index end_of(int32_t last) const { return plan.nodes[last - 1].first + plan.nodes[last - 1].width; }
    Index outside(Index k) const { return tree.order[k] * columns + column; }

    template <int Bytes, class Action>
    INLINE void with_tile(const Supernode& node, Index j, const Numbers& slots, Action action) const {
        with_count(node.tile_width(j), [&](auto columns) INLINED {
            action(Tile<T, Strip<T, Width, Bytes>, columns>(node, j, lower, slots, work));
        });
    }

    void read(int32_t first, int32_t last) const {
        vectorised([&](auto bytes) INLINED {
            using Row = Strip<T, Width, bytes>;
            for (Index k = plan.nodes[first].first, end = end_of(last); k < end; ++k) {
                Row::prefetch(right + outside(std::min(k + 16, end - 1)));
                (count == Width ? Row(right + outside(k)) : Row()).store(row(k));
                if (count < Width) std::copy_n(right + outside(k), count, row(k));
            }
        });
    }

    void forward(int32_t first, int32_t last) const {
        vectorised([&](auto bytes) INLINED {
            for (int32_t s = first; s < last; ++s)
                for (Index j = 0; j < plan.nodes[s].width; j += TILE)
                    with_tile<bytes>(plan.nodes[s], j, plan.slots, [](auto tile) INLINED { tile.forward(); });
        });
    }

    void backward(int32_t first, int32_t last) const {
        vectorised([&](auto bytes) INLINED {
            for (int32_t s = last - 1; s >= first; --s) {
                const Supernode& node = plan.nodes[s];
                for (Index j = node.last_tile(); j >= 0; j -= TILE)
                    with_tile<bytes>(node, j, plan.slots,
                                     [&](auto tile) INLINED { tile.backward(pivots + node.first + j); });
                write<bytes>(node);
            }
        });
    }

    template <int Bytes> INLINE void write(const Supernode& node) const {
        using Row = Strip<T, Width, Bytes>;
        for (Index k = node.first; k < node.first + node.width; ++k) {
            Row::prefetch(solution + outside(std::max<Index>(k - 24, 0)));
            if (count == Width) Row(row(k)).store(solution + outside(k));
            else std::copy_n(row(k), count, solution + outside(k));
        }
    }
};

}  // namespace kernels
