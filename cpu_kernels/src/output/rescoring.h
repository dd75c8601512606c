// Computing again, in float32, the classes that a screen could not rule out.
#pragma once

#include "output/scan.h"

namespace jaxnmt {

// What the screen leaves out of all of a row's logits.
inline double ScreenShift(const Table& table, const uint8_t* screen, const float* x) {
  Floats shift = {};
  ForEachVector(table.width, [&](int64_t i, auto count) {
    shift = Fma(Load(x + i, count), Load(ScreenMean(screen) + i, count), shift);
  });
  return Sum(shift);
}

inline void Rescore(const Table& table, const float* x, std::vector<Candidate>& candidates) {
  const int64_t count = candidates.size();
  for (int64_t first = 0; first < count; first += 4) {
    int32_t ids[4];
    Quad logits[1];
    for (int j = 0; j < 4; ++j) ids[j] = candidates[std::min(first + j, count - 1)].id;
    for (int64_t next = first + 4; next < std::min(count, first + 8); ++next) {
      table.Prefetch(candidates[next].id);
    }
    FourLogits<1>(table, ids, &x, logits);
    for (int j = 0; j < 4 && first + j < count; ++j) candidates[first + j].logit = logits[0][j];
  }
}

// Rescores, and puts the exact terms into `total` in place of the screen's. Returns false if the
// screen was so far off that the rest of its sum cannot be trusted.
inline bool RescoreWithSum(const Table& table, const uint8_t* screen, const float* x,
                           std::vector<Candidate>& candidates, ExpSum& total) {
  if (!(std::abs(total.max) < RoughSum::kRange)) return false;
  auto logit = [&](int64_t i) { return candidates[i].logit; };
  const double rest = total.sum - RoughSum::Share(total.max, candidates.size(), logit);
  Rescore(table, x, candidates);
  const double shift = ScreenShift(table, screen, x);
  const float max = total.max + shift;
  auto terms = [&](Floats logits) { return Exp(Min(Splat(80.f), logits - max)); };
  const double exact = SumOver(candidates.size(), logit, terms);
  const double sum = std::max(rest, 0.) * std::exp(total.max + shift - max) + exact;
  const bool close = std::abs(std::log(sum / total.sum)) < 0.25;
  total = {max, float(sum)};
  return close;
}

}  // namespace jaxnmt
