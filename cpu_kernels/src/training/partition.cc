// What the loss needs of all logits: each live row's log-partition and mean, and their gradients.
//
// Logits are kept in blocks of classes, as [block][live row][class]. Each block is reduced, and
// later turned into its gradient, while it is in cache, so the softmax never goes to memory.

#include <cmath>

#include "kernel/rows.h"
#include "training/product.h"
#include "vectors/functions.h"

namespace jaxnmt::partition {

// Of some of a row's logits.
struct Summary {
  float peak, odds, total;  // odds: the sum of exp(logit - peak)
};

Summary Summarize(const float* logits, int64_t count) {
  Floats peaks = Splat(kLowest), odds = Splat(0.f), total = Splat(0.f);
  for (int64_t j = 0, left = count; left > 0; j += kLanes, left -= kLanes) {
    const Floats x = Load(logits + j, left);
    peaks = Max(peaks, FirstOr(left, x, peaks));
    total += x;
  }
  const float peak = Max(peaks);
  for (int64_t j = 0, left = count; left > 0; j += kLanes, left -= kLanes) {
    odds += FirstOr(left, Exp(Load(logits + j, left) - Splat(peak)), Splat(0.f));
  }
  return {peak, Sum(odds), Sum(total)};
}

template <typename Float>
struct Logits {
  Float* data;
  int64_t blocks, block_classes, rows, classes;

  Logits(const Buffer<Float, 3>& buffer, int64_t rows, int64_t classes)
      : data(buffer.data),
        blocks(buffer.shape[0]),
        block_classes(buffer.shape[2]),
        rows(rows),
        classes(classes) {}

  int64_t first_class(int64_t block) const { return block * block_classes; }

  View<Float> operator[](int64_t block) const {
    const int64_t count = std::min(block_classes, classes - first_class(block));
    return {data + first_class(block) * rows, rows, count, block_classes};
  }
};

template <typename Float>
void RequireBlocks(const Buffer<Float, 3>& blocks, int64_t rows, int64_t classes) {
  const int64_t block_classes = blocks.shape[2];
  Require(block_classes > 0, "the blocks hold no classes");
  JAXNMT_REQUIRE_SHAPE(blocks, CeilDiv(classes, block_classes), rows, block_classes);
}

void Partition(Pool pool, In<float, 2> features, In<float, 2> embedding, In<float, 1> bias,
               In<bool, 1> live, Out<float, 1> log_partition, Out<float, 1> mean,
               Out<float, 3> blocks) {
  const int64_t classes = embedding.shape[0], width = embedding.shape[1];
  JAXNMT_REQUIRE_SHAPE(features, live.size, width);
  JAXNMT_REQUIRE_SHAPE(bias, classes);
  RequireBlocks(blocks, live.size, classes);
  const std::vector<int64_t> rows = LiveRows(live);
  const Input x = ViewOf(features, rows), table = ViewOf(embedding);
  const Logits logits(blocks, x.rows, table.rows);
  std::vector<Summary> summaries(logits.blocks * x.rows);
  const int64_t workers = pool.WorkersFor(x.rows * table.rows * table.columns);
  pool.For(workers, logits.blocks, [&](int64_t index) {
    const Output block = logits[index];
    const int64_t first = logits.first_class(index);
    Multiply(x, table.Rows(first, block.columns).T(), block, bias.data + first);
    for (int64_t row = 0; row < x.rows; ++row) {
      summaries[index * x.rows + row] = Summarize(block.line(row), block.columns);
    }
  });

  ZeroDeadRows(live, mean);
  ZeroDeadRows(live, log_partition);
  for (int64_t row = 0; row < x.rows; ++row) {
    Summary all{kLowest, 0.f, 0.f};
    for (size_t i = row; i < summaries.size(); i += x.rows) {
      all.peak = std::max(all.peak, summaries[i].peak);
      all.total += summaries[i].total;
    }
    for (size_t i = row; i < summaries.size(); i += x.rows) {
      all.odds += summaries[i].odds * std::exp(summaries[i].peak - all.peak);
    }
    mean[rows[row]] = all.total / table.rows;
    log_partition[rows[row]] = all.peak + std::log(all.odds);
  }
}

void PartitionGradients(Pool pool, In<float, 2> features, In<float, 2> embedding, In<bool, 1> live,
                        In<float, 3> blocks, In<float, 1> log_partition,
                        In<float, 1> d_log_partition, In<float, 1> d_mean, Out<float, 2> d_features,
                        Out<float, 2> d_embedding, Out<float, 1> d_bias) {
  const int64_t classes = embedding.shape[0], width = embedding.shape[1];
  JAXNMT_REQUIRE_SHAPE(features, live.size, width);
  JAXNMT_REQUIRE_SHAPE(log_partition, live.size);
  JAXNMT_REQUIRE_SHAPE(d_log_partition, live.size);
  JAXNMT_REQUIRE_SHAPE(d_mean, live.size);
  JAXNMT_REQUIRE_SHAPE(d_features, live.size, width);
  JAXNMT_REQUIRE_SHAPE(d_embedding, classes, width);
  JAXNMT_REQUIRE_SHAPE(d_bias, classes);
  RequireBlocks(blocks, live.size, classes);
  const std::vector<int64_t> rows = LiveRows(live);
  const Input x = ViewOf(features, rows), table = ViewOf(embedding);
  const Logits logits(blocks, x.rows, table.rows);

  // The gradient of up to kSide rows of a block. It lasts until this thread's next call.
  auto d_logits = [&](int64_t index, int64_t first_row) -> Input {
    thread_local std::vector<float> memory;
    memory.resize(kSide * logits.block_classes);
    const Input block = logits[index].Rows(first_row, kSide);
    const Output result{memory.data(), block.rows, block.columns, block.stride};
    for (int64_t i = 0; i < block.rows; ++i) {
      const int64_t row = rows[first_row + i];
      const Floats shift = Splat(log_partition[row]);
      const Floats scale = Splat(d_log_partition[row]);
      const Floats even = Splat(d_mean[row] / table.rows);
      const float* const from = block.line(i);
      float* const to = result.line(i);
      for (int64_t j = 0, left = block.columns; left > 0; j += kLanes, left -= kLanes) {
        Prefetch(from + 2 * block.stride + j);
        Store(to + j, Fma(Exp(Load(from + j, left) - shift), scale, even), left);
      }
    }
    return result;
  };

  auto of_features = [&](int64_t first_row) {
    const Output d_x = ViewOf(d_features, rows).Rows(first_row, kSide);
    Clear(d_x);
    for (int64_t index = 0; index < logits.blocks; ++index) {
      const Input d_block = d_logits(index, first_row);
      MultiplyAdd(d_block, table.Rows(logits.first_class(index), d_block.columns), d_x);
    }
  };

  auto of_classes = [&](int64_t index) {
    const int64_t first = logits.first_class(index);
    const Output d_table = ViewOf(d_embedding).Rows(first, logits.block_classes);
    Clear(d_table);
    std::fill_n(d_bias.data + first, d_table.rows, 0.f);
    for (int64_t row = 0; row < x.rows; row += kSide) {
      const Input d_block = d_logits(index, row);
      MultiplyAdd(d_block.T(), x.Rows(row, kSide), d_table);
      AddRows(d_block, d_bias.data + first);
    }
  };

  ZeroDeadRows(live, d_features);
  // Each task owns what it sums into. The long ones go first, and the short ones even out the end.
  const int64_t groups = CeilDiv(x.rows, kSide);
  const int64_t workers = pool.WorkersFor(2 * x.rows * table.rows * table.columns);
  pool.For(workers, groups + logits.blocks, [&](int64_t task) {
    task < groups ? of_features(task * kSide) : of_classes(task - groups);
  });
}

JAXNMT_KERNEL(partition, Partition);
JAXNMT_KERNEL(partition_gradients, PartitionGradients);

}  // namespace jaxnmt::partition
