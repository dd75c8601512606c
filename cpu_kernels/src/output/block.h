// The few logits that exist at one time.
#pragma once

#include "products/tiles.h"

namespace jaxnmt {

constexpr int kBlockClasses = 64;
// A block also knows the next few classes, so that their weights can be asked for in time.
constexpr int kClassesAhead = 16, kBlockIds = kBlockClasses + kClassesAhead;

// Up to kTileRows rows times kBlockClasses classes.
struct Block {
  alignas(64) float logits[kTileRows][kBlockClasses];  // anything, past the last class
  alignas(64) float slack[kBlockClasses];
  int32_t ids[kBlockIds];  // past the last class, that class again
  int64_t size;

  // The highest that a vector of a row's logits can be, given that row's reach.
  JAXNMT_INLINE Floats Upper(int row, float reach, int c) const {
    return Fma(Load(slack + c), Splat(reach), Load(logits[row] + c));
  }

  // Makes a row's logits past the last class -infinity.
  void Pad(int row) {
    if (size < kBlockClasses) std::fill(logits[row] + size, std::end(logits[row]), -kInfinity);
  }
};

// Whether any of a block's values(c) is at least `threshold`, and a bit for each that is.
template <typename Values>
JAXNMT_INLINE bool AnyReaches(float threshold, Values values) {
  Floats top = values(0);
  JAXNMT_UNROLL
  for (int c = kLanes; c < kBlockClasses; c += kLanes) top = Max(top, values(c));
  return __builtin_expect(AtLeast(top, Splat(threshold)), 0);
}

template <typename Values>
JAXNMT_INLINE uint64_t Reaching(float threshold, Values values) {
  uint64_t bits = 0;
  JAXNMT_UNROLL
  for (int c = 0; c < kBlockClasses; c += kLanes) {
    bits |= uint64_t(AtLeast(values(c), Splat(threshold))) << c;
  }
  return bits;
}

}  // namespace jaxnmt
