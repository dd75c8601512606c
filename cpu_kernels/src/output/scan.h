// One pass over a row's logits: the running maximum, sum and k-best of Hoang et al. (2018),
// Algorithm 4, extended to logits that are known only to within a margin.
#pragma once

#include <cmath>
#include <functional>
#include <vector>

#include "output/logits.h"
#include "vectors/functions.h"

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

// The classes that a row may not choose. They are still part of its softmax.
struct Barred {
  const bool* banned;       // for each class, in every row
  const int32_t* excluded;  // ids, for this row alone
  int64_t count;

  bool operator()(int32_t id) const {
    return banned[id] || std::find(excluded, excluded + count, id) != excluded + count;
  }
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
  Scan(int64_t k, Barred barred) : kth_(k), barred_(barred) {}

  std::vector<Candidate>& candidates() { return candidates_; }

  template <bool kExact, bool kSoftmax>
  void Add(const Block& block, int row, float reach) {
    const float* const logits = block.logits[row];
    auto upper = [&](int c) {
      const Floats logit = Load(logits + c);
      return kExact ? logit : Fma(Load(block.slack + c), Splat(reach), logit);
    };
    if constexpr (kSoftmax) Accumulate(logits);

    Floats top = upper(0);
    JAXNMT_UNROLL
    for (int c = kLanes; c < kBlockClasses; c += kLanes) top = Max(top, upper(c));
    if (!Reaching(top)) return;

    if constexpr (kSoftmax && !kExact) {
      ExpSum so_far = finished_;
      so_far.Add(Shard());
      notable_ = so_far.Log() + kLogNotableShare - 0.01f;  // rounding must not raise it too far
      threshold_ = std::min(kth_.value(), notable_);
    }
    for (int c = 0; c < kBlockClasses; c += kLanes) {
      for (uint32_t lanes = Reaching(upper(c)); lanes; lanes &= lanes - 1) {
        const int j = c + __builtin_ctz(lanes);
        Keep({block.ids[j], logits[j], kExact ? 0 : block.slack[j] * reach});
      }
    }
  }

  // The sum since the last call. Shards are fixed, so that threads do not change its rounding.
  ExpSum FinishShard() {
    const ExpSum shard = Shard();
    finished_.Add(shard);
    max_ = Splat(kLowest), sum_ = Floats{};
    return shard;
  }

 private:
  uint32_t Reaching(Floats x) const { return AtLeast(x, Splat(threshold_)); }

  void Keep(const Candidate& candidate) {
    if (candidate.logit == -kInfinity) return;
    candidates_.push_back(candidate);
    if (!barred_(candidate.id)) kth_.Add(candidate.logit - candidate.margin);
    threshold_ = std::min(kth_.value(), notable_);
  }

  // Each lane has its own maximum and sum. The paper rescales by a difference; it is exp of that.
  void Accumulate(const float* logits) {
    Floats top = max_;
    JAXNMT_UNROLL
    for (int c = 0; c < kBlockClasses; c += kLanes) {
      top = Max(top, Load(logits + c));
    }
    Floats sum = sum_ * Exp(max_ - top);
    JAXNMT_UNROLL
    for (int c = 0; c < kBlockClasses; c += kLanes) sum += Exp(Load(logits + c) - top);
    max_ = top, sum_ = sum;
  }

  ExpSum Shard() const {
    const float top = Max(max_);
    return {top, Sum(sum_ * Exp(max_ - Splat(top)))};
  }

  Floats max_ = Splat(kLowest), sum_ = {};
  float threshold_ = kLowest, notable_ = kInfinity;
  ExpSum finished_;
  KthLargest kth_;
  Barred barred_;
  std::vector<Candidate> candidates_;
};

}  // namespace jaxnmt
