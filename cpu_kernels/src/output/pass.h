// The pass over the weights that finds each row's candidates and sums.
#pragma once

#include "output/groups.h"
#include "output/scan.h"

namespace jaxnmt::best_classes {

struct Problem {
  Table table;
  const float* x;
  const bool* banned;
  In<int32_t, 2> excluded;
  bool renormalise;       // leaves those two out of the softmax
  const uint8_t* screen;  // or null
  int64_t k;
  float* log_probs;
  int32_t* ids;

  Barred barred(int64_t row) const { return {banned, excluded[row], excluded.shape[1]}; }
};

// What the pass over one range of classes leaves for one row.
struct Findings {
  std::vector<Candidate> candidates;
  std::vector<ExpSum> shards;
};

// A group's way through the classes of some shards.
template <typename Logits, bool kSoftmax>
class Pass {
 public:
  Pass(const Problem& p, const Group& group, int64_t first_shard, int64_t end_shard)
      : p_(p),
        group_(group),
        source_(p.table, p.screen, p.x, group.rows, group.count),
        findings_(group.count),
        next_(first_shard * kShardClasses),
        end_(std::min(group.classes, end_shard * kShardClasses)) {
    scans_.reserve(group.count);
    for (int64_t i = 0; i < group.count; ++i) {
      scans_.emplace_back(p.k, p.barred(group.rows[i]));
      if (kSoftmax) findings_[i].shards.reserve(end_shard - first_shard);
    }
  }

  // Scans the blocks that start below this id.
  void AdvanceTo(int64_t id) {
    Block block;
    while (next_ < end_ && (group_.list ? group_.list[next_] : next_) < id) {
      group_.Select(next_, block);
      if (block.size < kBlockClasses) std::fill_n(block.slack, kBlockClasses, 0.f);
      const bool removes = kSoftmax && p_.renormalise;
      const uint64_t banned = removes ? BannedIn(block, p_.banned) : 0;
      for (int64_t first = 0; first < group_.count; first += kTileRows) {
        const int64_t count = std::min<int64_t>(kTileRows, group_.count - first);
        source_.Fill(first, count, block);
        for (int r = 0; r < count; ++r) {
          block.Pad(r);
          if (removes) p_.barred(group_.rows[first + r]).Remove(block, r, banned);
          Scan& scan = scans_[first + r];
          scan.Add<Logits::kExact, kSoftmax>(block, r, source_.reach(first + r));
        }
      }
      next_ += kBlockClasses;
      if (!kSoftmax || (next_ < end_ && next_ % kShardClasses)) continue;
      for (int64_t i = 0; i < group_.count; ++i) {
        findings_[i].shards.push_back(scans_[i].FinishShard());
      }
    }
  }

  std::vector<Findings> Finish() {
    AdvanceTo(std::numeric_limits<int64_t>::max());
    for (int64_t i = 0; i < group_.count; ++i) findings_[i].candidates.swap(scans_[i].candidates());
    return std::move(findings_);
  }

 private:
  const Problem& p_;
  const Group& group_;
  Logits source_;
  std::vector<Scan> scans_;
  std::vector<Findings> findings_;
  int64_t next_, end_;  // positions among the group's classes
};

// Shortlists overlap. They go through the vocabulary abreast, so that the weights that one has read
// are still in L2 for the others.
template <typename Logits, bool kSoftmax>
void ScanAbreast(const Problem& p, const Group* groups, int64_t count,
                 std::vector<Findings>* found) {
  constexpr int64_t kStretchBytes = 1 << 19;
  const int64_t stretch =
      CeilDiv(kStretchBytes, Logits::kExact ? p.table.class_bytes() : p.table.width);
  std::vector<Pass<Logits, kSoftmax>> passes;
  passes.reserve(count);
  for (int64_t g = 0; g < count; ++g) passes.emplace_back(p, groups[g], 0, groups[g].shards());
  for (int64_t id = stretch; id < p.table.classes; id += stretch) {
    for (auto& pass : passes) pass.AdvanceTo(id);
  }
  for (int64_t g = 0; g < count; ++g) found[g] = passes[g].Finish();
}

}  // namespace jaxnmt::best_classes
