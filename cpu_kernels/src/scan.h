// One pass over a row's logits: the running maximum, sum and k-best of Hoang et al. (2018),
// Algorithm 4, extended to logits that are known only to within a margin.
#pragma once

#include <cmath>
#include <functional>
#include <vector>

#include "logits.h"

namespace jaxnmt {

// A class that may hold more than 1/1024 of the probability is rescored for the sake of the sum.
constexpr float kLogNotableShare = -6.931f;

// A sum of exponentials, held as exp(max) * sum so that it cannot overflow.
struct ExpSum {
  float max = kLowest, sum = 0;

  void Add(const ExpSum& other) {
    const float top = std::max(max, other.max);
    sum = sum * std::exp(max - top) + other.sum * std::exp(other.max - top);
    max = top;
  }
  float Log() const { return max + std::log(sum); }
};

struct Candidate {
  int32_t id;
  float logit, margin;
};

// The k-th largest of the values seen so far.
class KthLargest {
 public:
  explicit KthLargest(int64_t k) : heap_(k, kLowest) {}
  float value() const { return heap_.front(); }

  void Add(float x) {
    if (!(x > value())) return;
    std::pop_heap(heap_.begin(), heap_.end(), std::greater<>());
    heap_.back() = x;
    std::push_heap(heap_.begin(), heap_.end(), std::greater<>());
  }

 private:
  std::vector<float> heap_;
};

// Keeps every class that could be among the k best, or (for a screen's sum) notable.
class Scan {
 public:
  Scan(int64_t k, const bool* banned) : kth_(k), banned_(banned) {}

  std::vector<Candidate>& candidates() { return candidates_; }

  template <bool kExact, bool kSoftmax>
  void Add(const Block& block, int row, float reach) {
    const float* const logits = block.logits[row];
    auto upper = [&](int c) {
      const __m256 logit = _mm256_load_ps(logits + c);
      return kExact ? logit : _mm256_fmadd_ps(_mm256_load_ps(block.slack + c), Splat(reach), logit);
    };
    if constexpr (kSoftmax) Accumulate(logits);

    __m256 top = upper(0);
    JAXNMT_UNROLL
    for (int c = kLanes; c < kBlockClasses; c += kLanes) top = _mm256_max_ps(top, upper(c));
    if (!Reaching(top)) return;

    if constexpr (kSoftmax && !kExact) {
      ExpSum so_far = finished_;
      so_far.Add(Shard());
      notable_ = so_far.Log() + kLogNotableShare - 0.01f;  // rounding must not raise it too far
      threshold_ = std::min(kth_.value(), notable_);
    }
    for (int c = 0; c < kBlockClasses; c += kLanes) {
      for (int lanes = Reaching(upper(c)); lanes; lanes &= lanes - 1) {
        const int j = c + __builtin_ctz(lanes);
        Keep({block.ids[j], logits[j], kExact ? 0 : block.slack[j] * reach});
      }
    }
  }

  // The sum since the last call. Shards are fixed, so that threads do not change its rounding.
  ExpSum FinishShard() {
    const ExpSum shard = Shard();
    finished_.Add(shard);
    max_ = Splat(kLowest), sum_ = _mm256_setzero_ps();
    return shard;
  }

 private:
  int Reaching(__m256 x) const {
    return _mm256_movemask_ps(_mm256_cmp_ps(x, Splat(threshold_), _CMP_GE_OQ));
  }

  void Keep(const Candidate& candidate) {
    if (candidate.logit == -kInfinity) return;
    candidates_.push_back(candidate);
    if (!banned_[candidate.id]) kth_.Add(candidate.logit - candidate.margin);
    threshold_ = std::min(kth_.value(), notable_);
  }

  // Each lane has its own maximum and sum. The paper rescales by a difference; it is exp of that.
  void Accumulate(const float* logits) {
    __m256 top = max_;
    JAXNMT_UNROLL
    for (int c = 0; c < kBlockClasses; c += kLanes) {
      top = _mm256_max_ps(top, _mm256_load_ps(logits + c));
    }
    __m256 sum = sum_ * Exp(max_ - top);
    JAXNMT_UNROLL
    for (int c = 0; c < kBlockClasses; c += kLanes) sum += Exp(_mm256_load_ps(logits + c) - top);
    max_ = top, sum_ = sum;
  }

  ExpSum Shard() const {
    const float top = Max(max_);
    return {top, Sum(sum_ * Exp(max_ - Splat(top)))};
  }

  __m256 max_ = Splat(kLowest), sum_ = _mm256_setzero_ps();
  float threshold_ = kLowest, notable_ = kInfinity;
  ExpSum finished_;
  KthLargest kth_;
  const bool* banned_;
  std::vector<Candidate> candidates_;
};

}  // namespace jaxnmt
