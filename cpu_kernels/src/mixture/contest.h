// Finding the k highest scores plus noise, from scores that are known only to within a margin.
#pragma once

#include <iterator>

#include "mixture/models.h"
#include "mixture/noise.h"

namespace jaxnmt::mixture {

// Keeps every class that could be among a row's k highest.
class Contest {
 public:
  Contest(int64_t k, Barred barred, Noise noise) : k_(k), kth_(k), barred_(barred), noise_(noise) {}

  JAXNMT_INLINE void Add(const int32_t* ids, Floats scores, Floats margins) {
    Floats upper = scores + margins;
    if (noise_) upper += noise_.Bound(ids);
    if (const uint32_t lanes = AtLeast(upper, Splat(kth_.value()))) {
      Admit(lanes, ids, scores, margins);
    }
  }

  // Takes in a contest among other classes of the same row.
  void Add(const Contest& other) {
    for (const Candidate& c : other.candidates_) Keep(c);
  }

  // Those that are still in the running, with their float32 scores.
  std::vector<Candidate> Finalists(const Models& models, int64_t row) const {
    std::vector<Candidate> finalists;
    std::copy_if(candidates_.begin(), candidates_.end(), std::back_inserter(finalists),
                 [&](const Candidate& c) { return c.logit + c.margin >= kth_.value(); });
    models.Score(row, finalists);
    return finalists;
  }

  // Ranked with the noise, which their scores do not hold. Ties go to the lowest id.
  std::vector<Candidate> Winners(const std::vector<Candidate>& finalists) const {
    std::vector<std::pair<float, Candidate>> ranked;
    for (const Candidate& c : finalists) {
      if (c.logit > -kInfinity) ranked.emplace_back(c.logit + noise_(c.id), c);
    }
    std::vector<Candidate> winners(std::min<size_t>(k_, ranked.size()));
    std::partial_sort(ranked.begin(), ranked.begin() + winners.size(), ranked.end(),
                      [](const auto& a, const auto& b) {
                        return a.first != b.first ? a.first > b.first : a.second.id < b.second.id;
                      });
    for (size_t i = 0; i < winners.size(); ++i) winners[i] = ranked[i].second;
    return winners;
  }

 private:
  [[gnu::noinline]] void Admit(uint32_t lanes, const int32_t* ids, Floats scores, Floats margins) {
    for (; lanes; lanes &= lanes - 1) {
      const int j = __builtin_ctz(lanes);
      if (std::isfinite(scores[j]) && !barred_(ids[j])) {
        Keep({ids[j], scores[j] + noise_(ids[j]), margins[j]});
      }
    }
  }

  void Keep(const Candidate& c) {
    if (c.logit + c.margin < kth_.value()) return;
    candidates_.push_back(c);
    kth_.Add(c.logit - c.margin);
  }

  int64_t k_;
  KthLargest kth_;
  Barred barred_;
  Noise noise_;
  std::vector<Candidate> candidates_;  // their scores hold the noise
};

}  // namespace jaxnmt::mixture
