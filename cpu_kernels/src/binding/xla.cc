// The one handler that XLA knows. It hands each call, by name, to the library of kernels in use.

#include <sys/mman.h>

#include <algorithm>
#include <atomic>
#include <exception>
#include <limits>
#include <memory>
#include <thread>
#include <vector>

#include "binding/call.h"
#include "xla/ffi/api/ffi.h"

namespace jaxnmt {
namespace {

namespace ffi = xla::ffi;

std::atomic<Runner> runner;

// The most threads that one kernel may use; the host lowers it while several batches run at once.
std::atomic<int> thread_limit{std::numeric_limits<int>::max()};

class XlaThreads final : public Threads {
 public:
  explicit XlaThreads(ffi::ThreadPool& pool) : pool_(pool) {}

  int64_t count() const override { return std::min<int64_t>(pool_.num_threads(), thread_limit); }

  // The caller takes tasks too and waits only for those that a helper has begun, so a pool that is
  // busy elsewhere cannot block it.
  void Run(int64_t workers, int64_t tasks, Task task, const void* context) override {
    struct Progress {
      std::atomic<int64_t> next{0}, done{0};
      std::atomic<bool> failed{false};
      std::exception_ptr failure;
    };
    // Shared, because a helper may start after the caller has returned. It then finds no task.
    auto progress = std::make_shared<Progress>();
    auto work = [=] {
      for (int64_t index; (index = progress->next++) < tasks; ++progress->done) {
        try {
          task(context, index);
        } catch (...) {
          if (!progress->failed.exchange(true)) progress->failure = std::current_exception();
        }
      }
    };
    for (int64_t helper = 1; helper < workers; ++helper) pool_.Schedule(decltype(work)(work));
    work();
    while (progress->done < tasks) std::this_thread::yield();
    if (progress->failed) std::rethrow_exception(progress->failure);
  }

 private:
  ffi::ThreadPool& pool_;
};

Array ArrayOf(const ffi::AnyBuffer& buffer) {
  const auto shape = buffer.dimensions();
  return {buffer.untyped_data(), Type(buffer.element_type()), int64_t(shape.size()), shape.begin()};
}

// XLA maps a large program's memory anew for each run, and small pages would each cost a fault.
void AskForHugePages([[maybe_unused]] const ffi::AnyBuffer& result) {
#ifdef MADV_HUGEPAGE
  constexpr uintptr_t kPage = 2 << 20;
  const uintptr_t start = reinterpret_cast<uintptr_t>(result.untyped_data());
  const uintptr_t first = (start + kPage - 1) / kPage, end = (start + result.size_bytes()) / kPage;
  if (first < end) {
    madvise(reinterpret_cast<void*>(first * kPage), (end - first) * kPage, MADV_HUGEPAGE);
  }
#endif
}

ffi::Error Handle(ffi::ThreadPool pool, std::string_view name, ffi::Span<const double> settings,
                  ffi::RemainingArgs operands, ffi::RemainingRets results) {
  std::vector<Array> arrays;
  arrays.reserve(operands.size() + results.size());
  for (size_t i = 0; i < operands.size(); ++i) {
    arrays.push_back(ArrayOf(*operands.get<ffi::AnyBuffer>(i)));
  }
  for (size_t i = 0; i < results.size(); ++i) {
    const ffi::AnyBuffer result = **results.get<ffi::AnyBuffer>(i);
    const bool in_place = !arrays.empty() && arrays[0].data == result.untyped_data();
    if (!in_place) AskForHugePages(result);
    arrays.push_back(ArrayOf(result));
  }
  XlaThreads threads(pool);
  const Call call{name.data(),
                  int64_t(name.size()),
                  arrays.data(),
                  int64_t(operands.size()),
                  int64_t(results.size()),
                  settings.begin(),
                  int64_t(settings.size()),
                  &threads};
  const char* const error = runner.load()(&call);
  if (!error) return ffi::Error::Success();
  const bool memory = error == std::string_view(kOutOfMemory);
  return {memory ? ffi::ErrorCode::kResourceExhausted : ffi::ErrorCode::kInvalidArgument,
          std::string(name) + ": " + error};
}

}  // namespace

JAXNMT_EXPORT void jaxnmt_set_runner(Runner chosen) { runner = chosen; }
JAXNMT_EXPORT void jaxnmt_set_thread_limit(int limit) { thread_limit = limit; }

#pragma GCC visibility push(default)
XLA_FFI_DEFINE_HANDLER_SYMBOL(jaxnmt_handler, Handle,
                              ffi::Ffi::Bind()
                                  .Ctx<ffi::ThreadPool>()
                                  .Attr<std::string_view>("kernel")
                                  .Attr<ffi::Span<const double>>("settings")
                                  .RemainingArgs()
                                  .RemainingRets());
#pragma GCC visibility pop

}  // namespace jaxnmt
