// The output layer's projection alone, stored, for ensembles: they add whole distributions.

#include "groups.h"

namespace jaxnmt {
namespace {

ffi::Error Logits(ffi::ThreadPool pool, ffi::BufferR2<ffi::F32> x, ffi::BufferR2<ffi::F32> weights,
                  ffi::BufferR1<ffi::F32> bias, ffi::BufferR2<ffi::S32> lists,
                  ffi::BufferR1<ffi::S32> sentences, ffi::BufferR1<ffi::PRED> live,
                  ffi::ResultBufferR2<ffi::F32> result) {
  const Table table{weights.typed_data(), bias.typed_data(), weights.dimensions()[0],
                    weights.dimensions()[1]};
  const int64_t columns = result->dimensions()[1], shards = CeilDiv(columns, kShardClasses);
  FillDeadRows(live, result->typed_data(), columns, 0.f);
  const std::vector<int64_t> rows = LiveRows(live);
  const std::vector<Group> groups = GroupRows(rows, lists, sentences.typed_data(), table.classes);

  const int64_t workers = WorkersFor(pool, LogitCount(groups) * table.width);
  ParallelFor(pool, workers, groups.size() * shards, [&](int64_t task) {
    const Group& group = groups[task / shards];
    const int64_t shard = task % shards, last = std::min(group.classes, (shard + 1) * kShardClasses);
    auto row = [&](int64_t i) { return result->typed_data() + group.rows[i] * columns; };
    const ExactLogits source(table, nullptr, x.typed_data(), group.rows, group.count);
    Block block;
    for (int64_t c = shard * kShardClasses; c < last; c += kBlockClasses) {
      group.Select(c, block);
      for (int64_t first = 0; first < group.count; first += kTileRows) {
        const int64_t count = std::min<int64_t>(kTileRows, group.count - first);
        source.Fill(first, count, block);
        for (int r = 0; r < count; ++r) std::copy_n(block.logits[r], block.size, row(first + r) + c);
      }
    }
    for (int64_t i = 0; shard == 0 && i < group.count; ++i) {
      std::fill(row(i) + group.classes, row(i) + columns, 0.f);
    }
  });
  return ffi::Error::Success();
}

}  // namespace

#pragma GCC visibility push(default)
XLA_FFI_DEFINE_HANDLER_SYMBOL(jaxnmt_logits, Logits);
#pragma GCC visibility pop

}  // namespace jaxnmt
