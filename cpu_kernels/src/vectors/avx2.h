// AVX2 with FMA, and with or without AVX-VNNI. See vectors.h for what these mean.
#pragma once

#include <immintrin.h>

namespace jaxnmt {

inline Floats Splat(float x) { return _mm256_set1_ps(x); }
inline Floats Fma(Floats a, Floats b, Floats c) { return _mm256_fmadd_ps(a, b, c); }
inline Floats Max(Floats a, Floats b) { return _mm256_max_ps(a, b); }
inline Floats Min(Floats a, Floats b) { return _mm256_min_ps(a, b); }
inline Ints Round(Floats x) { return Ints(_mm256_cvtps_epi32(x)); }
inline uint32_t AtLeast(Floats a, Floats b) {
  return _mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_GE_OQ));
}

inline Floats LoadFirst(const float* p, int count) {
  return _mm256_maskload_ps(p, __m256i(Ints{0, 1, 2, 3, 4, 5, 6, 7} < count));
}
inline void StoreFirst(float* p, Floats x, int count) {
  _mm256_maskstore_ps(p, __m256i(Ints{0, 1, 2, 3, 4, 5, 6, 7} < count), x);
}

inline Ints LoadBytes(const void* p) {
  return Ints(_mm256_cvtepi8_epi32(_mm_loadl_epi64(static_cast<const __m128i*>(p))));
}
inline Ints LoadHalves(const void* p) {
  return Ints(_mm256_cvtepu16_epi32(_mm_loadu_si128(static_cast<const __m128i*>(p))));
}
inline void StoreHalves(void* p, Ints x) {
  const __m128i low = _mm256_castsi256_si128(__m256i(x));
  const __m128i high = _mm256_extracti128_si256(__m256i(x), 1);
  _mm_storeu_si128(static_cast<__m128i*>(p), _mm_packus_epi32(low, high));
}

inline Bytes Narrow(Ints a, Ints b, Ints c, Ints d) {
  const __m256i bytes = _mm256_packs_epi16(_mm256_packs_epi32(__m256i(a), __m256i(b)),
                                           _mm256_packs_epi32(__m256i(c), __m256i(d)));
  return Bytes(_mm256_permutevar8x32_epi32(bytes, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7)));
}

inline Shorts Narrow(Ints a, Ints b) {
  return Shorts(_mm256_permute4x64_epi64(_mm256_packs_epi32(__m256i(a), __m256i(b)), 0xd8));
}

inline void Zip(Floats a, Floats b, Floats& low, Floats& high) {
  const __m256 first = _mm256_unpacklo_ps(a, b), second = _mm256_unpackhi_ps(a, b);
  low = _mm256_permute2f128_ps(first, second, 0x20);
  high = _mm256_permute2f128_ps(first, second, 0x31);
}
inline void Zip(Quad a, Quad b, Quad& low, Quad& high) {
  low = _mm_unpacklo_ps(a, b), high = _mm_unpackhi_ps(a, b);
}

template <typename Combine>
inline Quad Fold(Floats x, Combine combine) {
  return combine(_mm256_castps256_ps128(x), _mm256_extractf128_ps(x, 1));
}

inline Floats Evens(Floats a, Floats b) { return _mm256_shuffle_ps(a, b, 0x88); }
inline Floats Odds(Floats a, Floats b) { return _mm256_shuffle_ps(a, b, 0xdd); }

// As intrinsics, compilers reorder and copy these products until they run out of registers.
#ifdef JAXNMT_AVX_VNNI

// These instructions have twins in AVX-512, on which a CPU that lacks them can test the rest.
#ifdef JAXNMT_EMULATED
#define JAXNMT_ENCODING "%{evex%}"
#else
#define JAXNMT_ENCODING "%{vex%}"
#endif

constexpr int kByteOffset = 128;
using DotSums = Ints;

inline DotSums Dot(DotSums sums, Bytes activations, Bytes weights) {
  asm(JAXNMT_ENCODING " vpdpbusd %2, %1, %0" : "+x"(sums) : "x"(activations), "x"(weights));
  return sums;
}
inline Ints Widen(DotSums sums) { return sums; }

inline Ints Dot(Ints sums, Shorts activations, Shorts weights) {
  asm(JAXNMT_ENCODING " vpdpwssd %2, %1, %0" : "+x"(sums) : "x"(activations), "x"(weights));
  return sums;
}

#else

constexpr int kByteOffset = 64;  // seven bits, so that a pair of products cannot saturate
using DotSums = uint16_t __attribute__((vector_size(32)));

inline DotSums Dot(DotSums sums, Bytes activations, Bytes weights) {
  DotSums pairs;
  asm("vpmaddubsw %3, %2, %1\n\tvpaddw %1, %0, %0"
      : "+x"(sums), "=&x"(pairs)
      : "x"(activations), "x"(weights));
  return sums;
}

// Both products before either sum, which Zen 3 spreads better over its units. Volatile, or Clang
// moves later loads above it and spills the sums.
JAXNMT_INLINE void DotEach(DotSums (&sums)[2], Bytes activations, const Bytes (&weights)[2]) {
  DotSums first = sums[0], second = sums[1], pairs;
  asm volatile(
      "vpmaddubsw %4, %3, %2\n\tvpmaddubsw %5, %3, %3\n\tvpaddw %2, %0, %0\n\tvpaddw %3, %1, %1"
      : "+x"(first), "+x"(second), "=&x"(pairs), "+x"(activations)
      : "x"(weights[0]), "x"(weights[1]));
  sums[0] = first, sums[1] = second;
}

inline Ints Widen(DotSums sums) {
  return Ints(_mm256_madd_epi16(__m256i(sums), _mm256_set1_epi16(1)));
}

inline Ints Dot(Ints sums, Shorts activations, Shorts weights) {
  Ints pairs;
  asm("vpmaddwd %3, %2, %1\n\tvpaddd %1, %0, %0"
      : "+x"(sums), "=&x"(pairs)
      : "x"(activations), "x"(weights));
  return sums;
}

JAXNMT_INLINE void DotEach(Ints (&sums)[2], Shorts activations, const Shorts (&weights)[2]) {
  Ints first = sums[0], second = sums[1], pairs;
  asm volatile(
      "vpmaddwd %4, %3, %2\n\tvpmaddwd %5, %3, %3\n\tvpaddd %2, %0, %0\n\tvpaddd %3, %1, %1"
      : "+x"(first), "+x"(second), "=&x"(pairs), "+x"(activations)
      : "x"(weights[0]), "x"(weights[1]));
  sums[0] = first, sums[1] = second;
}

#endif

}  // namespace jaxnmt
