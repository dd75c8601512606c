// AVX-512 with VNNI. See vectors.h for what these mean.
#pragma once

// GCC 12 warns, wrongly, about its own header.
#pragma GCC diagnostic push
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wuninitialized"
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#include <immintrin.h>
#pragma GCC diagnostic pop

namespace jaxnmt {

inline Floats Splat(float x) { return _mm512_set1_ps(x); }
inline Floats Fma(Floats a, Floats b, Floats c) { return _mm512_fmadd_ps(a, b, c); }
inline Floats Max(Floats a, Floats b) { return _mm512_max_ps(a, b); }
inline Floats Min(Floats a, Floats b) { return _mm512_min_ps(a, b); }
inline Ints Round(Floats x) { return Ints(_mm512_cvtps_epi32(x)); }
inline uint32_t AtLeast(Floats a, Floats b) { return _mm512_cmp_ps_mask(a, b, _CMP_GE_OQ); }

inline Floats LoadFirst(const float* p, int count) {
  return _mm512_maskz_loadu_ps((1u << count) - 1, p);
}
inline void StoreFirst(float* p, Floats x, int count) {
  _mm512_mask_storeu_ps(p, (1u << count) - 1, x);
}

inline Ints LoadBytes(const void* p) {
  return Ints(_mm512_cvtepi8_epi32(_mm_loadu_si128(static_cast<const __m128i*>(p))));
}
inline Ints LoadHalves(const void* p) {
  return Ints(_mm512_cvtepu16_epi32(_mm256_loadu_si256(static_cast<const __m256i*>(p))));
}
inline void StoreHalves(void* p, Ints x) {
  _mm256_storeu_si256(static_cast<__m256i*>(p), _mm512_cvtepi32_epi16(__m512i(x)));
}

inline Bytes Narrow(Ints a, Ints b, Ints c, Ints d) {
  const __m512i bytes = _mm512_packs_epi16(_mm512_packs_epi32(__m512i(a), __m512i(b)),
                                           _mm512_packs_epi32(__m512i(c), __m512i(d)));
  const Ints order = {0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15};
  return Bytes(_mm512_permutexvar_epi32(__m512i(order), bytes));
}

inline Shorts Narrow(Ints a, Ints b) {
  const __m512i order = _mm512_setr_epi64(0, 2, 4, 6, 1, 3, 5, 7);
  return Shorts(_mm512_permutexvar_epi64(order, _mm512_packs_epi32(__m512i(a), __m512i(b))));
}

inline void Zip(Floats a, Floats b, Floats& low, Floats& high) {
  const Ints order = {0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23};
  low = _mm512_permutex2var_ps(a, __m512i(order), b);
  high = _mm512_permutex2var_ps(a, __m512i(order + 8), b);
}
inline void Zip(Quad a, Quad b, Quad& low, Quad& high) {
  low = _mm_unpacklo_ps(a, b), high = _mm_unpackhi_ps(a, b);
}

template <typename Combine>
inline Quad Fold(Floats x, Combine combine) {
  return combine(combine(_mm512_castps512_ps128(x), _mm512_extractf32x4_ps(x, 2)),
                 combine(_mm512_extractf32x4_ps(x, 1), _mm512_extractf32x4_ps(x, 3)));
}

inline Floats Evens(Floats a, Floats b) { return _mm512_shuffle_ps(a, b, 0x88); }
inline Floats Odds(Floats a, Floats b) { return _mm512_shuffle_ps(a, b, 0xdd); }

constexpr int kByteOffset = 128;
using DotSums = Ints;

// As an intrinsic, GCC copies the sums to another register and back.
inline DotSums Dot(DotSums sums, Bytes activations, Bytes weights) {
  asm("vpdpbusd %2, %1, %0" : "+v"(sums) : "v"(activations), "v"(weights));
  return sums;
}
inline Ints Widen(DotSums sums) { return sums; }

inline Ints Dot(Ints sums, Shorts activations, Shorts weights) {
  asm("vpdpwssd %2, %1, %0" : "+v"(sums) : "v"(activations), "v"(weights));
  return sums;
}

}  // namespace jaxnmt
