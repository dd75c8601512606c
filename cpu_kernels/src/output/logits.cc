// The output layer's projection alone, stored, for ensembles: they add whole distributions.

#include "output/groups.h"

namespace jaxnmt::logits {

void Logits(Pool pool, In<float, 2> x, In<float, 2> weights, In<float, 1> bias,
            In<int32_t, 2> lists, In<int32_t, 1> sentences, In<bool, 1> live,
            Out<float, 2> result) {
  const Table table{weights.data, bias.data, weights.shape[0], weights.shape[1]};
  const int64_t columns = result.shape[1], shards = CeilDiv(columns, kShardClasses);
  ZeroDeadRows(live, result);
  const std::vector<int64_t> rows = LiveRows(live);
  const std::vector<Group> groups = GroupRows(rows, lists, sentences.data, table.classes);

  const int64_t workers = pool.WorkersFor(LogitCount(groups) * table.width);
  pool.For(workers, groups.size() * shards, [&](int64_t task) {
    const Group& group = groups[task / shards];
    const int64_t shard = task % shards;
    const int64_t last = std::min(group.classes, (shard + 1) * kShardClasses);
    auto row = [&](int64_t i) { return result[group.rows[i]]; };
    const ExactLogits source(table, nullptr, x.data, group.rows, group.count);
    Block block;
    for (int64_t c = shard * kShardClasses; c < last; c += kBlockClasses) {
      group.Select(c, block);
      for (int64_t first = 0; first < group.count; first += kTileRows) {
        const int64_t count = std::min<int64_t>(kTileRows, group.count - first);
        source.Fill(first, count, block);
        for (int r = 0; r < count; ++r) {
          std::copy_n(block.logits[r], block.size, row(first + r) + c);
        }
      }
    }
    for (int64_t i = 0; shard == 0 && i < group.count; ++i) {
      std::fill(row(i) + group.classes, row(i) + columns, 0.f);
    }
  });
}

JAXNMT_KERNEL(logits, Logits);

}  // namespace jaxnmt::logits
