// Float32 products with a third fewer multiplications, for CPUs whose adders would otherwise idle.
//
// By Winograd's identity, two inputs can share one multiplication:
//   x0 w0 + x1 w1 = (x0 + w1)(x1 + w0) - x0 x1 - w0 w1,
// and the last two terms are summed once for each row and each column. A round takes such a pair
// and one plain product, which makes two additions and two multiply-adds for three inputs.
//
// Rows and columns are scaled to length 1 first, or the larger would swamp the other in x + w.
#pragma once

#include "products/tiles.h"

namespace jaxnmt {

// Smaller than a plain tile, which leaves registers for three inputs at once.
constexpr int kPairedRows = 8, kPairedVectors = kTileVectors / 2;
constexpr int kPairedWidth = kPairedVectors * kLanes;

constexpr int64_t PairedInputs(int64_t inputs) { return RoundUp(inputs, 3); }
constexpr int64_t PairedFloats(int64_t inputs) { return RoundUp(PairedInputs(inputs), kLanes); }

struct Paired {
  float norm;
  float surplus;  // the sum of its pairs' own products
};

// Writes PairedFloats(size) values, for a row or a column.
inline Paired Pair(const float* x, int64_t size, float* result) {
  const float peak = Peak(x, size), bound = std::max(peak, 1e-30f);
  Floats squares = {}, surplus = {};
  ForEachVector(size, [&](int64_t i, auto count) {
    const Floats v = Load(x + i, count) * (1 / bound);  // or the squares might overflow
    squares = Fma(v, v, squares);
  });
  const float norm = bound * std::sqrt(std::max(Sum(squares), 1.f)), unit = 1 / norm;

  // Every other pair has x0 and w0 negated. That changes no product, and keeps the surplus of a row
  // with no negative values from building up, and rounding errors with it.
  static constexpr float kSigns[] = {1, 1, 1, -1, 1, 1, 1, 1, 1, -1, 1, 1, 1, 1, 1, -1, 1, 1, 1, 1};
  static constexpr float kFirsts[] = {1, 0, 0, 1, 0, 0, 1, 0, 0, 1, 0, 0, 1, 0, 0, 1, 0, 0, 1, 0};
  for (int64_t i = 0, phase = 0; i < PairedInputs(size); i += kLanes, phase = i % 6) {
    const Floats v = Load(x + i, size - i) * unit * Load(kSigns + phase);
    const Floats next = Load(x + i + 1, size - i - 1) * unit;
    Store(result + i, v);
    // A lane's pairs all have one sign and its neighbour's the other, so the two share a sum.
    surplus += AddNeighbours(v * Load(kFirsts + phase) * next, Floats{});
  }
  return {peak == 0 ? 0 : norm, Sum(surplus)};
}

// A panel is this, and then weights ordered [input][output].
struct PairedHeader {
  float norm[kPairedWidth], surplus[kPairedWidth];
};

// The products of kRows paired rows with a panel's weights, plus both sides' surpluses.
template <int kRows>
JAXNMT_INLINE void PairedTile(const float* const* rows, const float* weights, int64_t inputs,
                              Lookahead ahead, Floats (&sums)[kRows][kPairedVectors]) {
  const float* x[kRows];
  JAXNMT_UNROLL
  for (int r = 0; r < kRows; ++r) x[r] = rows[r];
  ForTile<kRows, kPairedVectors>([&](int r, int v) { sums[r][v] = Floats{}; });
  for (int64_t i = 0; i < inputs; i += 3, weights += 3 * kPairedWidth) {
    Floats w[3][kPairedVectors];
    ForTile<3, kPairedVectors>([&](int input, int v) {
      w[input][v] = LoadInOrder(weights + input * kPairedWidth + v * kLanes);
      if (v == 0) ahead.Advance();
    });
    JAXNMT_UNROLL
    for (int r = 0; r < kRows; ++r) {
      const Floats x0 = SplatFrom(x[r] + i), x1 = SplatFrom(x[r] + i + 1);
      const Floats x2 = SplatFrom(x[r] + i + 2);
      JAXNMT_UNROLL
      for (int v = 0; v < kPairedVectors; ++v) {
        sums[r][v] = Fma(x0 + w[1][v], x1 + w[0][v], Fma(x2, w[2][v], sums[r][v]));
      }
    }
  }
}

}  // namespace jaxnmt
