// Threads that sleep when they have nothing to do, and never spin.
//
// The caller works too, and pieces are claimed one at a time. So a helper that gets no core delays the caller
// by at most the piece that it holds. Each thread starts on the same part of an array from one loop to the
// next, which is then in its cache. Pieces depend on the data alone, so the threads change no digit.
#pragma once

#include <pthread.h>

#include <atomic>
#include <condition_variable>
#include <exception>
#include <functional>
#include <mutex>
#include <numeric>
#include <system_error>
#include <thread>
#include <vector>

#include "simd.h"

namespace kernels {

// Work is counted in visits to a cache line, of about a nanosecond each.
constexpr double PIECE_WORK = 16e3;
constexpr Index LEAST_SHARED = 4;  // fewer pieces are done before a helper has woken

class Pool {
  public:
    // A forked process has none of the threads, so it starts a pool of its own. No pool is ever destroyed.
    static Pool& shared() {
        static Pool* pool = (pthread_atfork(nullptr, nullptr, [] { pool = new Pool; }), new Pool);
        return *pool;
    }

    void run(Index count, int helpers, const std::function<void(Index)>& task) {
        Job job(task, count, helpers);
        {
            std::lock_guard<std::mutex> lock(mutex);
            hire(helpers);
            open.push_back(&job);
        }
        for (int k = 0; k < helpers; ++k) posted.notify_one();
        stirred.notify_all();
        job.work(0);
        std::unique_lock<std::mutex> lock(mutex);
        close(job);
        while (job.helping) {  // a piece that is still running may share out work of its own
            if (open.empty()) stirred.wait(lock);
            else help(lock);
        }
        if (job.failure) std::rethrow_exception(job.failure);
    }

  private:
    // The pieces that one thread starts with, as the first and the last in one word. Others steal from the
    // end.
    struct alignas(LINE) Share {
        std::atomic<uint64_t> ends;

        Index claim(bool stealing) {
            for (uint64_t seen = ends; seen >> 32 < (seen & UINT32_MAX);)
                if (ends.compare_exchange_weak(seen, stealing ? seen - 1 : seen + (uint64_t{1} << 32)))
                    return stealing ? (seen & UINT32_MAX) - 1 : seen >> 32;
            return -1;
        }
    };

    struct Job {
        const std::function<void(Index)>& task;
        std::vector<Share> shares;
        int wanted, helping = 0;
        std::atomic<bool> failed{false};
        std::exception_ptr failure;

        Job(const std::function<void(Index)>& task, uint64_t count, int wanted)
            : task(task), shares(1 + wanted), wanted(wanted) {
            for (size_t k = 0; k < shares.size(); ++k)
                shares[k].ends = count * k / shares.size() << 32 | count * (k + 1) / shares.size();
        }

        void work(size_t own) {
            try {
                for (size_t k = 0; k < shares.size(); ++k)
                    for (Index piece;
                         !failed && (piece = shares[(own + k) % shares.size()].claim(k > 0)) >= 0;)
                        task(piece);
            } catch (...) {
                if (!failed.exchange(true)) failure = std::current_exception();
            }
        }
    };

    void hire(int helpers) {
        try {
            for (; workers < helpers; ++workers) std::thread([this] { serve(); }).detach();
        } catch (const std::system_error&) {  // with no more threads to be had, the caller does the work
        }
    }

    void serve() {
        std::unique_lock<std::mutex> lock(mutex);
        for (;;) {
            posted.wait(lock, [this] { return !open.empty(); });
            help(lock);
        }
    }

    void help(std::unique_lock<std::mutex>& lock) {
        Job& job = *open.back();
        const int share = job.wanted--;
        if (!job.wanted) close(job);
        ++job.helping;
        lock.unlock();
        job.work(share);
        lock.lock();
        close(job);
        if (--job.helping == 0) stirred.notify_all();
    }

    void close(Job& job) { open.erase(std::remove(open.begin(), open.end(), &job), open.end()); }

    std::mutex mutex;
    std::condition_variable posted, stirred;  // idle workers wait for the first, and callers for the second
    std::vector<Job*> open;
    int workers = 0;
};

// Call `task` with each number below `count`, on up to `threads` threads.
inline void in_parallel(Index count, int threads, const std::function<void(Index)>& task) {
    if (threads > 1 && count > 1) return Pool::shared().run(count, std::min<Index>(threads, count) - 1, task);
    for (Index piece = 0; piece < count; ++piece) task(piece);
}

inline Index pieces_for(double work) { return 1 + static_cast<Index>(work / PIECE_WORK); }

// The threads that so many pieces repay.
inline int threads_for(Index pieces, int threads) {
    return std::min<Index>(threads, 2 * pieces / LEAST_SHARED);
}

// Return the sum of what `loop`, an INLINED lambda, gives for the vector's bytes and each piece.
template <class Loop> double sum_of_pieces(Index pieces, int threads, Loop loop) {
    std::vector<double> sums(pieces);
    in_parallel(pieces, threads_for(pieces, threads), [&](Index piece) {
        vectorised([&](auto bytes) INLINED { sums[piece] = loop(bytes, piece); });
    });
    return std::accumulate(sums.begin(), sums.end(), 0.0);
}

// The same for even spans of a range, which `loop` gets as their first and last.
template <class Loop> double sum_of_spans(Index length, double work, int threads, Loop loop) {
    const Index span = (length / pieces_for(work) / 16 + 1) * 16;
    return sum_of_pieces((length + span - 1) / span, threads, [&](auto bytes, Index piece) INLINED {
        return loop(bytes, piece * span, std::min(length, (piece + 1) * span));
    });
}

}  // namespace kernels
