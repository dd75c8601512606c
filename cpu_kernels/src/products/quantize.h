// Rounding a vector to eight bits, with a scale of its own.
//
// AVX2 has no dot product. It multiplies pairs of bytes into 16 bits, and widening each result
// would halve its rate. So there a 16-bit lane sums 64 products before it is widened. Scales keep
// the Euclidean norm of any such 64 weights, or activations, within sqrt(32767); by Cauchy-Schwarz
// their sum then fits, even if it wraps around on the way.
#pragma once

#include <cmath>
#include <functional>

#include "vectors/vectors.h"

namespace jaxnmt {

constexpr bool kNarrowSums = !std::is_same_v<DotSums, Ints>;

// The most inputs whose products fit in 32 bits.
constexpr int64_t kMostInt8Inputs = 1 << 16;
// Inputs between widenings. In 16 bits, that is 64 for each of an output's two lanes.
constexpr int64_t kChunk = kNarrowSums ? 128 : kMostInt8Inputs;

// How one side of a product is stored: as integers within +-limit, each plus offset.
struct Coding {
  float limit;
  uint8_t offset;
};
constexpr Coding kWeights{127, 0}, kActivations{kNarrowSums ? 63 : 127, kByteOffset};
const Bytes kZeroActivations = Bytes{} + kActivations.offset;

// `Dot`, into 32 bits on any instruction set.
JAXNMT_INLINE Ints WideDot(Ints sums, Bytes activations, Bytes weights) {
  return kNarrowSums ? sums + Widen(Dot(DotSums{}, activations, weights))
                     : Widen(Dot(DotSums(sums), activations, weights));
}

constexpr int64_t QuantizedBytes(int64_t size) { return RoundUp(size, kVectorBytes); }

// The largest magnitude, or NaN if there is one: as integers, those are the largest of all.
inline float Peak(const float* x, int64_t size) {
  auto magnitudes = [&](int64_t i, auto count) { return Ints(Abs(Load(x + i, count))); };
  const Ints peak = Reduce(size, magnitudes, [](Ints a, Ints b) { return a > b ? a : b; });
  const int32_t bits = Max(peak);
  return Read<float>(&bits);
}

// The largest integer that the peak may become, if no 16-bit sum is to overflow.
inline float NarrowLimit(const float* x, int64_t size, float peak) {
  constexpr float kLaneNorm = 177;  // rounding 64 numbers adds at most 4, and 181^2 < 32767
  const float unit = 1 / peak;      // or the squares might overflow
  auto squares = [&](int64_t chunk, int64_t count) __attribute__((always_inline)) {
    auto square = [&](int64_t i, auto n) {
      const Floats v = Load(x + chunk + i, n) * unit;
      return v * v;
    };
    return FoldSum(Reduce(count, square, std::plus<>()));
  };
  float widest = 0;
  for (int64_t chunk = 0; chunk < size; chunk += kChunk) {
    const Quad lanes = squares(chunk, std::min(kChunk, size - chunk));
    widest = std::max(widest, std::max(lanes[0] + lanes[1], lanes[2] + lanes[3]));
  }
  return std::floor(kLaneNorm / std::sqrt(widest));
}

// The finest scale that x may have.
inline float LeastScale(const float* x, int64_t size, Coding coding) {
  const float peak = std::max(Peak(x, size), 1e-16f);
  return peak / (kNarrowSums ? std::min(coding.limit, NarrowLimit(x, size, peak)) : coding.limit);
}

// Writes the QuantizedBytes(size) integers nearest to x / scale.
inline void Quantize(const float* x, int64_t size, float scale, Coding coding, uint8_t* result) {
  const Floats inverse = Splat(1 / scale);
  auto write = [&](int64_t i, int64_t left) __attribute__((always_inline)) {
    auto part = [&](int at) { return Round(Load(x + i + at, left - at) * inverse); };
    Write(result + i,
          Narrow(part(0), part(kLanes), part(2 * kLanes), part(3 * kLanes)) + coding.offset);
  };
  int64_t i = 0;
  for (; i + kVectorBytes <= size; i += kVectorBytes) write(i, kVectorBytes);
  if (i < size) write(i, size - i);
}

}  // namespace jaxnmt
