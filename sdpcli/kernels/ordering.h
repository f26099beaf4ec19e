// Orders of a graph's vertices: a greedy colouring, a search, and minimum degree for a factor with little
// fill.
//
// The last follows Amestoy, Davis and Duff, "An approximate minimum degree ordering algorithm", 1996.
#pragma once

#include <cmath>
#include <limits>
#include <numeric>
#include <vector>

#include "arrays.h"

namespace kernels {

using Numbers = std::vector<int32_t>;

constexpr int32_t NONE = -1;

inline Pattern checked_graph(const Array& pointers, const Array& indices) {
    const Pattern graph(pointers, indices, pointers.rows - 1);
    vectorised([&](auto) INLINED { graph.check(0, graph.rows); });
    return graph;
}

inline Pattern symmetric_graph(const Array& pointers, const Array& indices) {
    const Pattern graph = checked_graph(pointers, indices);
    const char* complaint = "a pattern must be symmetric, with sorted and distinct indices";
    Numbers mirror(graph.pointers, graph.pointers + graph.rows);  // each row's first entry not yet matched
    for (Index row = 0; row < graph.rows; ++row)
        for (Index at = mirror[row], before = row - 1; at < graph.pointers[row + 1]; ++at) {
            const Index column = graph.indices[at];
            require(column > before, complaint);
            before = column;
            if (column == row) continue;
            require(mirror[column] < graph.pointers[column + 1] && graph.indices[mirror[column]++] == row,
                    complaint);
        }
    return graph;
}

inline void colour(const Array& pointers, const Array& indices, const Array& out) {
    const Pattern graph = checked_graph(pointers, indices);
    int32_t* colours = out.as<int32_t>(graph.rows);
    std::fill_n(colours, graph.rows, graph.rows);  // a colour that no vertex will need
    Numbers seen_from(graph.rows + 1, NONE);
    for (Index vertex = 0; vertex < graph.rows; ++vertex) {
        for (Index at = graph.pointers[vertex]; at < graph.pointers[vertex + 1]; ++at)
            seen_from[colours[graph.indices[at]]] = vertex;
        int32_t least = 0;
        while (seen_from[least] == vertex) ++least;
        colours[vertex] = least;
    }
}

inline Index breadth_first(const Array& pointers, const Array& indices, const Array& seeds,
                           const Array& levels, const Array& out) {
    const Pattern graph = checked_graph(pointers, indices);
    const int32_t* starts = seeds.as<int32_t>(seeds.rows);
    int32_t* level = levels.as<int32_t>(graph.rows);
    int32_t* queue = out.as<int32_t>(graph.rows);
    std::vector<bool> seen(graph.rows, true);
    for (Index k = 0; k < seeds.rows; ++k) {
        if (starts[k] < 0 || starts[k] >= graph.rows)
            throw std::out_of_range("a seed lies outside its graph");
        seen[starts[k]] = false;
    }
    Index taken = 0, reached = 0;
    const auto reach = [&](int32_t vertex, int32_t distance) {
        if (seen[vertex]) return;
        seen[vertex] = true;
        level[reached] = distance;
        queue[reached++] = vertex;
    };
    for (Index k = 0; k < seeds.rows; ++k)
        for (reach(starts[k], 0); taken < reached; ++taken) {
            if (taken + 16 < reached) __builtin_prefetch(graph.pointers + queue[taken + 16]);
            if (taken + 8 < reached) __builtin_prefetch(graph.indices + graph.pointers[queue[taken + 8]]);
            for (Index at = graph.pointers[queue[taken]]; at < graph.pointers[queue[taken] + 1]; ++at)
                reach(graph.indices[at], level[taken] + 1);
        }
    return reached;
}

// An eliminated vertex becomes an *element*, which stands for the clique of its neighbours. A *variable* is a
// vertex that is left, and its weight counts those that were merged into it as having the same neighbours.
class MinimumDegree {
  public:
    MinimumDegree(const Pattern& graph, const int32_t* stages)
        : size(graph.rows), nodes(size), links(size), by_degree(size + 1, NONE), stages(stages) {
        const double crowded = std::max(16.0, 10 * std::sqrt(size));
        for (int32_t vertex = 0; vertex < size; ++vertex) {
            links[vertex].last_member = vertex;
            if (graph.pointers[vertex + 1] - graph.pointers[vertex] > crowded) hubs.push_back(vertex);
            else nodes[vertex].weight = 1;
        }
        lists.reserve(2 * graph.used());
        for (int32_t vertex = 0; vertex < size; ++vertex) {
            Node& node = nodes[vertex];
            node.start = lists.size();
            for (Index at = graph.pointers[vertex]; node.weight && at < graph.pointers[vertex + 1]; ++at) {
                const int32_t other = graph.indices[at];
                if (other != vertex && (hubs.empty() || nodes[other].weight)) lists.push_back(other);
            }
            node.degree = node.length = lists.size() - node.start;
        }
        left = size - hubs.size();
    }

    // Write the order. Return about the sum of the factor's squared column counts, or infinity past `budget`.
    double run(double budget, int32_t* order) {
        const bool stages_differ = !std::equal(stages + (size > 0), stages + size, stages);
        double work = 0;
        while (left) {
            const int32_t pivot = least_variable();
            const Index before = left;
            eliminate(pivot);
            const double below = nodes[pivot].degree, whole = below + before - left;
            work += (whole * whole * whole - below * below * below) / 3;
            // The clique must still be eliminated, and each variable left has about this degree or more.
            const double to_come = below * below * std::max(below / 3, stages_differ ? 0 : left / 4.0);
            if (work + to_come > budget) return std::numeric_limits<double>::infinity();
            for (int32_t member = pivot; member != NONE; member = links[member].member) *order++ = member;
        }
        // Hubs would make every step slow, and belong last anyway.
        std::copy(hubs.begin(), hubs.end(), order);
        return work;
    }

  private:
    struct Node {
        Index start = 0;  // of its list: a variable's elements and then its variables
        Index mark = 1;   // 0 for an element that has been absorbed
        int32_t length = 0, elements = 0;
        int32_t weight = 0;  // negated while it is in the new element; 0 once it is no variable
        int32_t degree = 0;  // of an element, the weight of its variables
    };

    struct Links {
        int32_t next = NONE, previous = NONE;       // among the variables of its degree
        int32_t member = NONE, last_member = NONE;  // among those that it stands for
    };

    void enlist(int32_t variable) {
        if (stages[variable] > stage) return;
        const int32_t degree = nodes[variable].degree;
        links[variable].previous = NONE;
        links[variable].next = by_degree[degree];
        if (by_degree[degree] != NONE) links[by_degree[degree]].previous = variable;
        by_degree[degree] = variable;
        least_degree = std::min<Index>(least_degree, degree);
        ++listed;
    }

    void delist(int32_t variable) {
        if (stages[variable] > stage) return;
        const Links& link = links[variable];
        if (link.next != NONE) links[link.next].previous = link.previous;
        (link.previous == NONE ? by_degree[nodes[variable].degree] : links[link.previous].next) = link.next;
        --listed;
    }

    int32_t least_variable() {
        if (!listed) {
            stage = INT32_MAX;
            for (int32_t vertex = 0; vertex < size; ++vertex)
                if (nodes[vertex].weight) stage = std::min<int64_t>(stage, stages[vertex]);
            for (int32_t vertex = 0; vertex < size; ++vertex)
                if (nodes[vertex].weight) enlist(vertex);
        }
        while (by_degree[least_degree] == NONE) ++least_degree;
        return by_degree[least_degree];
    }

    void merge(int32_t variable, int32_t into) {
        links[links[into].last_member].member = variable;
        links[into].last_member = links[variable].last_member;
        nodes[variable].weight = 0;
    }

    void eliminate(int32_t pivot) {
        delist(pivot);
        left -= nodes[pivot].weight;
        nodes[pivot].weight = 0;
        gather_clique(pivot);
        measure_outsides();
        hashed.clear();
        for (const int32_t variable : clique) prune(variable, pivot);
        clock += size + 1;
        merge_twins();
        Node& element = nodes[pivot];
        element = {static_cast<Index>(lists.size()), 1, 0, 0, 0, 0};
        for (const int32_t variable : clique) element.degree -= nodes[variable].weight;
        for (const int32_t variable : clique) {
            Node& node = nodes[variable];
            if (!node.weight) continue;
            node.weight = -node.weight;
            node.degree = std::min<Index>(Index{node.degree} + element.degree, left) - node.weight;
            enlist(variable);
            lists.push_back(variable);
            ++element.length;
        }
    }

    // Collect the pivot's neighbours, and absorb its elements.
    void gather_clique(int32_t pivot) {
        clique.clear();
        const auto take = [&](Index first, Index last) {
            for (Index at = first; at < last; ++at) {
                Node& node = nodes[lists[at]];
                if (node.weight <= 0) continue;
                delist(lists[at]);
                node.weight = -node.weight;
                clique.push_back(lists[at]);
                __builtin_prefetch(lists.data() + node.start);
            }
        };
        const Node& node = nodes[pivot];
        for (Index at = node.start; at < node.start + node.elements; ++at) {
            Node& element = nodes[lists[at]];
            if (element.mark) take(element.start, element.start + element.length);
            element.mark = 0;
        }
        take(node.start + node.elements, node.start + node.length);
    }

    // Mark each element that meets the clique with the clock, plus its weight outside the clique.
    void measure_outsides() {
        for (const int32_t variable : clique) {
            const Node& node = nodes[variable];
            for (Index at = node.start; at < node.start + node.elements; ++at) {
                Node& element = nodes[lists[at]];
                if (element.mark)
                    element.mark =
                        (element.mark < clock ? clock + element.degree : element.mark) + node.weight;
            }
        }
    }

    // Drop from a variable's list what the new element covers, and bound its degree outside the clique.
    void prune(int32_t variable, int32_t pivot) {
        Node& node = nodes[variable];
        int32_t* list = lists.data() + node.start;
        Index outside = 0;
        uint32_t hash = 0;
        int32_t kept = 0;
        for (int32_t at = 0; at < node.elements; ++at) {
            Node& element = nodes[list[at]];
            if (element.mark == clock) element.mark = 0;
            if (!element.mark) continue;
            outside += element.mark - clock;
            hash += list[kept++] = list[at];
        }
        const int32_t elements = kept;
        for (int32_t at = node.elements; at < node.length; ++at) {
            if (nodes[list[at]].weight <= 0) continue;
            outside += nodes[list[at]].weight;
            hash += list[kept++] = list[at];
        }
        if (!kept) {  // it has no neighbour but the clique, so it goes with the pivot at no cost
            left += node.weight;
            return merge(variable, pivot);
        }
        require(kept < node.length, "in a symmetric graph, the pivot or an element of it leaves every list");
        list[kept] = list[elements];
        list[elements] = pivot;
        node.elements = elements + 1;
        node.length = kept + 1;
        node.degree = std::min<Index>(node.degree, outside);
        hashed.push_back(uint64_t{hash} << 32 | variable);
    }

    void merge_twins() {
        std::sort(hashed.begin(), hashed.end());
        for (size_t k = 0; k + 1 < hashed.size(); ++k) {
            const int32_t variable = static_cast<uint32_t>(hashed[k]);
            Node& node = nodes[variable];
            if (!node.weight || hashed[k] >> 32 != hashed[k + 1] >> 32) continue;
            for (Index at = node.start; at < node.start + node.length; ++at) nodes[lists[at]].mark = clock;
            for (size_t next = k + 1; next < hashed.size() && hashed[next] >> 32 == hashed[k] >> 32; ++next) {
                const int32_t other = static_cast<uint32_t>(hashed[next]);
                const Node& twin = nodes[other];
                if (!twin.weight || twin.length != node.length || stages[other] != stages[variable]) continue;
                const auto list = lists.begin() + twin.start;
                if (!std::all_of(list, list + twin.length, [&](int32_t v) { return nodes[v].mark == clock; }))
                    continue;
                node.weight += twin.weight;
                merge(other, variable);
            }
            ++clock;
        }
    }

    const Index size;
    std::vector<Node> nodes;
    std::vector<Links> links;
    Numbers by_degree, lists, hubs, clique;
    std::vector<uint64_t> hashed;
    const int32_t* stages;
    int64_t stage = INT64_MIN;
    Index left = 0, listed = 0, least_degree = 0, clock = 2;
};

inline double minimum_degree(const Array& pointers, const Array& indices, const Array& stages, double budget,
                             const Array& out) {
    const Pattern graph = symmetric_graph(pointers, indices);
    return MinimumDegree(graph, stages.as<int32_t>(graph.rows)).run(budget, out.as<int32_t>(graph.rows));
}

}  // namespace kernels
