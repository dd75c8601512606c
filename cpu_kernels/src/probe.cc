// The only code built without AVX2. The kernels' library is not even loaded unless this agrees.

extern "C" __attribute__((visibility("default"))) bool jaxnmt_cpu_is_supported() {
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
}
