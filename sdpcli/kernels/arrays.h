// The arrays that Python hands over. A loop gets a pointer only by stating the type and size that it will
// use.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <memory>
#include <new>
#include <stdexcept>

#ifdef __linux__
#include <sys/mman.h>
#endif

#include "simd.h"

namespace kernels {

inline void require(bool holds, const char* complaint) {
    if (!holds) throw std::invalid_argument(complaint);
}

template <class T> constexpr char kind_of = 'i';
template <> constexpr char kind_of<float> = 'f';
template <> constexpr char kind_of<double> = 'd';

// A vector, which counts as one column, or a block whose rows lie `stride` numbers apart.
struct Array {
    void* data;
    Index rows, columns, stride;
    char kind;

    Index size() const { return rows * columns; }

    template <class T> T* strided(Index height, Index width) const {
        require(kind == kind_of<T>, "an array has the wrong type");
        require(rows == height && columns == width, "an array has the wrong shape");
        return static_cast<T*>(data);
    }

    template <class T> T* as(Index height, Index width = 1) const {
        require(stride == columns, "an array is not contiguous");
        return strided<T>(height, width);
    }
};

// Call `action` with a number of the array's floating type.
template <class Action> void with_type(const Array& array, Action action) {
    if (array.kind == 'f') return action(float{});
    action(double{});
}

// The same for two arrays, of which the first may be the narrower.
template <class Action> void with_types(const Array& narrow, const Array& wide, Action action) {
    if (wide.kind == 'f') return action(float{}, float{});
    if (narrow.kind == 'f') return action(float{}, double{});
    action(double{}, double{});
}

// Where a matrix in compressed rows has its entries. The pointers are checked here, and the indices by
// `check`, which a loop calls for each piece as it enters it: they are then in cache for the loop itself.
struct Pattern {
    Index rows, columns, entries;
    const int32_t* pointers;
    const int32_t* indices;

    Pattern(const Array& starts, const Array& places, Index width)
        : rows(starts.rows - 1),
          columns(width),
          entries(places.rows),
          pointers(starts.as<int32_t>(starts.rows)),
          indices(places.as<int32_t>(places.rows)) {
        require(rows >= 0 && std::max({rows, columns, entries}) < INT32_MAX,
                "a matrix has an impossible size");
        int32_t falls = pointers[0] < 0 || pointers[rows] > entries;
        vectorised([&](auto) INLINED {
            for (Index row = 0; row < rows; ++row) falls |= pointers[row + 1] < pointers[row];
        });
        require(!falls, "the row pointers of a matrix must rise, within its entries");
    }

    Index used() const { return pointers[rows] - pointers[0]; }

    INLINE void check(Index first, Index last) const {
        uint32_t outside = 0;
        const uint32_t width = columns;
        for (Index at = pointers[first], end = pointers[last]; at < end; ++at)
            outside |= static_cast<uint32_t>(indices[at]) >= width;
        if (outside) throw std::out_of_range("a column index lies outside its matrix");
    }

    // The first row of a piece, when the rows are cut into `pieces` of about equal work.
    Index piece_start(Index piece, Index pieces) const {
        const Index wanted = pointers[0] + (used() + 2 * rows) * static_cast<double>(piece) / pieces;
        Index low = 0, high = rows;
        while (low < high) {
            const Index middle = (low + high) / 2;
            if (pointers[middle] + 2 * middle < wanted) low = middle + 1;
            else high = middle;
        }
        return piece == pieces ? rows : low;
    }
};

struct Sparse {
    Array pointers, indices, values;

    Pattern pattern(Index columns) const { return Pattern(pointers, indices, columns); }
    template <class T> const T* data() const { return values.as<T>(indices.rows); }
};

// Scratch memory that starts a cache line. Large pages spare most of the faults of a large one.
template <class T> class Buffer {
  public:
    Buffer() = default;
    explicit Buffer(Index size) { reserve(size); }

    T* reserve(Index size) {
        if (size <= capacity) return get();
        const size_t bytes = size * sizeof(T);
        memory.reset(static_cast<char*>(std::malloc(bytes + LINE)));
        capacity = memory ? size : 0;
        if (!memory) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
        if (bytes >= 4 << 20) madvise(aligned(4096), bytes - 4096, MADV_HUGEPAGE);
#endif
        return get();
    }

    T* get() const { return reinterpret_cast<T*>(aligned(LINE)); }

  private:
    struct Free {
        void operator()(char* block) const { std::free(block); }
    };

    char* aligned(uintptr_t to) const {
        return memory.get() + -reinterpret_cast<uintptr_t>(memory.get()) % to;
    }

    std::unique_ptr<char, Free> memory;
    Index capacity = 0;
};

}  // namespace kernels
