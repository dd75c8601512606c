// A sample from the nucleus of a mixture: the classes that have less than a given share of the
// probability above them.
//
// That depends on the whole row, so its scores are stored, each with its margin. Classes are drawn
// in the order of their noisy scores until one is in the nucleus, and are rescored in float32 only
// as far as it takes for the bounds to settle that. Nothing is sorted.

#include "mixture/contest.h"
#include "mixture/pass.h"

namespace jaxnmt::mixture {

// One row's scores, by position. An impossible or barred class has -infinity.
class StoredRow {
 public:
  StoredRow(const Models& models, const Group& row, float* scores, float* margins)
      : models_(models),
        row_(row),
        size_(RoundUp(row.classes, kBlockClasses)),
        scores_(scores),
        margins_(margins) {}

  void Bar(int32_t id) {
    const int64_t at = Position(id);
    if (0 <= at && at < row_.classes && Id(at) == id) scores_[at] = -kInfinity;
  }

  std::vector<Candidate> Draw(const Barred& barred, const Noise& noise, float mass) {
    Floats highest = Splat(kLowest);
    for (int64_t i = 0; i < size_; i += kLanes) highest = Max(highest, Lower(i));
    RescoreFrom(Max(highest));

    // All that score no more than a class outside the nucleus are outside it too.
    for (float outside = -kInfinity;;) {
      const Contest contest = ContestAbove(outside, barred, noise);
      const std::vector<Candidate> finalists = contest.Finalists(models_, *row_.rows);
      Keep(finalists);
      std::vector<Candidate> drawn = contest.Winners(finalists);
      if (drawn.empty() || IsInside(drawn[0].logit, mass)) return drawn;
      outside = std::max(outside, drawn[0].logit);
    }
  }

 private:
  Floats Lower(int64_t i) const { return Load(scores_ + i) - Load(margins_ + i); }
  Floats Upper(int64_t i) const { return Load(scores_ + i) + Load(margins_ + i); }

  int32_t Id(int64_t at) const { return row_.list ? row_.list[at] : at; }
  int64_t Position(int32_t id) const {
    return row_.list ? std::lower_bound(row_.list, row_.list + row_.classes, id) - row_.list : id;
  }

  void Keep(const std::vector<Candidate>& rescored) {
    for (const Candidate& c : rescored) {
      const int64_t at = Position(c.id);
      scores_[at] = c.logit, margins_[at] = 0;
      top_ = std::max(top_, c.logit);
    }
  }

  // Makes every score that may reach `level` exact.
  void RescoreFrom(float level) {
    std::vector<Candidate> reaching;
    Floats doubtful = Splat(-kInfinity);
    for (int64_t i = 0; i < size_; i += kLanes) {
      const Floats upper = Load(margins_ + i) > 0.f ? Upper(i) : Splat(-kInfinity);
      doubtful = Max(doubtful, upper < level ? upper : doubtful);
      for (uint32_t lanes = AtLeast(upper, Splat(level)); lanes; lanes &= lanes - 1) {
        reaching.push_back({Id(i + __builtin_ctz(lanes)), 0, 0});
      }
    }
    models_.Score(*row_.rows, reaching);
    Keep(reaching);
    top_ = std::max(top_, level), highest_doubtful_ = Max(doubtful);
  }

  Contest ContestAbove(float floor, const Barred& barred, const Noise& noise) const {
    Contest contest(1, barred, noise);
    Block block;
    for (int64_t c = 0; c < size_; c += kBlockClasses) {
      row_.Select(c, block);
      for (int64_t i = c; i < c + kBlockClasses; i += kLanes) {
        const Floats scores = Upper(i) > floor ? Load(scores_ + i) : Splat(-kInfinity);
        contest.Add(block.ids + (i - c), scores, Load(margins_ + i));
      }
    }
    return contest;
  }

  // Weighs the mass above this score against the rest, each between two bounds.
  bool IsInside(float score, float mass) {
    constexpr float kStride = 1;  // by which the level of rescoring falls
    for (; score < top_; RescoreFrom(std::max(highest_doubtful_ - kStride, kLowest))) {
      Floats least_above = {}, most_above = {}, least_rest = {}, most_rest = {};
      for (int64_t i = 0; i < size_; i += kLanes) {
        const Floats lower = Lower(i), upper = Upper(i), none = {};
        const Floats least = Exp(lower - top_), most = Exp(upper - top_);
        least_above += lower > score ? least : none, most_rest += lower > score ? none : most;
        most_above += upper > score ? most : none, least_rest += upper > score ? none : least;
      }
      if ((1 - mass) * Sum(most_above) < mass * Sum(least_rest)) break;
      if ((1 - mass) * Sum(least_above) >= mass * Sum(most_rest)) return false;
      if (highest_doubtful_ == -kInfinity) break;
    }
    return true;
  }

  const Models& models_;
  const Group& row_;
  int64_t size_;
  float *scores_, *margins_;
  float top_ = kLowest;                 // the highest score, once the first rescoring is done
  float highest_doubtful_ = kInfinity;  // of the upper bounds that are not exact
};

struct NucleusChooser {
  struct Tally {
    float *stored_scores, *stored_margins, shift;

    JAXNMT_INLINE void Add(int64_t at, const int32_t*, Floats scores, Floats margins) {
      Store(stored_scores + at, Abs(scores) < kInfinity ? scores + shift : Splat(-kInfinity));
      Store(stored_margins + at, margins);
    }
  };

  Tally Begin(int64_t row, bool screened) const {
    return {store[row], store[row] + store.shape[2], screened ? p.models.Shift(row) : 0};
  }

  std::vector<Candidate> Choose(const Group& row, const std::vector<const Tally*>& tallies) const {
    StoredRow stored(p.models, row, tallies[0]->stored_scores, tallies[0]->stored_margins);
    const Barred barred = p.barred(*row.rows);
    for (const int32_t id : banned) stored.Bar(id);
    for (int64_t i = 0; i < barred.count; ++i) stored.Bar(barred.excluded[i]);
    return stored.Draw(barred, p.noise(*row.rows), mass);
  }

  const Problem& p;
  float mass;
  Out<float, 3> store;
  std::vector<int32_t> banned;
};

void Nucleus(Pool pool, In<float, 0> mass, In<bool, 1> banned, In<int32_t, 2> excluded,
             In<int32_t, 2> lists, In<int32_t, 1> sentences, In<bool, 1> live, In<int32_t, 2> keys,
             In<float, 0> temperature, In<float, 1> weights, Rest layers, bool softmax,
             bool renormalise, Out<float, 2> scores, Out<int32_t, 2> ids, Out<float, 3> terms,
             Out<float, 3> store) {
  const bool listed = lists.shape[0] > 0;
  const int64_t columns = RoundUp(listed ? lists.shape[1] : banned.size, kBlockClasses);
  Require(store.shape[0] == live.size && store.shape[1] == 2 && store.shape[2] >= columns,
          "there is too little room for the scores");
  const Models models(weights, layers, live.size, banned.size, listed);
  const Problem p{models,  banned,      excluded, keys, *temperature.data,
                  softmax, renormalise, scores,   ids,  terms};
  NucleusChooser chooser{p, *mass.data, store, {}};
  for (int32_t id = 0; id < banned.size; ++id) {
    if (banned[id]) chooser.banned.push_back(id);
  }
  Solve(pool, p, chooser, lists, sentences, live);
}

JAXNMT_KERNEL(mixture_nucleus, Nucleus);

}  // namespace jaxnmt::mixture
