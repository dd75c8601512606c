#include "parallel.h"

#include "simd.h"

namespace jaxnmt {

std::atomic<int> thread_limit{std::numeric_limits<int>::max()};

JAXNMT_EXPORT void jaxnmt_set_thread_limit(int limit) { thread_limit = limit; }

}  // namespace jaxnmt
