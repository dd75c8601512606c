// The fused output layer: projection, bias, softmax and k-best in one pass over the weights.
//
// With a screen, that pass is in eight bits and the few classes that it cannot rule out are
// computed again in float32.

#include "groups.h"
#include "scan.h"

namespace jaxnmt {
namespace {

struct Problem {
  Table table;
  const float* x;
  const bool* banned;
  const float* mean;  // of the classes' weights, which the screen leaves out
  const uint8_t* screen;
  int64_t k;
  float* log_probs;
  int32_t* ids;
};

// What the pass over one range of classes leaves for one row.
struct Findings {
  std::vector<Candidate> candidates;
  std::vector<ExpSum> shards;
};

template <typename Logits, bool kSoftmax>
std::vector<Findings> ScanShards(const Problem& p, const Group& group, int64_t begin, int64_t end) {
  const Logits source(p.table, p.screen, p.x, group.rows, group.count);
  std::vector<Scan> scans(group.count, Scan(p.k, p.banned));
  std::vector<Findings> findings(group.count);
  Block block = {};
  for (int64_t shard = begin; shard < end; ++shard) {
    const int64_t last = std::min(group.classes, (shard + 1) * kShardClasses);
    for (int64_t c = shard * kShardClasses; c < last; c += kBlockClasses) {
      group.Select(c, block);
      for (int64_t first = 0; first < group.count; first += kTileRows) {
        const int64_t count = std::min<int64_t>(kTileRows, group.count - first);
        source.Fill(first, count, block);
        for (int r = 0; r < count; ++r) {
          std::fill(block.logits[r] + block.size, std::end(block.logits[r]), -kInfinity);
          scans[first + r].Add<Logits::kExact, kSoftmax>(block, r, source.reach(first + r));
        }
      }
    }
    for (int64_t i = 0; kSoftmax && i < group.count; ++i) {
      findings[i].shards.push_back(scans[i].FinishShard());
    }
  }
  for (int64_t i = 0; i < group.count; ++i) findings[i].candidates.swap(scans[i].candidates());
  return findings;
}

// Drops the candidates that the whole row's k-th best and `notable` rule out.
void Prune(const Problem& p, float notable, std::vector<Candidate>& candidates) {
  KthLargest kth(p.k);
  for (const Candidate& c : candidates) {
    if (!p.banned[c.id]) kth.Add(c.logit - c.margin);
  }
  const float threshold = std::min(kth.value(), notable);
  auto ruled_out = [&](const Candidate& c) { return c.logit + c.margin < threshold; };
  candidates.erase(std::remove_if(candidates.begin(), candidates.end(), ruled_out),
                   candidates.end());
}

void Rescore(const Problem& p, const float* x, std::vector<Candidate>& candidates) {
  const int64_t count = candidates.size();
  for (int64_t first = 0; first < count; first += 4) {
    int32_t ids[4];
    __m128 logits[1];
    for (int j = 0; j < 4; ++j) ids[j] = candidates[std::min(first + j, count - 1)].id;
    FourLogits<1>(p.table, ids, &x, logits);
    for (int j = 0; j < 4 && first + j < count; ++j) candidates[first + j].logit = logits[0][j];
  }
}

// Rescores, and puts the exact terms into `total` in place of the screen's. Returns false if the
// screen was so far off that the rest of its sum cannot be trusted.
bool RescoreWithSum(const Problem& p, const float* x, std::vector<Candidate>& candidates,
                    ExpSum& total) {
  double rest = total.sum, exact = 0, shift = 0;
  for (const Candidate& c : candidates) rest -= std::exp(c.logit - total.max);
  Rescore(p, x, candidates);
  for (int64_t i = 0; i < p.table.width; ++i) shift += x[i] * p.mean[i];
  const float max = total.max + shift;
  for (const Candidate& c : candidates) exact += std::exp(c.logit - max);
  const double sum = std::max(rest, 0.) * std::exp(total.max + shift - max) + exact;
  const bool close = std::abs(std::log(sum / total.sum)) < 0.25;
  total = {max, float(sum)};
  return close;
}

void WriteBest(const Problem& p, int64_t row, std::vector<Candidate>& candidates,
               const ExpSum* total) {
  auto unusable = [&](const Candidate& c) { return p.banned[c.id] || std::isnan(c.logit); };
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
    Prune(p, kSoftmax ? total.Log() + kLogNotableShare : kInfinity, findings.candidates);
    if constexpr (!kSoftmax) {
      Rescore(p, x, findings.candidates);
    } else if (!RescoreWithSum(p, x, findings.candidates, total)) {
      auto exact = ScanShards<ExactLogits, true>(p, row, 0, row.shards());
      return Conclude<true, true>(p, row, exact[0]);
    }
  }
  WriteBest(p, *row.rows, findings.candidates, kSoftmax ? &total : nullptr);
}

template <typename Logits, bool kSoftmax>
void Solve(ffi::ThreadPool& pool, const Problem& p, const std::vector<Group>& groups) {
  const int64_t workers = WorkersFor(pool, LogitCount(groups) * p.table.width);
  const int64_t count = groups.size();

  // Where there are too few groups to go round, threads share out the classes too.
  const int64_t ranges = count >= 4 * workers ? 1 : workers;
  std::vector<std::vector<Findings>> found(count * ranges);
  ParallelFor(pool, workers, count * ranges, [&](int64_t task) {
    const Group& group = groups[task / ranges];
    const int64_t range = task % ranges, shards = group.shards();
    const int64_t begin = range * shards / ranges, end = (range + 1) * shards / ranges;
    if (begin < end) found[task] = ScanShards<Logits, kSoftmax>(p, group, begin, end);
  });

  std::vector<std::pair<int64_t, int64_t>> members;  // group, and position in it
  for (int64_t g = 0; g < count; ++g) {
    for (int64_t i = 0; i < groups[g].count; ++i) members.emplace_back(g, i);
  }
  ParallelFor(pool, std::min<int64_t>(workers, members.size() / 8), members.size(), [&](int64_t m) {
    const auto [g, i] = members[m];
    Findings all;
    for (int64_t task = g * ranges; task < (g + 1) * ranges; ++task) {
      if (found[task].empty()) continue;
      const Findings& part = found[task][i];
      all.candidates.insert(all.candidates.end(), part.candidates.begin(), part.candidates.end());
      all.shards.insert(all.shards.end(), part.shards.begin(), part.shards.end());
    }
    const Group row{groups[g].rows + i, 1, groups[g].list, groups[g].classes};
    Conclude<Logits::kExact, kSoftmax>(p, row, all);
  });
}

// A screen is the mean weights, then the classes in one of the two layouts.
int64_t MeanBytes(int64_t width) { return RoundUp(width * sizeof(float), 64); }

int64_t ScreenBytes(int64_t classes, int64_t width, bool listed) {
  return MeanBytes(width) + (listed ? ListedLogits::Bytes : PanelLogits::Bytes)(classes, width);
}

ffi::Error BestClasses(ffi::ThreadPool pool, bool softmax, ffi::BufferR2<ffi::F32> x,
                       ffi::BufferR2<ffi::F32> weights, ffi::BufferR1<ffi::F32> bias,
                       ffi::BufferR1<ffi::PRED> banned, ffi::BufferR1<ffi::U8> screen,
                       ffi::BufferR2<ffi::S32> lists, ffi::BufferR1<ffi::S32> sentences,
                       ffi::BufferR1<ffi::PRED> live, ffi::ResultBufferR2<ffi::F32> log_probs,
                       ffi::ResultBufferR2<ffi::S32> ids) {
  const int64_t classes = weights.dimensions()[0], width = weights.dimensions()[1];
  const bool listed = lists.dimensions()[0] > 0;
  const int64_t screen_bytes = screen.element_count();
  if (screen_bytes && screen_bytes != ScreenBytes(classes, width, listed)) {
    return ffi::Error::InvalidArgument("the screen was packed for another shape or layout");
  }
  const Problem p{{weights.typed_data(), bias.typed_data(), classes, width},
                  x.typed_data(),
                  banned.typed_data(),
                  reinterpret_cast<const float*>(screen.typed_data()),
                  screen_bytes ? screen.typed_data() + MeanBytes(width) : nullptr,
                  ids->dimensions()[1],
                  log_probs->typed_data(),
                  ids->typed_data()};
  std::fill_n(p.log_probs, log_probs->element_count(), -kInfinity);
  std::fill_n(p.ids, ids->element_count(), 0);

  const std::vector<int64_t> rows = LiveRows(live);
  const std::vector<Group> groups = GroupRows(rows, lists, sentences.typed_data(), classes);
  if (!p.screen) {
    (softmax ? Solve<ExactLogits, true> : Solve<ExactLogits, false>)(pool, p, groups);
  } else if (listed) {
    (softmax ? Solve<ListedLogits, true> : Solve<ListedLogits, false>)(pool, p, groups);
  } else {
    (softmax ? Solve<PanelLogits, true> : Solve<PanelLogits, false>)(pool, p, groups);
  }
  return ffi::Error::Success();
}

}  // namespace

JAXNMT_EXPORT int64_t jaxnmt_screen_bytes(int64_t classes, int64_t width, bool listed) {
  return ScreenBytes(classes, width, listed);
}

// Packs weights[classes][width] into a zeroed screen.
JAXNMT_EXPORT void jaxnmt_pack_screen(const float* weights, const float* bias, int64_t classes,
                                      int64_t width, bool listed, uint8_t* screen) {
  float* const mean = reinterpret_cast<float*>(screen);
  for (int64_t id = 0; id < classes; ++id) {
    for (int64_t i = 0; i < width; ++i) mean[i] += weights[id * width + i] * (1.f / classes);
  }
  std::vector<float> centred(width);
  std::vector<int8_t> bytes(RoundUp(width, 32));
  for (int64_t id = 0; id < classes; ++id) {
    for (int64_t i = 0; i < width; ++i) centred[i] = weights[id * width + i] - mean[i];
    const Quantized info = QuantizeWeights(centred.data(), width, bytes.data());
    (listed ? ListedLogits::Place : PanelLogits::Place)(id, bytes.data(), width, info, bias[id],
                                                        screen + MeanBytes(width));
  }
}

#pragma GCC visibility push(default)
XLA_FFI_DEFINE_HANDLER_SYMBOL(jaxnmt_best_classes, BestClasses,
                              ffi::Ffi::Bind()
                                  .Ctx<ffi::ThreadPool>()
                                  .Attr<bool>("softmax")
                                  .Arg<ffi::BufferR2<ffi::F32>>()
                                  .Arg<ffi::BufferR2<ffi::F32>>()
                                  .Arg<ffi::BufferR1<ffi::F32>>()
                                  .Arg<ffi::BufferR1<ffi::PRED>>()
                                  .Arg<ffi::BufferR1<ffi::U8>>()
                                  .Arg<ffi::BufferR2<ffi::S32>>()
                                  .Arg<ffi::BufferR1<ffi::S32>>()
                                  .Arg<ffi::BufferR1<ffi::PRED>>()
                                  .Ret<ffi::BufferR2<ffi::F32>>()
                                  .Ret<ffi::BufferR2<ffi::S32>>());
#pragma GCC visibility pop

}  // namespace jaxnmt
