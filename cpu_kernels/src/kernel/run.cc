// The way into a library of kernels.

#include <new>

#include "kernel/kernel.h"

namespace jaxnmt {

JAXNMT_EXPORT const char* jaxnmt_run(const Call* call) {
  const Kernel* kernel = Kernel::first;
  while (kernel && kernel->name != std::string_view(call->name, call->name_size)) {
    kernel = kernel->next;
  }
  if (!kernel) return "there is no such kernel; reinstall jaxnmt";
  try {
    kernel->run(*call);
    return nullptr;
  } catch (const BadCall& error) {
    return error.message;
  } catch (const std::bad_alloc&) {
    return kOutOfMemory;
  }
}

}  // namespace jaxnmt
