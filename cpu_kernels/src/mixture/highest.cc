// The k highest scores of a mixture, with no logits stored. With Gumbel noise added, the highest
// is a sample from the scores' softmax.

#include "mixture/contest.h"
#include "mixture/pass.h"

namespace jaxnmt::mixture {

struct HighestChooser {
  struct Tally {
    Contest contest;

    JAXNMT_INLINE void Add(int64_t, const int32_t* ids, Floats scores, Floats margins) {
      contest.Add(ids, scores, margins);
    }
  };

  Tally Begin(int64_t row, bool) const { return {Contest(p.k(), p.barred(row), p.noise(row))}; }

  std::vector<Candidate> Choose(const Group& row, const std::vector<const Tally*>& tallies) const {
    Contest all = tallies[0]->contest;
    for (size_t i = 1; i < tallies.size(); ++i) all.Add(tallies[i]->contest);
    return all.Winners(all.Finalists(p.models, *row.rows));
  }

  const Problem& p;
};

void Highest(Pool pool, In<bool, 1> banned, In<int32_t, 2> excluded, In<int32_t, 2> lists,
             In<int32_t, 1> sentences, In<bool, 1> live, In<int32_t, 2> keys,
             In<float, 0> temperature, In<float, 1> weights, Rest layers, bool softmax,
             bool renormalise, Out<float, 2> scores, Out<int32_t, 2> ids, Out<float, 3> terms) {
  const Models models(weights, layers, live.size, banned.size, lists.shape[0] > 0);
  const Problem p{models,  banned,      excluded, keys, *temperature.data,
                  softmax, renormalise, scores,   ids,  terms};
  Solve(pool, p, HighestChooser{p}, lists, sentences, live);
}

JAXNMT_KERNEL(mixture_highest, Highest);

}  // namespace jaxnmt::mixture
