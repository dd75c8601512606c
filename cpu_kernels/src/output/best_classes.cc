// The fused output layer: projection, bias, softmax and k-best in one pass over the weights.
//
// With a screen, that pass is in eight bits and the few classes that it cannot rule out are
// computed again in float32.

#include "output/pass.h"
#include "output/rescoring.h"

namespace jaxnmt::best_classes {

// Drops the candidates that the whole row's k-th best and `notable` rule out.
void Prune(const Problem& p, int64_t row, float notable, std::vector<Candidate>& candidates) {
  KthLargest kth(p.k);
  for (const Candidate& c : candidates) {
    if (c.logit - c.margin > kth.value() && !p.barred(row)(c.id)) kth.Add(c.logit - c.margin);
  }
  const float threshold = std::min(kth.value(), notable);
  size_t kept = 0;
  for (const Candidate c : candidates) {  // with no branch, as none could be predicted
    candidates[kept] = c;
    kept += !(c.logit + c.margin < threshold);
  }
  candidates.resize(kept);
}

void WriteBest(const Problem& p, int64_t row, std::vector<Candidate>& candidates,
               const ExpSum* total) {
  auto unusable = [&](const Candidate& c) { return p.barred(row)(c.id) || std::isnan(c.logit); };
  const auto end = std::remove_if(candidates.begin(), candidates.end(), unusable);
  const int64_t found = std::min<int64_t>(p.k, end - candidates.begin());
  std::partial_sort(candidates.begin(), candidates.begin() + found, end, [](auto& a, auto& b) {
    return a.logit != b.logit ? a.logit > b.logit : a.id < b.id;
  });
  for (int64_t j = 0; j < found; ++j) {
    p.ids[row * p.k + j] = candidates[j].id;
    p.log_probs[row * p.k + j] =
        total ? candidates[j].logit - total->max - std::log(total->sum) : 0;
  }
}

// Reduces one row's findings, as in the paper's Algorithm 6.
template <bool kExact, bool kSoftmax>
void Conclude(const Problem& p, const Group& row, Findings& findings) {
  const float* const x = p.x + *row.rows * p.table.width;
  ExpSum total;
  for (const ExpSum& shard : findings.shards) total.Add(shard);
  if constexpr (!kExact) {
    const float notable = kSoftmax ? total.Log() + kLogNotableShare : kInfinity;
    Prune(p, *row.rows, notable, findings.candidates);
    bool trusted = Screenable(x, p.table.width);
    if constexpr (kSoftmax) {
      trusted = trusted && RescoreWithSum(p.table, p.screen, x, findings.candidates, total);
    } else {
      Rescore(p.table, x, findings.candidates);
    }
    if (!trusted) {
      auto exact = Pass<ExactLogits, kSoftmax>(p, row, 0, row.shards()).Finish();
      return Conclude<true, kSoftmax>(p, row, exact[0]);
    }
  }
  WriteBest(p, *row.rows, findings.candidates, kSoftmax ? &total : nullptr);
}

template <typename Logits, bool kSoftmax>
void Solve(const Pool& pool, const Problem& p, const std::vector<Group>& groups) {
  const int64_t workers = pool.WorkersFor(LogitCount(groups) * p.table.width);
  const int64_t count = groups.size();

  // Where there are too few groups to go round, threads share out the classes too.
  const int64_t ranges = count >= 4 * workers ? 1 : workers;
  std::vector<std::vector<Findings>> found(count * ranges);
  if (ranges == 1 && count > 0 && groups[0].list) {
    pool.For(workers, workers, [&](int64_t part) {
      const int64_t begin = part * count / workers, end = (part + 1) * count / workers;
      ScanAbreast<Logits, kSoftmax>(p, &groups[begin], end - begin, &found[begin]);
    });
  } else {
    pool.For(workers, count * ranges, [&](int64_t task) {
      const Group& group = groups[task / ranges];
      const int64_t range = task % ranges, shards = group.shards();
      const int64_t begin = range * shards / ranges, end = (range + 1) * shards / ranges;
      found[task] = Pass<Logits, kSoftmax>(p, group, begin, end).Finish();
    });
  }

  std::vector<std::pair<int64_t, int64_t>> members;  // group, and position in it
  for (int64_t g = 0; g < count; ++g) {
    for (int64_t i = 0; i < groups[g].count; ++i) members.emplace_back(g, i);
  }
  pool.For(std::min<int64_t>(workers, members.size() / 8), members.size(), [&](int64_t m) {
    const auto [g, i] = members[m];
    Findings& all = found[g * ranges][i];
    for (int64_t task = g * ranges + 1; task < (g + 1) * ranges; ++task) {
      const Findings& part = found[task][i];
      all.candidates.insert(all.candidates.end(), part.candidates.begin(), part.candidates.end());
      all.shards.insert(all.shards.end(), part.shards.begin(), part.shards.end());
    }
    const Group row{groups[g].rows + i, 1, groups[g].list, groups[g].classes};
    Conclude<Logits::kExact, kSoftmax>(p, row, all);
  });
}

void BestClasses(Pool pool, In<float, 2> x, AnyIn weights, In<float, 1> steps, In<float, 1> bias,
                 In<bool, 1> banned, In<int32_t, 2> excluded, In<uint8_t, 1> screen,
                 In<int32_t, 2> lists, In<int32_t, 1> sentences, In<bool, 1> live, bool softmax,
                 bool renormalise, Out<float, 2> log_probs, Out<int32_t, 2> ids) {
  const Table table(weights, steps, bias);
  const int64_t classes = table.classes, width = table.width, k = ids.shape[1];
  const bool listed = lists.shape[0] > 0;
  Require(!screen.size || screen.size == ScreenBytes(classes, width, listed),
          "the screen was packed for another shape, layout or instruction set");
  Require(k > 0, "no class is asked for");
  JAXNMT_REQUIRE_SHAPE(x, live.size, width);
  JAXNMT_REQUIRE_SHAPE(banned, classes);
  JAXNMT_REQUIRE_SHAPE(sentences, live.size);
  JAXNMT_REQUIRE_SHAPE(log_probs, live.size, k);
  JAXNMT_REQUIRE_SHAPE(ids, live.size, k);
  if (excluded.shape[1]) JAXNMT_REQUIRE_SHAPE(excluded, live.size, excluded.shape[1]);
  const uint8_t* const screened = screen.size ? screen.data : nullptr;
  const Problem p{table,    x.data, banned.data,    excluded, renormalise,
                  screened, k,      log_probs.data, ids.data};
  std::fill_n(p.log_probs, log_probs.size, -kInfinity);
  std::fill_n(p.ids, ids.size, 0);

  const std::vector<int64_t> rows = LiveRows(live);
  const std::vector<Group> groups = GroupRows(rows, lists, sentences.data, classes);
  if (!p.screen) {
    (softmax ? Solve<ExactLogits, true> : Solve<ExactLogits, false>)(pool, p, groups);
  } else if (listed) {
    (softmax ? Solve<ListedLogits, true> : Solve<ListedLogits, false>)(pool, p, groups);
  } else {
    (softmax ? Solve<PanelLogits, true> : Solve<PanelLogits, false>)(pool, p, groups);
  }
}

JAXNMT_KERNEL(best_classes, BestClasses);

}  // namespace jaxnmt::best_classes
