// Sharing a kernel's work among threads.
#pragma once

#include <algorithm>

#include "binding/call.h"

namespace jaxnmt {

class Pool {
 public:
  explicit Pool(Threads* threads) : threads_(threads) {}

  // How many threads are worth waking for work as long as this many float32 multiplications.
  int64_t WorkersFor(int64_t multiplications) const {
    constexpr int64_t kLeastShare = 1 << 20;
    const int64_t wanted = multiplications / kLeastShare;
    return wanted <= 1 || !threads_ ? 1 : std::clamp<int64_t>(threads_->count(), 1, wanted);
  }

  // Runs body(0) ... body(tasks - 1).
  template <typename Body>
  void For(int64_t workers, int64_t tasks, const Body& body) const {
    const Threads::Task task = [](const void* body, int64_t index) __attribute__((noinline)) {
      (*static_cast<const Body*>(body))(index);
    };
    workers = std::min(workers, tasks);
    if (workers > 1) return threads_->Run(workers, tasks, task, &body);
    for (int64_t index = 0; index < tasks; ++index) task(&body, index);
  }

 private:
  Threads* threads_;
};

}  // namespace jaxnmt
