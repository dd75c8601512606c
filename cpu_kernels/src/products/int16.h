// Products in sixteen bits, which x86 multiplies twice as fast as floats.
//
// Inputs are summed in chunks. A row has a scale for each, which holds its length there within
// 2^15, and a column's one scale holds its length in any chunk within 2^16. By Cauchy-Schwarz a
// chunk's sum then fits in 32 bits, whatever the values are.
//
// Small weights may be there to meet huge inputs, beside which the others would round to nothing.
// So each input is first multiplied by a gain, the length of its weights, and those are divided.
#pragma once

#include "products/tiles.h"

namespace jaxnmt {

// A quarter as long rounds half as much, and costs the products a few hundredths of their speed.
constexpr int64_t kInt16Chunk = 64;
// Rounding adds at most sqrt(kInt16Chunk) / 2 to a length.
constexpr float kRowLength = 32760, kColumnLength = 65520, kMostInt16 = 32760;

constexpr int64_t Int16Chunks(int64_t inputs) { return CeilDiv(inputs, kInt16Chunk); }

// Euclidean, even where the squares would leave a float's range.
JAXNMT_INLINE float Length(const float* x, int64_t size) {
  auto squares = [&](float unit) __attribute__((always_inline)) {
    Floats sum = {};
    ForEachVector(size, [&](int64_t i, auto count) {
      const Floats v = Load(x + i, count) * unit;
      sum = Fma(v, v, sum);
    });
    return Sum(sum);
  };
  if (const float sum = squares(1); sum > 1e-24f && sum < 1e36f) return std::sqrt(sum);
  const float peak = std::max(Peak(x, size), 1e-30f);
  return peak * std::sqrt(squares(1 / peak));
}

// A row is its integers, and then the scale of each chunk.
constexpr int64_t Int16Values(int64_t inputs) { return 2 * RoundUp(inputs, kInt16Chunk); }
constexpr int64_t Int16RowBytes(int64_t inputs) {
  return RoundUp(Int16Values(inputs) + Int16Chunks(inputs) * sizeof(float), 64);
}

inline void RoundInt16Row(const float* x, const float* gains, int64_t inputs, uint8_t* row) {
  auto round = [&](int64_t first, int64_t size) __attribute__((always_inline)) {
    alignas(64) float gained[kInt16Chunk];
    JAXNMT_UNROLL
    for (int i = 0; i < kInt16Chunk; i += kLanes) {
      Store(gained + i, Load(x + first + i, size - i) * Load(gains + first + i, size - i));
    }
    const float scale = std::max(Length(gained, kInt16Chunk), 1e-30f) * (1 / kRowLength);
    Write(row + Int16Values(inputs) + first / kInt16Chunk * sizeof scale, scale);
    auto part = [&, inverse = 1 / scale](int i) { return Round(Load(gained + i) * inverse); };
    JAXNMT_UNROLL
    for (int i = 0; i < kInt16Chunk; i += 2 * kLanes) {
      Write(row + 2 * (first + i), Narrow(part(i), part(i + kLanes)));
    }
  };
  int64_t first = 0;
  for (; first + kInt16Chunk <= inputs; first += kInt16Chunk) round(first, kInt16Chunk);
  if (first < inputs) round(first, inputs - first);
}

// A panel is the scales of its outputs, and then integers ordered [2 inputs][output][input].
constexpr int64_t Int16PanelBytes(int64_t inputs) { return (1 + CeilDiv(inputs, 2)) * kStepBytes; }

// From weights ordered [input][output], already over their gains, with a row of zeros at the end.
inline void PackInt16Panel(const float* weights, int64_t inputs, uint8_t* panel) {
  for (int v = 0; v < kTileVectors; ++v, weights += kLanes, panel += kVectorBytes) {
    auto w = [&](int64_t i) { return Load(weights + i * kPanelWidth); };
    Floats peak = Splat(1e-30f), most = {};
    for (int64_t i = 0; i < inputs; ++i) peak = Max(peak, Abs(w(i)));
    const Floats unit = 1 / peak;  // or the squares might overflow
    for (int64_t first = 0; first < inputs; first += kInt16Chunk) {
      Floats squares = {};
      for (int64_t i = first; i < std::min(inputs, first + kInt16Chunk); ++i) {
        squares = Fma(w(i) * unit, w(i) * unit, squares);
      }
      most = Max(most, squares);
    }
    Floats scale;
    for (int j = 0; j < kLanes; ++j) {
      scale[j] = peak[j] * std::max(std::sqrt(most[j]) / kColumnLength, 1 / kMostInt16);
    }
    Write(panel, scale);
    auto bits = [&, inverse = 1 / scale](int64_t i) { return Unsigneds(Round(w(i) * inverse)); };
    for (int64_t i = 0; i < inputs; i += 2) {
      Write(panel + (1 + i / 2) * kStepBytes, (bits(i) & 0xffff) | bits(i + 1) << 16);
    }
  }
}

// The products of kRows rounded rows with a panel's integers.
template <int kRows>
JAXNMT_INLINE void Int16Tile(const uint8_t* x, int64_t stride, const uint8_t* panel, int64_t inputs,
                             Lookahead ahead, Tile<Floats, kRows>& totals) {
  const uint8_t* scales = x + Int16Values(inputs);
  ForTile<kRows>([&](int r, int v) { totals[r][v] = Floats{}; });
  for (int64_t left = inputs; left > 0; left -= kInt16Chunk, scales += sizeof(float)) {
    Tile<Ints, kRows> sums;
    ForTile<kRows>([&](int r, int v) { sums[r][v] = Ints{}; });
    AddDots<Shorts>(x, stride, panel, CeilDiv(std::min(left, kInt16Chunk), 2), ahead, sums);
    ForTile<kRows>([&](int r, int v) {
      const Floats scale = Splat(Read<float>(scales + r * stride));
      totals[r][v] = Fma(ToFloats(sums[r][v]), scale, totals[r][v]);
    });
  }
}

}  // namespace jaxnmt
