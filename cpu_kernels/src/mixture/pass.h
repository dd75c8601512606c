// One pass over the weights of all models at once, in which their logits are mixed block by block.
//
// If each logit is within its margin of the exact one, their weighted sum is within the sum of the
// margins times the weights' sizes. So screens serve a mixture as they do one model.
//
// What becomes of the scores is up to a chooser, which has:
//
//   Tally Begin(row, screened)            what gathers one row's scores over a range of classes
//   Tally::Add(at, ids, scores, margins)  one vector of them, from position `at` on
//   Choose(row, tallies)                  the row's classes, with their float32 scores
#pragma once

#include <iterator>

#include "mixture/models.h"
#include "mixture/noise.h"
#include "output/groups.h"

namespace jaxnmt::mixture {

struct Problem {
  Models models;
  In<bool, 1> banned;
  In<int32_t, 2> excluded;
  In<int32_t, 2> keys;  // none, for no noise
  float temperature;
  bool softmax;
  bool renormalise;  // leaves the banned and the excluded out of it
  Out<float, 2> scores;
  Out<int32_t, 2> ids;
  Out<float, 3> terms;  // [rows][k][models]: the log-probabilities that the scores weigh

  int64_t k() const { return ids.shape[1]; }
  Barred barred(int64_t row) const { return {banned.data, excluded[row], excluded.shape[1]}; }
  Noise noise(int64_t row) const { return keys.size ? Noise(keys[row], temperature) : Noise(); }
};

// What a range of classes gives towards one model's softmax in one row.
struct PartialSum {
  std::vector<Candidate> notable;
  std::vector<ExpSum> shards;
};

// What the pass over a range of classes leaves for a group.
template <typename Chooser>
struct Findings {
  std::vector<typename Chooser::Tally> tallies;  // [rows]
  std::vector<PartialSum> sums;                  // [rows][models]
};

template <typename Logits, typename Tally>
JAXNMT_INLINE void Mix(const Models& models, const Logits* sources, const Block* blocks,
                       int64_t member, int64_t at, Tally& tally) {
  constexpr int kVectors = kBlockClasses / kLanes;
  Floats scores[kVectors] = {}, margins[kVectors] = {};
  for (int64_t m = 0; m < models.size(); ++m) {
    const float* const logits = blocks[m].logits[member % kTileRows];
    const Floats weight = Splat(models[m].weight);
    const Floats reach = Abs(weight) * sources[m].reach(member);
    JAXNMT_UNROLL
    for (int v = 0; v < kVectors; ++v) {
      scores[v] = Fma(Load(logits + v * kLanes), weight, scores[v]);
      if (!Logits::kExact) margins[v] = Fma(Load(blocks[m].slack + v * kLanes), reach, margins[v]);
    }
  }
  JAXNMT_UNROLL
  for (int v = 0; v < kVectors; ++v) {
    tally.Add(at + v * kLanes, blocks[0].ids + v * kLanes, scores[v], margins[v]);
  }
}

template <typename Logits, typename Chooser>
Findings<Chooser> ScanShards(const Problem& p, const Chooser& chooser, const Group& group,
                             int64_t begin, int64_t end) {
  const int64_t models = p.models.size();
  Findings<Chooser> found;
  std::vector<Logits> sources;
  std::vector<Scan> scans;  // like the sums
  for (int64_t m = 0; m < models; ++m) {
    const Model& model = p.models[m];
    sources.emplace_back(model.table, model.screen, model.features, group.rows, group.count);
  }
  for (int64_t i = 0; i < group.count; ++i) {
    found.tallies.push_back(chooser.Begin(group.rows[i], !Logits::kExact));
    if (p.softmax) scans.insert(scans.end(), models, Scan(1, p.barred(group.rows[i])));
  }
  found.sums.resize(scans.size());

  std::vector<Block> blocks(models);
  for (int64_t shard = begin; shard < end; ++shard) {
    const int64_t last = std::min(group.classes, (shard + 1) * kShardClasses);
    for (int64_t c = shard * kShardClasses; c < last; c += kBlockClasses) {
      for (Block& block : blocks) group.Select(c, block);
      const uint64_t banned = p.renormalise ? BannedIn(blocks[0], p.banned.data) : 0;
      for (int64_t first = 0; first < group.count; first += kTileRows) {
        const int64_t count = std::min<int64_t>(kTileRows, group.count - first);
        for (int64_t m = 0; m < models; ++m) {
          Block& block = blocks[m];
          sources[m].Fill(first, count, block);
          for (int r = 0; r < count; ++r) {
            std::fill(block.logits[r] + block.size, std::end(block.logits[r]), -kInfinity);
            if (!p.softmax) continue;
            if (p.renormalise) p.barred(group.rows[first + r]).Remove(block, r, banned);
            Scan& scan = scans[(first + r) * models + m];
            scan.Add<Logits::kExact, true>(block, r, sources[m].reach(first + r));
          }
        }
        for (int64_t i = first; i < first + count; ++i) {
          Mix(p.models, sources.data(), blocks.data(), i, c, found.tallies[i]);
        }
      }
    }
    for (size_t i = 0; i < scans.size(); ++i) {
      found.sums[i].shards.push_back(scans[i].FinishShard());
    }
  }
  for (size_t i = 0; i < scans.size(); ++i) found.sums[i].notable.swap(scans[i].candidates());
  return found;
}

// One model's sum in one row. Returns false if its screen cannot be trusted with it.
inline bool AddUp(const Model& model, int64_t row, bool screened,
                  const std::vector<const PartialSum*>& ranges, ExpSum& total) {
  for (const PartialSum* range : ranges) {
    for (const ExpSum& shard : range->shards) total.Add(shard);
  }
  if (!screened) return true;
  const float least = total.Log() + kLogNotableShare;
  std::vector<Candidate> notable;
  for (const PartialSum* range : ranges) {
    std::copy_if(range->notable.begin(), range->notable.end(), std::back_inserter(notable),
                 [&](const Candidate& c) { return c.logit + c.margin >= least; });
  }
  return RescoreWithSum(model.table, model.screen, model.x(row), notable, total);
}

// Without the softmax, logits stand for the log-probabilities.
inline void WriteChosen(const Problem& p, int64_t row, std::vector<Candidate> chosen,
                        const std::vector<ExpSum>& totals) {
  const int64_t models = p.models.size();
  std::vector<Candidate> own = chosen;
  double shared = 0;
  for (int64_t m = 0; m < models; ++m) {
    const double log_sum = p.softmax ? totals[m].max + std::log(double(totals[m].sum)) : 0;
    shared += p.models[m].weight * log_sum;
    Rescore(p.models[m].table, p.models[m].x(row), own);
    for (size_t j = 0; j < own.size(); ++j) p.terms[row][j * models + m] = own[j].logit - log_sum;
  }
  for (size_t j = 0; j < chosen.size(); ++j) {
    p.ids[row][j] = chosen[j].id, p.scores[row][j] = chosen[j].logit - shared;
  }
}

// Returns the rows that must be done again without screens.
template <typename Logits, typename Chooser>
std::vector<int64_t> SolveGroups(const Pool& pool, const Problem& p, const Chooser& chooser,
                                 const std::vector<Group>& groups) {
  const int64_t workers = pool.WorkersFor(LogitCount(groups) * p.models.width());
  const int64_t count = groups.size(), models = p.models.size();

  // Where there are too few groups to go round, threads share out the classes too.
  const int64_t ranges = count >= 4 * workers ? 1 : workers;
  std::vector<Findings<Chooser>> found(count * ranges);
  pool.For(workers, count * ranges, [&](int64_t task) {
    const Group& group = groups[task / ranges];
    const int64_t range = task % ranges, shards = group.shards();
    found[task] = ScanShards<Logits>(p, chooser, group, range * shards / ranges,
                                     (range + 1) * shards / ranges);
  });

  struct Member {
    int64_t group, index;
    bool done;
  };
  std::vector<Member> members;
  for (int64_t g = 0; g < count; ++g) {
    for (int64_t i = 0; i < groups[g].count; ++i) members.push_back({g, i, false});
  }
  pool.For(std::min<int64_t>(workers, members.size() / 8), members.size(), [&](int64_t task) {
    auto& [g, i, done] = members[task];
    const Group row{groups[g].rows + i, 1, groups[g].list, groups[g].classes};
    const Findings<Chooser>* const parts = &found[g * ranges];
    std::vector<ExpSum> totals(models);
    for (int64_t m = 0; p.softmax && m < models; ++m) {
      std::vector<const PartialSum*> sums;
      for (int64_t r = 0; r < ranges; ++r) sums.push_back(&parts[r].sums[i * models + m]);
      if (!AddUp(p.models[m], *row.rows, !Logits::kExact, sums, totals[m])) return;
    }
    std::vector<const typename Chooser::Tally*> tallies;
    for (int64_t r = 0; r < ranges; ++r) tallies.push_back(&parts[r].tallies[i]);
    WriteChosen(p, *row.rows, chooser.Choose(row, tallies), totals);
    done = true;
  });

  std::vector<int64_t> left;
  for (const Member& member : members) {
    if (!member.done) left.push_back(groups[member.group].rows[member.index]);
  }
  return left;
}

template <typename Chooser>
void Solve(const Pool& pool, const Problem& p, const Chooser& chooser, In<int32_t, 2> lists,
           In<int32_t, 1> sentences, In<bool, 1> live) {
  Require(p.k() > 0, "no class is asked for");
  JAXNMT_REQUIRE_SHAPE(sentences, live.size);
  JAXNMT_REQUIRE_SHAPE(p.scores, live.size, p.k());
  JAXNMT_REQUIRE_SHAPE(p.ids, live.size, p.k());
  JAXNMT_REQUIRE_SHAPE(p.terms, live.size, p.k(), p.models.size());
  if (p.excluded.shape[1]) JAXNMT_REQUIRE_SHAPE(p.excluded, live.size, p.excluded.shape[1]);
  if (p.keys.size) JAXNMT_REQUIRE_SHAPE(p.keys, live.size, 2);
  std::fill_n(p.scores.data, p.scores.size, -kInfinity);
  std::fill_n(p.terms.data, p.terms.size, -kInfinity);
  std::fill_n(p.ids.data, p.ids.size, 0);

  std::vector<int64_t> screened, exact;
  for (const int64_t row : LiveRows(live)) {
    (p.models.CanScreen(row) ? screened : exact).push_back(row);
  }
  auto groups = [&](const std::vector<int64_t>& rows) {
    return GroupRows(rows, lists, sentences.data, p.banned.size);
  };
  const std::vector<int64_t> left =
      lists.shape[0] ? SolveGroups<ListedLogits>(pool, p, chooser, groups(screened))
                     : SolveGroups<PanelLogits>(pool, p, chooser, groups(screened));
  exact.insert(exact.end(), left.begin(), left.end());
  SolveGroups<ExactLogits>(pool, p, chooser, groups(exact));
}

}  // namespace jaxnmt::mixture
