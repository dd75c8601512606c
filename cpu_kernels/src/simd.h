// Small AVX2 helpers.
#pragma once

#include <immintrin.h>

#include <algorithm>
#include <cstdint>
#include <limits>
#include <type_traits>

#define JAXNMT_EXPORT extern "C" __attribute__((visibility("default")))
#define JAXNMT_UNROLL _Pragma("GCC unroll 16")

namespace jaxnmt {

constexpr int kLanes = 8;
constexpr float kInfinity = std::numeric_limits<float>::infinity();
constexpr float kLowest = std::numeric_limits<float>::lowest();

constexpr int64_t CeilDiv(int64_t a, int64_t b) { return (a + b - 1) / b; }
constexpr int64_t RoundUp(int64_t a, int64_t b) { return CeilDiv(a, b) * b; }

// Calls `f` with `count`, from 1 to kMax, as a compile-time constant, so that tiles of every
// height keep their sums in registers.
template <int kMax, typename F>
inline void WithConstant(int64_t count, F&& f) {
  if constexpr (kMax > 1) {
    if (count < kMax) return WithConstant<kMax - 1>(count, f);
  }
  f(std::integral_constant<int, kMax>());
}

inline __m256 Splat(float x) { return _mm256_set1_ps(x); }
inline __m256i LoadBytes(const void* p) { return _mm256_loadu_si256((const __m256i*)p); }

inline __m256i FirstLanes(int64_t count) {
  const __m256i lanes = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
  return _mm256_cmpgt_epi32(_mm256_set1_epi32(std::clamp<int64_t>(count, 0, kLanes)), lanes);
}

// Load and Store touch only the first `count` floats. Load reads the rest as zero.
inline __m256 Load(const float* p, int64_t count) {
  return count >= kLanes ? _mm256_loadu_ps(p) : _mm256_maskload_ps(p, FirstLanes(count));
}

inline void Store(float* p, __m256 x, int64_t count) {
  count >= kLanes ? _mm256_storeu_ps(p, x) : _mm256_maskstore_ps(p, FirstLanes(count), x);
}

inline float Sum(__m256 x) {
  __m128 half = _mm256_castps256_ps128(x) + _mm256_extractf128_ps(x, 1);
  half += _mm_movehl_ps(half, half);
  return half[0] + half[1];
}

inline float Max(__m256 x) {
  __m128 half = _mm_max_ps(_mm256_castps256_ps128(x), _mm256_extractf128_ps(x, 1));
  half = _mm_max_ps(half, _mm_movehl_ps(half, half));
  return std::max(half[0], half[1]);
}

// The sums of four vectors.
inline __m128 Sums(__m256 a, __m256 b, __m256 c, __m256 d) {
  const __m256 pairs = _mm256_hadd_ps(_mm256_hadd_ps(a, b), _mm256_hadd_ps(c, d));
  return _mm256_castps256_ps128(pairs) + _mm256_extractf128_ps(pairs, 1);
}

// exp(x) for x < 88, to a relative error of 3e-7 + 1e-7 |x|. Never below 2^-125.
// Here and in Tanh, x is the second operand of min and max, so that a NaN passes through.
inline __m256 Exp(__m256 x) {
  const __m256 power = _mm256_max_ps(Splat(-125.f), x * Splat(1.44269504f));
  // Adding 1.5 * 2^23 rounds to an integer, and leaves it in the low bits.
  const __m256 rounded = power + Splat(12582912.f);
  const __m256 f = power - (rounded - Splat(12582912.f));
  __m256 y = Splat(1.32647273e-3f);  // fitted to 2^f on [-1/2, 1/2]
  y = _mm256_fmadd_ps(y, f, Splat(9.67151305e-3f));
  y = _mm256_fmadd_ps(y, f, Splat(5.55073375e-2f));
  y = _mm256_fmadd_ps(y, f, Splat(2.40222421e-1f));
  y = _mm256_fmadd_ps(y, f, Splat(6.93146978e-1f));
  y = _mm256_fmadd_ps(y, f, Splat(1.f));
  const __m256i exponent = _mm256_slli_epi32(_mm256_castps_si256(rounded), 23);
  return _mm256_castsi256_ps(_mm256_add_epi32(_mm256_castps_si256(y), exponent));
}

// tanh(x), to an absolute error of 3e-7.
inline __m256 Tanh(__m256 x) {
  const __m256 e = Exp(_mm256_min_ps(Splat(40.f), x + x));
  return (e - Splat(1.f)) / (e + Splat(1.f));
}

}  // namespace jaxnmt
