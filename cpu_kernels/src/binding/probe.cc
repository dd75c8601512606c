// Which instruction sets this CPU runs. No library of kernels is even loaded unless this agrees.

#include <string_view>

#include "binding/call.h"

#if defined(__x86_64__)
#include <cpuid.h>
#elif defined(__APPLE__)
#include <sys/sysctl.h>
#else
#include <sys/auxv.h>
#endif

JAXNMT_EXPORT bool jaxnmt_cpu_runs(const char* instruction_set) {
  const std::string_view name = instruction_set;
#if defined(__x86_64__)
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return false;
  if (name == "avx512-vnni") {
    return __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq") &&
           __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512vnni");
  }
  if (name == "avx-vnni") {  // which older compilers cannot ask about by name
    unsigned eax, ebx, ecx, edx;
    return __get_cpuid_count(7, 1, &eax, &ebx, &ecx, &edx) && (eax & 1 << 4);
  }
  return name == "avx2";
#elif defined(__APPLE__)
  int has = 0;
  size_t size = sizeof has;
  // Where macOS is too old to know the name, the CPU is an M1, which has them.
  return name == "neon-dotprod" &&
         (sysctlbyname("hw.optional.arm.FEAT_DotProd", &has, &size, nullptr, 0) != 0 || has);
#else
  return name == "neon-dotprod" && (getauxval(AT_HWCAP) & HWCAP_ASIMDDP);
#endif
}
