// One pass over a row's logits: the running maximum, sum and k-best of Hoang et al. (2018),
// Algorithm 4, extended to logits that are known only to within a margin.
#pragma once

#include <cmath>
#include <vector>

#include "output/logits.h"
#include "output/sums.h"

namespace jaxnmt {

// A class that may hold more than 1/1024 of the probability is rescored for the sake of the sum.
constexpr float kLogNotableShare = -6.931f;

struct Candidate {
  int32_t id;
  float logit, margin;
};

// A bit for each of a block's classes that is banned.
inline uint64_t BannedIn(const Block& block, const bool* banned) {
  uint64_t bits = 0;
  for (int c = 0; c < block.size; ++c) bits |= uint64_t(banned[block.ids[c]]) << c;
  return bits;
}

// The classes that a row may not choose. They are still part of its softmax, unless removed.
struct Barred {
  const bool* banned;       // for each class, in every row
  const int32_t* excluded;  // ids, for this row alone
  int64_t count;

  bool operator()(int32_t id) const {
    return banned[id] || std::find(excluded, excluded + count, id) != excluded + count;
  }

  // Makes their logits in one row of a block -infinity. `bits` is what BannedIn gives.
  void Remove(Block& block, int row, uint64_t bits) const {
    const int32_t *const first = block.ids, *const end = first + block.size;
    for (const int32_t* id = excluded; id != excluded + count; ++id) {
      if (*id < *first || *id > end[-1]) continue;
      const int32_t* const found = std::lower_bound(first, end, *id);
      bits |= uint64_t(*found == *id) << (found - first);
    }
    for (; bits; bits &= bits - 1) block.logits[row][__builtin_ctzll(bits)] = -kInfinity;
  }
};

// The k-th largest of the values seen so far.
class KthLargest {
 public:
  explicit KthLargest(int64_t k) : heap_(k, kLowest) {}
  float value() const { return heap_.front(); }

  void Add(float x) {
    if (!(x > value())) return;
    size_t hole = 0;
    for (size_t child; (child = 2 * hole + 1) < heap_.size(); hole = child) {
      if (child + 1 < heap_.size() && heap_[child + 1] < heap_[child]) ++child;
      if (heap_[child] >= x) break;
      heap_[hole] = heap_[child];
    }
    heap_[hole] = x;
  }

 private:
  std::vector<float> heap_;
};

// Keeps every class that could be among the k best, or (for a screen's sum) notable.
class Scan {
 public:
  Scan(int64_t k, Barred barred) : kth_(k), barred_(barred) {}

  std::vector<Candidate>& candidates() { return candidates_; }

  // Past the block's last class, the logits must be -infinity.
  template <bool kExact, bool kSoftmax>
  JAXNMT_INLINE void Add(const Block& block, int row, float reach) {
    if (kSoftmax && kExact) exact_.Add(block.logits[row]), rough_is_used_ = false;
    if (AnyReaches(threshold_, Upper<kExact>(block, row, reach))) {
      Search<kExact, kSoftmax>(block, row, reach);
    } else if (kSoftmax && !kExact) {
      rough_.Add(block.logits[row]);
    }
  }

  // The sum since the last call.
  ExpSum FinishShard() { return rough_is_used_ ? rough_.FinishShard() : exact_.FinishShard(); }

 private:
  template <bool kExact>
  static auto Upper(const Block& block, int row, float reach) {
    return [=, &block](int c) {
      return kExact ? Load(block.logits[row] + c) : block.Upper(row, reach, c);
    };
  }

  template <bool kExact, bool kSoftmax>
  [[gnu::noinline]] void Search(const Block& block, int row, float reach) {
    const float* const logits = block.logits[row];
    if constexpr (kSoftmax && !kExact) {
      rough_.MakeRoom(logits);
      rough_.Add(logits);
      notable_ = rough_.LeastLog() + kLogNotableShare;
    }
    threshold_ = std::min(kth_.value(), notable_);
    uint64_t reaching = Reaching(threshold_, Upper<kExact>(block, row, reach));
    if (candidates_.empty()) candidates_.reserve((kSoftmax ? 8 : 1) * kBlockClasses);
    for (; reaching; reaching &= reaching - 1) {
      const int j = __builtin_ctzll(reaching);
      Keep({block.ids[j], logits[j], kExact ? 0 : block.slack[j] * reach});
    }
  }

  JAXNMT_INLINE void Keep(const Candidate& candidate) {
    if (candidate.logit == -kInfinity) return;
    candidates_.push_back(candidate);
    const float lower = candidate.logit - candidate.margin;
    if (!(lower > kth_.value()) || barred_(candidate.id)) return;
    kth_.Add(lower);
    threshold_ = std::min(kth_.value(), notable_);
  }

  RoughSum rough_;
  float threshold_ = kLowest, notable_ = kInfinity;
  bool rough_is_used_ = true;
  KthLargest kth_;
  Barred barred_;
  std::vector<Candidate> candidates_;
  ExactSum exact_;
};

}  // namespace jaxnmt
