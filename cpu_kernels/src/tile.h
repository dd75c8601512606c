// The piece of a matrix product that stays in registers: a few rows times a panel of outputs.
#pragma once

#include "simd.h"

namespace jaxnmt {

constexpr int kTileRows = 6;     // with two vectors each, all the sums that registers can hold
constexpr int kPanelWidth = 16;  // outputs

// The panel is ordered [input][output].
template <int kRows>
[[gnu::always_inline]] inline void Float32Tile(const float* const (&x)[kRows], const float* panel,
                                               int64_t inputs, __m256 (&sums)[kRows][2]) {
  JAXNMT_UNROLL
  for (int r = 0; r < kRows; ++r) sums[r][0] = sums[r][1] = _mm256_setzero_ps();
  _Pragma("GCC unroll 2")
  for (int64_t i = 0; i < inputs; ++i, panel += kPanelWidth) {
    const __m256 low = _mm256_loadu_ps(panel), high = _mm256_loadu_ps(panel + kLanes);
    _mm_prefetch(panel + 512, _MM_HINT_T0);
    JAXNMT_UNROLL
    for (int r = 0; r < kRows; ++r) {
      const __m256 a = Splat(x[r][i]);
      sums[r][0] = _mm256_fmadd_ps(a, low, sums[r][0]);
      sums[r][1] = _mm256_fmadd_ps(a, high, sums[r][1]);
    }
  }
}

}  // namespace jaxnmt
