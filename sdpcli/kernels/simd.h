// Vector instructions. Each loop is written once, compiled for three widths, and chosen at run time.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstring>
#include <type_traits>

// Whatever a vectorised loop calls must be inlined into it, or it would be compiled for the baseline.
#define INLINED __attribute__((always_inline))
#define INLINE inline INLINED
#define UNROLLED _Pragma("GCC unroll 16")

namespace kernels {

using Index = std::ptrdiff_t;

constexpr int LINE = 64;  // the bytes of a cache line

template <int Value> using Constant = std::integral_constant<int, Value>;

// The bytes of the widest vector that this processor and its operating system offer.
inline int widest_vector() {
#ifdef __x86_64__
    __builtin_cpu_init();
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 16;
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") ? 64 : 32;
#else
    return 16;
#endif
}

inline int vector_bytes = widest_vector();

#ifdef __x86_64__
template <class Loop> __attribute__((target("avx512f,avx512vl,avx2,fma"))) void with_avx512(Loop& loop) {
    loop(Constant<64>{});
}

template <class Loop> __attribute__((target("avx2,fma"))) void with_avx2(Loop& loop) { loop(Constant<32>{}); }
#endif

// Call `loop`, an INLINED lambda, with the bytes of a vector as a constant.
template <class Loop> void vectorised(Loop loop) {
#ifdef __x86_64__
    if (vector_bytes == 64) return with_avx512(loop);
    if (vector_bytes == 32) return with_avx2(loop);
#endif
    loop(Constant<16>{});
}

template <class T, int Lanes> struct VectorOf {
    typedef T type __attribute__((vector_size(Lanes * sizeof(T))));
    typedef T unaligned __attribute__((vector_size(Lanes * sizeof(T)), aligned(sizeof(T))));
};

template <class T> struct VectorOf<T, 1> {
    typedef T type;
    typedef T unaligned;
};

// `Width` neighbouring numbers, held in registers of `Bytes` each. It starts as zeros.
template <class T, int Width, int Bytes> struct Strip {
    static constexpr int width = Width;
    static constexpr int lanes = std::min<int>(Width, Bytes / sizeof(T));
    static constexpr int count = Width / lanes;
    using Vector = typename VectorOf<T, lanes>::type;

    Vector parts[count] = {};

    INLINE Strip() {}

    template <class Stored> INLINE explicit Strip(const Stored* from) {
        UNROLLED
        for (int k = 0; k < count; ++k) {
            using Loaded = typename VectorOf<Stored, lanes>::unaligned;
            const typename VectorOf<Stored, lanes>::type stored =
                *reinterpret_cast<const Loaded*>(from + k * lanes);
            if constexpr (lanes == 1) parts[k] = stored;
            else parts[k] = __builtin_convertvector(stored, Vector);
        }
    }

    template <class Stored> INLINE void store(Stored* to) const {
        // The type is named, since `auto` would forget that it is unaligned.
        using Place = typename VectorOf<Stored, lanes>::unaligned;
        UNROLLED
        for (int k = 0; k < count; ++k) {
            Place* place = reinterpret_cast<Place*>(to + k * lanes);
            if constexpr (lanes == 1) *place = parts[k];
            else *place = __builtin_convertvector(parts[k], typename VectorOf<Stored, lanes>::type);
        }
    }

    INLINE void scale(T factor) {
        UNROLLED
        for (int k = 0; k < count; ++k) parts[k] *= factor;
    }

    INLINE void add(T factor, const Strip& other) {
        UNROLLED
        for (int k = 0; k < count; ++k) parts[k] += factor * other.parts[k];
    }

    INLINE void add_products(const Strip& left, const Strip& right) {
        UNROLLED
        for (int k = 0; k < count; ++k) parts[k] += left.parts[k] * right.parts[k];
    }

    INLINE T sum() const {
        Vector total = parts[0];
        UNROLLED
        for (int k = 1; k < count; ++k) total += parts[k];
        return folded<lanes>(total);
    }

    INLINE T dot(const Strip& other) const {
        Vector total = parts[0] * other.parts[0];
        UNROLLED
        for (int k = 1; k < count; ++k) total += parts[k] * other.parts[k];
        return folded<lanes>(total);
    }

    template <class Stored> INLINE static void prefetch(const Stored* from) {
        UNROLLED
        for (int at = 0; at < Width; at += LINE / sizeof(Stored)) __builtin_prefetch(from + at);
    }

  private:
    template <int Lanes> INLINE static T folded(const typename VectorOf<T, Lanes>::type& whole) {
        if constexpr (Lanes == 1) {
            return whole;
        } else {
            typename VectorOf<T, Lanes / 2>::type halves[2];
            std::memcpy(halves, &whole, sizeof whole);
            return folded<Lanes / 2>(halves[0] + halves[1]);
        }
    }
};

// Cover the columns from `first` with strips, the widest first. `action` gets a zero strip, and its column.
template <class T, int Bytes, int Width = 4 * Bytes / sizeof(T), class Action>
INLINE void by_strips(Index first, Index columns, Action action) {
    for (; first + Width <= columns; first += Width) action(Strip<T, Width, Bytes>(), first);
    if constexpr (Width > 1)
        if (first < columns) by_strips<T, Bytes, Width / 2>(first, columns, action);
}

// A few rows at a time pass over all strips, so that a wide block is still read in long runs.
template <class T, int Bytes, class Action>
INLINE void by_rows_and_strips(Index first, Index last, Index columns, Action action) {
    const Index together = columns * sizeof(T) > 4 * Bytes ? 1 : 16;
    for (Index start = first; start < last; start += together)
        by_strips<T, Bytes>(0, columns, [&](auto zero, Index column) INLINED {
            for (Index row = start; row < std::min(last, start + together); ++row) action(zero, row, column);
        });
}

}  // namespace kernels
