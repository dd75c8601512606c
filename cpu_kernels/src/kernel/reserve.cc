// Arrays that hold nothing yet. XLA would fill them, and so touch memory that may never be needed.

#include "kernel/kernel.h"

namespace jaxnmt::reserve {

const Kernel reserve_kernel("reserve", [](const Call&) {});

}  // namespace jaxnmt::reserve
