// The symbolic analysis of a sparse factor: its tree, its size, and its supernodes.
//
// Sources: Liu, "The role of elimination trees in sparse factorization", 1990; Gilbert, Ng and Peyton, "An
// efficient algorithm to compute row and column counts for sparse Cholesky factorization", 1994; Ashcraft and
// Grimes, "The influence of relaxed supernode partitions on the multifrontal method", 1989.
#pragma once

#include <vector>

#include "ordering.h"
#include "pool.h"

namespace kernels {

// The permuted lower triangle, in an order that keeps each subtree together, and the size of its factor.
struct Tree {
    Index size, stored;  // the rows and the entries of the matrix
    Numbers order;       // the row of the matrix that each column of the factor stands for
    Numbers parents, counts;
    Numbers starts, rows, sources;  // by columns; an entry's source is its place among the matrix's values
    double entries = 0, work = 0;

    Tree(const Pattern& graph, const int32_t* wanted)
        : size(graph.rows), stored(graph.entries), order(wanted, wanted + size) {
        find_parents(graph);
        const Numbers first_below = renumber();
        permute(graph);
        count_columns(first_below);
    }

  private:
    Numbers positions() const {
        Numbers position(size, NONE);
        for (Index k = 0; k < size; ++k) {
            require(order[k] >= 0 && order[k] < size && position[order[k]] == NONE,
                    "an order must list each row once");
            position[order[k]] = k;
        }
        return position;
    }

    void find_parents(const Pattern& graph) {
        const Numbers position = positions();
        Numbers ancestor(size, NONE);
        parents.assign(size, NONE);
        for (int32_t k = 0; k < size; ++k)
            for (Index at = graph.pointers[order[k]]; at < graph.pointers[order[k] + 1]; ++at)
                for (int32_t node = position[graph.indices[at]]; node != NONE && node < k;) {
                    const int32_t next = ancestor[node];
                    ancestor[node] = k;
                    if (next == NONE) parents[node] = k;
                    node = next;
                }
    }

    // Put the columns in postorder, and return the first of each one's subtree.
    Numbers renumber() {
        Numbers sizes(size, 1), place(size), unused(size);
        for (Index k = 0; k < size; ++k)
            if (parents[k] != NONE) sizes[parents[k]] += sizes[k];
        int32_t unused_by_roots = size;
        for (Index k = size; k-- > 0;) {
            int32_t& end = parents[k] == NONE ? unused_by_roots : unused[parents[k]];
            unused[k] = place[k] = end - 1;
            end -= sizes[k];
        }
        Numbers new_order(size), new_parents(size), first_below(size);
        for (Index k = 0; k < size; ++k) {
            new_order[place[k]] = order[k];
            new_parents[place[k]] = parents[k] == NONE ? NONE : place[parents[k]];
            first_below[place[k]] = place[k] + 1 - sizes[k];
        }
        order.swap(new_order);
        parents.swap(new_parents);
        return first_below;
    }

    void permute(const Pattern& graph) {
        const Numbers position = positions();
        starts.assign(size + 1, 0);
        rows.resize((graph.used() + size) / 2 + 1);
        sources.resize(rows.size());
        Index kept = 0;
        for (Index k = 0; k < size; ++k) {
            for (Index at = graph.pointers[order[k]]; at < graph.pointers[order[k] + 1]; ++at) {
                rows[kept] = position[graph.indices[at]];
                sources[kept] = at;
                kept += rows[kept] >= k;
            }
            starts[k + 1] = kept;
        }
    }

    // Each row of the factor is a subtree. It adds 1 at each of its leaves, and takes 1 where two leaves
    // meet.
    void count_columns(const Numbers& first_below) {
        Numbers last_leaf(size, NONE), joined(size);
        std::iota(joined.begin(), joined.end(), 0);
        counts.assign(size, 0);
        for (int32_t k = 0; k < size; ++k) {
            counts[k] += first_below[k] == k;
            for (Index at = starts[k]; at < starts[k + 1]; ++at) {
                int32_t& leaf = last_leaf[rows[at]];
                if (rows[at] == k) continue;
                if (leaf < first_below[k]) {
                    ++counts[k];
                    while (leaf != NONE && joined[leaf] != leaf) leaf = joined[leaf] = joined[joined[leaf]];
                    if (leaf != NONE) --counts[leaf];
                }
                leaf = k;
            }
            if (parents[k] == NONE) continue;
            --counts[parents[k]];
            joined[k] = parents[k];
        }
        for (Index k = 0; k < size; ++k) {
            if (parents[k] != NONE) counts[parents[k]] += counts[k];
            entries += counts[k] - 1;
            work += (counts[k] - 1.0) * (counts[k] - 1.0);
        }
    }
};

constexpr Index TILE = 4;  // columns that are stored and updated together

// Neighbouring columns that share their rows: a dense panel of `height` rows. It is stored a tile at a time,
// each by rows from its own diagonal down, so that a solve reads the factor from one end to the other.
struct Supernode {
    int32_t first, width, height;
    int32_t parent = NONE, child = NONE, sibling = NONE, children = 0;
    Index rows = 0, values = 0;  // where its rows and its panel start

    Index below() const { return height - width; }
    Index last_tile() const { return (width - 1) / TILE * TILE; }
    Index tile_width(Index j) const { return std::min(TILE, width - j); }
    Index tile(Index j) const { return values + j * height - j * (j - TILE) / 2; }
    Index end() const { return tile(last_tile()) + tile_width(last_tile()) * (height - last_tile()); }
};

// Call `action` with the width of a tile as a constant.
template <class Action> INLINE void with_count(Index count, Action action) {
    if (count == 4) action(Constant<4>{});
    else if (count == 3) action(Constant<3>{});
    else if (count == 2) action(Constant<2>{});
    else action(Constant<1>{});
}

// Whole subtrees that one thread takes. In a solve, they add to copies of the rows above them.
struct Branch {
    int32_t first, last;   // supernodes
    Index copies, copied;  // its first and last copy
};

struct Supernodes {
    static constexpr double BRANCHES = 16;  // a branch holds at most this part of the factor

    std::vector<Supernode> nodes;
    std::vector<Branch> branches;
    Numbers trunk;      // the supernodes in no branch
    Numbers rows;       // of each panel, ascending
    Numbers in_parent;  // for each of those below the panel's own, its place among the parent's
    Numbers slots;      // `rows`, but a branch's copies stand for the rows above it
    Numbers originals;  // the row that each copy stands for
    Numbers in_panel;   // for each entry of the tree's triangle, its place among the panel's rows
    Index values = 0;

    explicit Supernodes(const Tree& tree) {
        partition(tree);
        link(tree);
        list_rows(tree);
        cut_branches();
        copy_rows(tree.size);
    }

  private:
    // A supernode takes in the child just before it, while that adds few zeros for its width.
    void partition(const Tree& tree) {
        std::vector<Index> nonzeros;
        for (int32_t k = 0; k < tree.size; ++k) {
            Supernode node{k, 1, tree.counts[k]};
            Index filled = tree.counts[k];
            while (k + 1 < tree.size && tree.parents[k] == k + 1 &&
                   tree.counts[k + 1] == tree.counts[k] - 1) {
                ++node.width;
                filled += tree.counts[++k];
            }
            while (!nodes.empty() && tree.parents[node.first - 1] != NONE &&
                   tree.parents[node.first - 1] <= k) {
                const Supernode& child = nodes.back();
                const Index width = child.width + node.width, height = child.width + node.height;
                const double share = width <= 4 ? 0.5 : width <= 16 ? 0.25 : width <= 48 ? 0.1 : 0.04;
                if (filled + nonzeros.back() < (1 - share) * (width * height - width * (width - 1) / 2))
                    break;
                node = {child.first, static_cast<int32_t>(width), static_cast<int32_t>(height)};
                filled += nonzeros.back();
                nodes.pop_back();
                nonzeros.pop_back();
            }
            nodes.push_back(node);
            nonzeros.push_back(filled);
        }
    }

    void link(const Tree& tree) {
        Numbers owner(tree.size);
        Index listed = 0;
        for (size_t s = 0; s < nodes.size(); ++s)
            std::fill_n(owner.begin() + nodes[s].first, nodes[s].width, s);
        for (size_t s = 0; s < nodes.size(); ++s) {
            Supernode& node = nodes[s];
            node.rows = listed;
            node.values = values;
            listed += node.height;
            values = node.end();
            const int32_t above = tree.parents[node.first + node.width - 1];
            if (above == NONE) continue;
            node.parent = owner[above];
            node.sibling = nodes[node.parent].child;
            nodes[node.parent].child = s;
            ++nodes[node.parent].children;
        }
        rows.reserve(listed);
        in_parent.resize(listed);
    }

    void list_rows(const Tree& tree) {
        Numbers seen_by(tree.size, NONE), place(tree.size);
        in_panel.resize(tree.rows.size());
        for (const Supernode& node : nodes) {
            const auto take = [&](int32_t row) {
                if (seen_by[row] != node.first) rows.push_back(row);
                seen_by[row] = node.first;
            };
            const auto for_children = [&](auto visit) {
                for (int32_t c = node.child; c != NONE; c = nodes[c].sibling)
                    for (Index at = nodes[c].rows + nodes[c].width; at < nodes[c].rows + nodes[c].height;
                         ++at)
                        visit(at);
            };
            const Index first = tree.starts[node.first], last = tree.starts[node.first + node.width];
            for (int32_t k = 0; k < node.width; ++k) take(node.first + k);
            for_children([&](Index at) { take(rows[at]); });
            for (Index at = first; at < last; ++at) take(tree.rows[at]);
            require(static_cast<Index>(rows.size()) == node.rows + node.height, "a supernode was miscounted");
            std::sort(rows.begin() + node.rows + node.width, rows.end());
            for (int32_t k = 0; k < node.height; ++k) place[rows[node.rows + k]] = k;
            for_children([&](Index at) { in_parent[at] = place[rows[at]]; });
            for (Index at = first; at < last; ++at) in_panel[at] = place[tree.rows[at]];
        }
    }

    void cut_branches() {
        const auto weight = [&](int32_t first, int32_t last) {
            return nodes[last - 1].end() - nodes[first].values;
        };
        const double most = std::max(values / BRANCHES, PIECE_WORK);
        Numbers first_below(nodes.size());
        std::iota(first_below.begin(), first_below.end(), 0);
        for (size_t s = 0; s < nodes.size(); ++s)
            if (nodes[s].parent != NONE)
                first_below[nodes[s].parent] = std::min(first_below[nodes[s].parent], first_below[s]);
        for (int32_t s = nodes.size() - 1; s >= 0; --s) {
            if (weight(first_below[s], s + 1) > most) {
                trunk.push_back(s);
                continue;
            }
            const bool joins = !branches.empty() && branches.back().first == s + 1;
            if (!joins || weight(first_below[s], branches.back().last) > most)
                branches.push_back({0, s + 1, 0, 0});
            s = branches.back().first = first_below[s];
        }
        std::reverse(trunk.begin(), trunk.end());
        std::reverse(branches.begin(), branches.end());
    }

    void copy_rows(Index size) {
        slots = rows;
        std::vector<Index> copy_of(size, NONE);
        for (Branch& branch : branches) {
            const Supernode& top = nodes[branch.last - 1];
            branch.copies = originals.size();
            for (Index at = nodes[branch.first].rows; at < top.rows + top.height; ++at) {
                if (rows[at] < top.first + top.width) continue;
                if (copy_of[rows[at]] < branch.copies) {
                    copy_of[rows[at]] = originals.size();
                    originals.push_back(rows[at]);
                }
                slots[at] = size + copy_of[rows[at]];
            }
            branch.copied = originals.size();
        }
        require(size + originals.size() < INT32_MAX, "the factor is too large");
    }
};

}  // namespace kernels
