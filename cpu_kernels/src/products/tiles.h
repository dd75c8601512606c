// The piece of a matrix product that stays in registers: a few rows times a panel of outputs.
//
// Every output is summed in one fixed order, so a row's result does not depend on its neighbours.
#pragma once

#include "products/quantize.h"

namespace jaxnmt {

constexpr int kTileRows = 6, kTileVectors = kRegisters / 8;  // all the sums that registers can hold
constexpr int kPanelWidth = kTileVectors * kLanes;           // outputs
constexpr int kStepBytes = kTileVectors * kVectorBytes;      // what a tile reads of it at a time

template <typename Vector, int kRows>
using Tile = Vector[kRows][kTileVectors];

// Calls f(row, vector) for each part of a tile, unrolled.
template <int kRows, typename F>
JAXNMT_INLINE void ForTile(F&& f) {
  JAXNMT_UNROLL
  for (int i = 0; i < kRows * kTileVectors; ++i) f(i / kTileVectors, i % kTileVectors);
}

// Memory to ask for while a tile is busy. The tiles that share a panel each fetch a part of the
// next, so that weights arrive at an even rate.
struct Lookahead {
  const uint8_t* next;
  int64_t step;

  static Lookahead Share(const uint8_t* panel, int64_t bytes, int64_t tile, int64_t tiles) {
    if (tiles * 64 < kStepBytes) return {panel + 2048, kStepBytes};  // too few to fetch all of it
    return {panel + bytes + bytes * tile / tiles, CeilDiv(kStepBytes, tiles)};
  }

  JAXNMT_INLINE void Advance(int steps = 1) { PrefetchToL2(next), next += steps * step; }
};

// Calls f(step) for each of a tile's steps. With 16 registers a step is so short that the loop's
// own instructions slow it, so four share a turn wherever one request to memory covers them.
template <int kRows, typename F>
JAXNMT_INLINE void ForSteps(int64_t steps, Lookahead& ahead, F&& f) {
  if (kRegisters == 16 && kRows > 3 && steps % 4 == 0 && 4 * ahead.step <= 64) {
    for (int64_t i = 0; i < steps; i += 4) ahead.Advance(4), f(i), f(i + 1), f(i + 2), f(i + 3);
  } else {
    for (int64_t i = 0; i < steps; ++i) ahead.Advance(), f(i);
  }
}

// The panel is ordered [input][output].
template <int kRows>
JAXNMT_INLINE void Float32Tile(const float* const* rows, const float* panel, int64_t inputs,
                               Lookahead ahead, Tile<Floats, kRows>& sums) {
  const float* x[kRows];
  JAXNMT_UNROLL
  for (int r = 0; r < kRows; ++r) x[r] = rows[r];
  ForTile<kRows>([&](int r, int v) { sums[r][v] = Floats{}; });
  auto add_step = [&](int64_t i) __attribute__((always_inline)) {
    Floats w[kTileVectors];
    JAXNMT_UNROLL
    for (int v = 0; v < kTileVectors; ++v) w[v] = InRegister(Load(panel + v * kLanes));
    ForTile<kRows>(
        [&](int r, int v) { sums[r][v] = InRegister(Fma(Splat(x[r][i]), w[v], sums[r][v])); });
    panel += kPanelWidth;
  };
  ForSteps<kRows>(inputs, ahead, add_step);
}

// Takes x and the panel on by so many steps, each of four bytes of every row.
template <typename Factors, typename Sums, int kRows>
JAXNMT_INLINE void AddDots(const uint8_t*& x, int64_t stride, const uint8_t*& panel, int64_t steps,
                           Lookahead& ahead, Tile<Sums, kRows>& sums) {
  ForSteps<kRows>(steps, ahead, [&](int64_t) __attribute__((always_inline)) {
    Factors w[kTileVectors];
    JAXNMT_UNROLL
    for (int v = 0; v < kTileVectors; ++v) w[v] = Read<Factors>(panel + v * kVectorBytes);
    JAXNMT_UNROLL
    for (int r = 0; r < kRows; ++r) {
      DotEach(sums[r], Factors(Ints{} + Read<int32_t>(x + r * stride)), w);
    }
    x += 4, panel += kStepBytes;
  });
}

// An int8 panel is a series of chunks. Each is a step of starting sums, which cancel kByteOffset,
// and then bytes ordered [4 inputs][output][input].
constexpr int64_t Int8PanelBytes(int64_t inputs) {
  return (CeilDiv(inputs, kChunk) + CeilDiv(inputs, 4)) * kStepBytes;
}

// Writes an int8 panel, from a row of quantised weights for each of its outputs.
inline void PackInt8Panel(const uint8_t* weights, int64_t stride, int64_t inputs, uint8_t* panel) {
  for (int64_t chunk = 0; chunk < inputs; chunk += kChunk) {
    uint8_t* const header = panel;
    DotSums offsets[kTileVectors] = {};
    panel += kStepBytes;
    for (int64_t i = chunk; i < std::min(inputs, chunk + kChunk); i += 4, panel += kStepBytes) {
      for (int j = 0; j < kPanelWidth; ++j) std::memcpy(panel + 4 * j, weights + j * stride + i, 4);
    }
    for (const uint8_t* step = header + kStepBytes; step < panel; step += kStepBytes) {
      for (int v = 0; v < kTileVectors; ++v) {
        offsets[v] = Dot(offsets[v], kZeroActivations, Read<Bytes>(step + v * kVectorBytes));
      }
    }
    for (int v = 0; v < kTileVectors; ++v) Write(header + v * kVectorBytes, -offsets[v]);
  }
}

// The integer products of kRows rows of quantised activations with a panel.
template <int kRows>
JAXNMT_INLINE void Int8Tile(const uint8_t* x, int64_t stride, const uint8_t* panel, int64_t inputs,
                            Lookahead ahead, Tile<Ints, kRows>& totals) {
  auto add_chunk = [&](const uint8_t* end, auto first) __attribute__((always_inline)) {
    Tile<DotSums, kRows> sums;
    ForTile<kRows>([&](int r, int v) { sums[r][v] = Read<DotSums>(panel + v * kVectorBytes); });
    panel += kStepBytes;
    AddDots<Bytes>(x, stride, panel, CeilDiv(end - x, 4), ahead, sums);
    ForTile<kRows>([&](int r, int v) {
      totals[r][v] = first ? Widen(sums[r][v]) : totals[r][v] + Widen(sums[r][v]);
    });
  };
  const uint8_t* const end = x + inputs;
  add_chunk(x + std::min(inputs, kChunk), std::true_type());
  if constexpr (kNarrowSums) {
    while (x < end) add_chunk(x + std::min<int64_t>(end - x, kChunk), std::false_type());
  }
}

}  // namespace jaxnmt
