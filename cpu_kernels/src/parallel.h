// Sharing a kernel's work across XLA's thread pool.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <memory>
#include <thread>
#include <vector>

#include "xla/ffi/api/ffi.h"

// Lets XLA read a handler's binding off its signature, where the pool comes first.
template <>
struct xla::ffi::CtxBinding<xla::ffi::ThreadPool> {
  using Ctx = ThreadPool;
};

namespace jaxnmt {

namespace ffi = xla::ffi;

// The most threads that one kernel may use; the host lowers it while several batches run at once.
extern std::atomic<int> thread_limit;

// How many threads are worth waking for this many multiplications.
inline int64_t WorkersFor(const ffi::ThreadPool& pool, int64_t multiplications) {
  constexpr int64_t kLeastShare = 1 << 20;
  const int64_t wanted = std::min<int64_t>(multiplications / kLeastShare, thread_limit.load());
  return wanted <= 1 ? 1 : std::clamp<int64_t>(pool.num_threads(), 1, wanted);
}

// Runs body(0) ... body(tasks - 1). The caller takes tasks too and waits only for those that a
// helper has begun, so a pool that is busy elsewhere cannot block it.
template <typename Body>
void ParallelFor(ffi::ThreadPool& pool, int64_t workers, int64_t tasks, const Body& body) {
  if (std::min(workers, tasks) <= 1) {
    for (int64_t task = 0; task < tasks; ++task) body(task);
    return;
  }
  struct Progress {
    std::atomic<int64_t> next{0}, done{0};
  };
  // Shared, because a helper may start after the caller has returned. It then finds no task.
  auto progress = std::make_shared<Progress>();
  auto work = [progress, tasks, &body] {
    for (int64_t task; (task = progress->next++) < tasks; ++progress->done) body(task);
  };
  for (int64_t helper = 1; helper < std::min(workers, tasks); ++helper) {
    pool.Schedule(decltype(work)(work));
  }
  work();
  while (progress->done < tasks) std::this_thread::yield();
}

// The indices of the live rows. Kernels compute no others.
inline std::vector<int64_t> LiveRows(const ffi::BufferR1<ffi::PRED>& live) {
  std::vector<int64_t> rows;
  rows.reserve(live.element_count());
  for (size_t row = 0; row < live.element_count(); ++row) {
    if (live.typed_data()[row]) rows.push_back(row);
  }
  return rows;
}

// Gives the other rows of a result defined values.
template <typename T>
void FillDeadRows(const ffi::BufferR1<ffi::PRED>& live, T* result, int64_t width, T value) {
  for (size_t row = 0; row < live.element_count(); ++row) {
    if (!live.typed_data()[row]) std::fill_n(result + row * width, width, value);
  }
}

}  // namespace jaxnmt
