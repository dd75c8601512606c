// What the loss needs of all logits: each live row's log-partition and mean, and their gradients.
//
// Logits are kept in blocks of classes, as [block][live row][class]. Each block is reduced, and
// later turned into its gradient, while it is in cache, so the softmax never goes to memory.

#include <cmath>

#include "parallel.h"
#include "product.h"

namespace jaxnmt {
namespace {

// Of some of a row's logits.
struct Summary {
  float peak, odds, total;  // odds: the sum of exp(logit - peak)
};

Summary Summarize(const float* logits, int64_t count) {
  auto unless_past_end = [](int64_t left, __m256 x, __m256 otherwise) {
    if (left >= kLanes) return x;
    return _mm256_blendv_ps(otherwise, x, _mm256_castsi256_ps(FirstLanes(left)));
  };
  __m256 peaks = Splat(kLowest), odds = Splat(0.f), total = Splat(0.f);
  for (int64_t j = 0, left = count; left > 0; j += kLanes, left -= kLanes) {
    const __m256 x = Load(logits + j, left);
    peaks = _mm256_max_ps(peaks, unless_past_end(left, x, peaks));
    total += x;
  }
  const float peak = Max(peaks);
  for (int64_t j = 0, left = count; left > 0; j += kLanes, left -= kLanes) {
    odds += unless_past_end(left, Exp(Load(logits + j, left) - Splat(peak)), Splat(0.f));
  }
  return {peak, Sum(odds), Sum(total)};
}

struct Logits {
  float* data;
  int64_t blocks, block_classes, rows, classes;

  Logits(const ffi::BufferR3<ffi::F32>& buffer, int64_t rows, int64_t classes)
      : data(buffer.typed_data()),
        blocks(buffer.dimensions()[0]),
        block_classes(buffer.dimensions()[2]),
        rows(rows),
        classes(classes) {}

  int64_t first_class(int64_t block) const { return block * block_classes; }

  Output operator[](int64_t block) const {
    const int64_t count = std::min(block_classes, classes - first_class(block));
    return {data + first_class(block) * rows, rows, count, block_classes};
  }
};

ffi::Error Partition(ffi::ThreadPool pool, ffi::BufferR2<ffi::F32> features,
                     ffi::BufferR2<ffi::F32> embedding, ffi::BufferR1<ffi::F32> bias,
                     ffi::BufferR1<ffi::PRED> live, ffi::ResultBufferR1<ffi::F32> log_partition,
                     ffi::ResultBufferR1<ffi::F32> mean, ffi::ResultBufferR3<ffi::F32> blocks) {
  const std::vector<int64_t> rows = LiveRows(live);
  const Input x = ViewOf(features, rows), table = ViewOf(embedding);
  const Logits logits(*blocks, x.rows, table.rows);
  std::vector<Summary> summaries(logits.blocks * x.rows);
  const int64_t workers = WorkersFor(pool, x.rows * table.rows * table.columns);
  ParallelFor(pool, workers, logits.blocks, [&](int64_t index) {
    const Output block = logits[index];
    const int64_t first = logits.first_class(index);
    Multiply(x, table.Rows(first, block.columns).T(), block, bias.typed_data() + first);
    for (int64_t row = 0; row < x.rows; ++row) {
      summaries[index * x.rows + row] = Summarize(block.line(row), block.columns);
    }
  });

  FillDeadRows(live, mean->typed_data(), 1, 0.f);
  FillDeadRows(live, log_partition->typed_data(), 1, 0.f);
  for (int64_t row = 0; row < x.rows; ++row) {
    Summary all{kLowest, 0.f, 0.f};
    for (size_t i = row; i < summaries.size(); i += x.rows) {
      all.peak = std::max(all.peak, summaries[i].peak);
      all.total += summaries[i].total;
    }
    for (size_t i = row; i < summaries.size(); i += x.rows) {
      all.odds += summaries[i].odds * std::exp(summaries[i].peak - all.peak);
    }
    mean->typed_data()[rows[row]] = all.total / table.rows;
    log_partition->typed_data()[rows[row]] = all.peak + std::log(all.odds);
  }
  return ffi::Error::Success();
}

ffi::Error PartitionGradients(ffi::ThreadPool pool, ffi::BufferR2<ffi::F32> features,
                              ffi::BufferR2<ffi::F32> embedding, ffi::BufferR1<ffi::PRED> live,
                              ffi::BufferR3<ffi::F32> blocks, ffi::BufferR1<ffi::F32> log_partition,
                              ffi::BufferR1<ffi::F32> d_log_partition,
                              ffi::BufferR1<ffi::F32> d_mean,
                              ffi::ResultBufferR2<ffi::F32> d_features,
                              ffi::ResultBufferR2<ffi::F32> d_embedding,
                              ffi::ResultBufferR1<ffi::F32> d_bias) {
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
      const __m256 shift = Splat(log_partition.typed_data()[row]);
      const __m256 scale = Splat(d_log_partition.typed_data()[row]);
      const __m256 even = Splat(d_mean.typed_data()[row] / table.rows);
      const float* const from = block.line(i);
      float* const to = result.line(i);
      for (int64_t j = 0, left = block.columns; left > 0; j += kLanes, left -= kLanes) {
        _mm_prefetch(from + 2 * block.stride + j, _MM_HINT_T0);
        Store(to + j, _mm256_fmadd_ps(Exp(Load(from + j, left) - shift), scale, even), left);
      }
    }
    return result;
  };

  auto of_features = [&](int64_t first_row) {
    const Output d_x = ViewOf(*d_features, rows).Rows(first_row, kSide);
    Clear(d_x);
    for (int64_t index = 0; index < logits.blocks; ++index) {
      const Input d_block = d_logits(index, first_row);
      MultiplyAdd(d_block, table.Rows(logits.first_class(index), d_block.columns), d_x);
    }
  };

  auto of_classes = [&](int64_t index) {
    const int64_t first = logits.first_class(index);
    const Output d_table = ViewOf(*d_embedding).Rows(first, logits.block_classes);
    Clear(d_table);
    std::fill_n(d_bias->typed_data() + first, d_table.rows, 0.f);
    for (int64_t row = 0; row < x.rows; row += kSide) {
      const Input d_block = d_logits(index, row);
      MultiplyAdd(d_block.T(), x.Rows(row, kSide), d_table);
      AddRows(d_block, d_bias->typed_data() + first);
    }
  };

  FillDeadRows(live, d_features->typed_data(), x.columns, 0.f);
  // Each task owns what it sums into. The long ones go first, and the short ones even out the end.
  const int64_t groups = CeilDiv(x.rows, kSide);
  const int64_t workers = WorkersFor(pool, 2 * x.rows * table.rows * table.columns);
  ParallelFor(pool, workers, groups + logits.blocks, [&](int64_t task) {
    task < groups ? of_features(task * kSide) : of_classes(task - groups);
  });
  return ffi::Error::Success();
}

}  // namespace

#pragma GCC visibility push(default)
XLA_FFI_DEFINE_HANDLER_SYMBOL(jaxnmt_partition, Partition);
XLA_FFI_DEFINE_HANDLER_SYMBOL(jaxnmt_partition_gradients, PartitionGradients);
#pragma GCC visibility pop

}  // namespace jaxnmt
