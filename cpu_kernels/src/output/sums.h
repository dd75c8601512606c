// Running sums of exponentials, for a softmax whose logits come a block at a time.
//
// Each gives up its sum at the end of a shard. Shards are fixed, and a shard's sum does not depend
// on those before it, so threads do not change the rounding.
#pragma once

#include <cmath>

#include "output/block.h"
#include "vectors/functions.h"

namespace jaxnmt {

// Held as exp(max) * sum so that it cannot overflow.
struct ExpSum {
  float max = kLowest, sum = 0;

  void Add(const ExpSum& other) {
    const float top = std::max(max, other.max);
    sum = sum * std::exp(max - top) + other.sum * std::exp(other.max - top);
    max = top;
  }
  float Log() const { return max + std::log(sum); }
};

inline Floats BlockMax(const float* logits, Floats top) {
  JAXNMT_UNROLL
  for (int c = 0; c < kBlockClasses; c += kLanes) top = Max(top, Load(logits + c));
  return top;
}

// The sum of terms(logits), for logit(0) ... logit(count - 1) a vector at a time.
template <typename Logit, typename Terms>
double SumOver(int64_t count, Logit logit, Terms terms) {
  double sum = 0;
  ForEachVector(count, [&](int64_t i, auto size) {
    float logits[kLanes] = {};
    for (int lane = 0; lane < size; ++lane) logits[lane] = logit(i + lane);
    sum += Sum(FirstOr(size, terms(Load(logits)), Floats{}));
  });
  return sum;
}

// As in Hoang et al. (2018), Algorithm 4, with a maximum and a sum for each lane.
class ExactSum {
 public:
  // The paper rescales by a difference; it is exp of that.
  void Add(const float* logits) {
    const Floats top = BlockMax(logits, max_);
    Floats sum = sum_ * Exp(max_ - top);
    JAXNMT_UNROLL
    for (int c = 0; c < kBlockClasses; c += kLanes) sum += Exp(Load(logits + c) - top);
    max_ = top, sum_ = sum;
  }

  ExpSum FinishShard() {
    const float top = Max(max_);
    const ExpSum shard{top, Sum(sum_ * Exp(max_ - top))};
    *this = {};
    return shard;
  }

 private:
  UnalignedFloats max_ = Splat(kLowest), sum_ = {};
};

// For a screen's logits, which are only good to a hundredth or so. Terms are within 0.2%, with
// errors that average out, and take half the work. Their unit is a power of two, so a term has the
// same digits in any unit, and the very same one can be taken out of the sum again.
class RoughSum {
 public:
  // It holds for sums whose logarithm is no larger than this, of either sign.
  static constexpr float kRange = 10'000;

  // Must see any block whose logits may exceed the logarithm of the sum so far.
  void MakeRoom(const float* logits) {
    const Floats top = BlockMax(logits, Splat(kLowest));
    if (!AtLeast(top, Splat((unit_ + 40) * kLn2))) return;
    const float highest = Max(top);
    if (!(highest < 2 * kRange)) return void(sum_ = Splat(NAN));
    const float unit = UnitNear(highest), shrink = std::exp2(unit_ - unit);
    sum_ *= shrink, finished_ *= shrink, unit_ = unit;
  }

  void Add(const float* logits) {
    Floats sum = {};
    JAXNMT_UNROLL
    for (int c = 0; c < kBlockClasses; c += kLanes) sum = AddTerms(Load(logits + c), unit_, sum);
    sum_ += sum;
  }

  // A little below the logarithm of all that has been added: a float's bits are nearly its log2.
  float LeastLog() const {
    const float total = finished_ + Sum(sum_);
    return total > 0 ? (Read<int32_t>(&total) * 0x1p-23f - 127.02f + unit_) * kLn2 : kLowest;
  }

  ExpSum FinishShard() {
    const float total = Sum(sum_);
    finished_ += total, sum_ = Floats{};
    int exponent = 0;
    const float digits = std::frexp(total, &exponent);
    const double log_unit = (unit_ + exponent) * M_LN2;
    const float max = log_unit;
    return {max, float(digits * (1 + (log_unit - max)))};
  }

  // What logit(0) ... logit(count - 1) gave to a sum, over exp(max).
  template <typename Logit>
  static double Share(float max, int64_t count, Logit logit) {
    const float unit = UnitNear(max);
    auto terms = [&](Floats logits) { return AddTerms(logits, unit, Floats{}); };
    return SumOver(count, logit, terms) * std::exp(unit * M_LN2 - max);
  }

 private:
  static constexpr float kLn2 = M_LN2, kLog2E = M_LOG2E;

  // Even, so that ties round the same way in every unit.
  static float UnitNear(float logit) { return 2 * std::floor(logit * kLog2E / 2); }

  JAXNMT_INLINE static Floats AddTerms(Floats logits, float unit, Floats sum) {
    logits = Max(Splat((unit - 100) * kLn2), logits);
    // Adding 1.5 * 2^23 rounds to an integer. The low bits then hold a float's exponent.
    const Floats magic = Splat(12582912.f + 127 - unit);
    const Floats rounded = Fma(logits, Splat(kLog2E), magic);
    const Floats fraction = Fma(logits, Splat(kLog2E), magic - rounded);
    const Floats digits = Polynomial(fraction, 1.000432f, 0.703339f, 0.237811f);  // fitted to 2^f
    return Fma(digits, Floats(Unsigneds(rounded) << 23), sum);
  }

  UnalignedFloats sum_ = {};
  float finished_ = 0, unit_ = UnitNear(-2 * kRange);  // the sums count in 2^unit
};

}  // namespace jaxnmt
