// The vector layer, over which every kernel is written once.
//
// The types are the compiler's own, so + - * / << & < ?: and [] work on them, also with a scalar,
// and a cast keeps the bits. Each instruction set's header adds:
//
//   Splat(x), Fma(a, b, c)   x in every lane; a * b + c, rounded once
//   Max(a, b), Min(a, b)     a NaN in b passes through
//   Round(x)                 the nearest Ints
//   AtLeast(a, b)            a bit for each lane where a >= b
//   Narrow(a, b, c, d)       four Ints as signed Bytes, in order; or two as Shorts
//   Dot(sums, a, w)          adds to each lane four products of activations, which are stored plus
//                            kByteOffset, and signed weights. Widen(sums) gives them as Ints.
//                            Of Shorts, it adds two products to each lane of Ints
//
// and what this file builds the rest from: LoadFirst and StoreFirst (fewer than kLanes floats),
// LoadHalves and StoreHalves (16 bits a lane), LoadBytes (eight, signed), Zip (interleaves), Fold
// (combines the groups of four lanes), and Evens and Odds (of each such group of two vectors).
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <limits>
#include <type_traits>

#define JAXNMT_UNROLL _Pragma("GCC unroll 32")
#define JAXNMT_INLINE __attribute__((always_inline)) inline

namespace jaxnmt {

#if defined(__aarch64__)
constexpr int kLanes = 4, kRegisters = 32;
#elif defined(__AVX512VNNI__)
constexpr int kLanes = 16, kRegisters = 32;
#else
constexpr int kLanes = 8, kRegisters = 16;
#endif
constexpr int kVectorBytes = 4 * kLanes;

using Floats = float __attribute__((vector_size(kVectorBytes)));
using UnalignedFloats __attribute__((aligned(4))) = Floats;  // also cheaper to keep on the heap
using Ints = int32_t __attribute__((vector_size(kVectorBytes)));
using Unsigneds = uint32_t __attribute__((vector_size(kVectorBytes)));
using Shorts = int16_t __attribute__((vector_size(kVectorBytes)));
using Bytes = uint8_t __attribute__((vector_size(kVectorBytes)));
using Quad = float __attribute__((vector_size(16)));
using IntQuad = int32_t __attribute__((vector_size(16)));

}  // namespace jaxnmt

#if defined(__aarch64__)
#include "vectors/neon.h"
#elif defined(__AVX512VNNI__)
#include "vectors/avx512.h"
#else
#include "vectors/avx2.h"
#endif

namespace jaxnmt {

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

// Calls f(start, count) for each vector of `size` values. All counts but a ragged last one are the
// constant kLanes, so the loop has no test but its own.
template <typename F>
JAXNMT_INLINE void ForEachVector(int64_t size, F&& f) {
  int64_t i = 0;
  for (; i + kLanes <= size; i += kLanes) f(i, std::integral_constant<int64_t, kLanes>());
  if (i < size) f(i, size - i);
}

// Combines term(start, count) of each vector, from zero, in four chains that do not wait for
// each other.
template <typename Term, typename Combine>
JAXNMT_INLINE auto Reduce(int64_t size, Term term, Combine combine) {
  constexpr std::integral_constant<int64_t, kLanes> kWhole;
  decltype(term(0, kWhole)) chains[4] = {};
  int64_t i = 0;
  for (; i + 4 * kLanes <= size; i += 4 * kLanes) {
    JAXNMT_UNROLL
    for (int c = 0; c < 4; ++c) chains[c] = combine(chains[c], term(i + c * kLanes, kWhole));
  }
  for (; i < size; i += kLanes) chains[0] = combine(chains[0], term(i, size - i));
  return combine(combine(chains[0], chains[1]), combine(chains[2], chains[3]));
}

// Unless these are inlined at once, GCC takes them for calls with no effect, and drops them.
JAXNMT_INLINE void Prefetch(const void* p) { __builtin_prefetch(p, 0, 3); }
JAXNMT_INLINE void PrefetchToL2(const void* p) { __builtin_prefetch(p, 0, 2); }

JAXNMT_INLINE void PrefetchRow(const float* row, int64_t size) {
  for (int64_t i = 0; i < size; i += 16) Prefetch(row + i);
}

// Keeps the compiler from loading a vector again for each of its uses.
template <typename Vector>
JAXNMT_INLINE Vector InRegister(Vector x) {
#ifdef __aarch64__
  asm("" : "+w"(x));
#else
  asm("" : "+v"(x));
#endif
  return x;
}

// Any type, at any address.
template <typename T>
JAXNMT_INLINE T Read(const void* p) {
  T x;
  std::memcpy(&x, p, sizeof x);
  return x;
}

template <typename T>
JAXNMT_INLINE void Write(void* p, T x) {
  std::memcpy(p, &x, sizeof x);
}

// The first `count` values, for a masked access. ASan sees none of those, so it gets plain reads.
JAXNMT_INLINE int Masked(const float* p, int64_t count) {
#ifdef __SANITIZE_ADDRESS__
  if (count > 0) asm("" : : "r"(Read<int32_t>(p)), "r"(Read<int32_t>(p + count - 1)));
#endif
  return std::max<int64_t>(count, 0);
}

// Load and Store touch only the first `count` values, if any. Load reads the rest as zero.
JAXNMT_INLINE Floats Load(const float* p, int64_t count = kLanes) {
  if (__builtin_expect(count >= kLanes, 1)) return *reinterpret_cast<const UnalignedFloats*>(p);
  return LoadFirst(p, Masked(p, count));
}

JAXNMT_INLINE void Store(float* p, Floats x, int64_t count = kLanes) {
  if (__builtin_expect(count < kLanes, 0)) return StoreFirst(p, x, Masked(p, count));
  *reinterpret_cast<UnalignedFloats*>(p) = x;
}

// The CPU reads ahead of loads that ascend, and the compiler would shuffle them.
JAXNMT_INLINE Floats LoadInOrder(const float* p) {
  return *reinterpret_cast<const volatile UnalignedFloats*>(p);
}

// The upper half of a float.
struct Bfloat16 {
  uint16_t bits;
};

JAXNMT_INLINE Floats Load(const Bfloat16* p, int64_t count = kLanes) {
  if (__builtin_expect(count >= kLanes, 1)) return Floats(Unsigneds(LoadHalves(p)) << 16);
  Bfloat16 padded[kLanes] = {};
  std::copy_n(p, count, padded);
  return Floats(Unsigneds(LoadHalves(padded)) << 16);
}

// Rounds to the nearest, and ties to even.
JAXNMT_INLINE void Store(Bfloat16* p, Floats x, int64_t count = kLanes) {
  const Unsigneds bits = Unsigneds(x);
  const Ints rounded = Ints((bits + 0x7fff + (bits >> 16 & 1)) >> 16);
  const Ints halves = x == x ? rounded : Ints{} + 0x7fc0;
  if (__builtin_expect(count >= kLanes, 1)) return StoreHalves(p, halves);
  Bfloat16 padded[kLanes];
  StoreHalves(padded, halves);
  std::copy_n(padded, count, p);
}

inline Floats ToFloats(Ints x) { return __builtin_convertvector(x, Floats); }

JAXNMT_INLINE Floats Load(const int8_t* p, int64_t count = kLanes) {
  if (__builtin_expect(count >= kLanes, 1)) return ToFloats(LoadBytes(p));
  int8_t padded[kLanes] = {};
  std::copy_n(p, count, padded);
  return ToFloats(LoadBytes(padded));
}

inline Floats Abs(Floats x) { return Floats(Ints(x) & 0x7fffffff); }

// Whether a comparison holds in any lane.
inline bool Any(Ints holds) { return AtLeast(Floats(holds & 0x3f800000), Splat(1.f)); }

// The first `count` lanes of x, and the rest of `otherwise`.
JAXNMT_INLINE Floats FirstOr(int64_t count, Floats x, Floats otherwise) {
  static constexpr int32_t kIndices[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
  if (count >= kLanes) return x;
  return Read<Ints>(kIndices) < int32_t(count) ? x : otherwise;
}

inline Quad FoldSum(Floats x) {
  return Fold(x, [](Quad a, Quad b) { return a + b; });
}

inline float Sum(Floats x) {
  const Quad q = FoldSum(x);
  return (q[0] + q[2]) + (q[1] + q[3]);
}

inline float Max(Floats x) {
  const Quad q = Fold(x, [](Quad a, Quad b) { return a > b ? a : b; });
  return std::max(std::max(q[0], q[2]), std::max(q[1], q[3]));
}

inline int32_t Max(Ints x) {
  auto larger = [](Quad a, Quad b) { return IntQuad(a) > IntQuad(b) ? a : b; };
  const IntQuad q = IntQuad(Fold(Floats(x), larger));
  return std::max(std::max(q[0], q[2]), std::max(q[1], q[3]));
}

// `Dot` with each of several vectors of weights. An instruction set may have a better way.
template <typename Sums, typename Factors, int kCount>
JAXNMT_INLINE void DotEach(Sums (&sums)[kCount], Factors activations,
                           const Factors (&weights)[kCount]) {
  JAXNMT_UNROLL
  for (int i = 0; i < kCount; ++i) sums[i] = Dot(sums[i], activations, weights[i]);
}

inline Floats AddNeighbours(Floats a, Floats b) { return Evens(a, b) + Odds(a, b); }

// The sums of four vectors.
inline Quad Sums(Floats a, Floats b, Floats c, Floats d) {
  return FoldSum(AddNeighbours(AddNeighbours(a, b), AddNeighbours(c, d)));
}

inline IntQuad Sums(Ints a, Ints b, Ints c, Ints d) {
  auto pairs = [](auto x, auto y) {
    return Ints(Evens(Floats(x), Floats(y))) + Ints(Odds(Floats(x), Floats(y)));
  };
  auto add = [](Quad x, Quad y) { return Quad(IntQuad(x) + IntQuad(y)); };
  return IntQuad(Fold(Floats(pairs(pairs(a, b), pairs(c, d))), add));
}

// Of Floats, or of Quads.
template <typename Vector, int kSize>
JAXNMT_INLINE void Transpose(Vector (&square)[kSize]) {
  static_assert(sizeof(Vector) == kSize * sizeof(float));
  JAXNMT_UNROLL
  for (int round = 0; round < __builtin_ctz(kSize); ++round) {
    Vector next[kSize];
    JAXNMT_UNROLL
    for (int i = 0; i < kSize / 2; ++i) {
      Zip(square[i], square[i + kSize / 2], next[2 * i], next[2 * i + 1]);
    }
    JAXNMT_UNROLL
    for (int i = 0; i < kSize; ++i) square[i] = next[i];
  }
}

}  // namespace jaxnmt
