// Float32 matrices in place.
#pragma once

#include <vector>

#include "kernel/kernel.h"

namespace jaxnmt {

// A row-major matrix, a block or a choice of rows of one, or the transpose of any of these.
template <typename Float>
struct View {
  Float* data;
  int64_t rows, columns, stride;
  bool transposed = false;
  const int64_t* chosen = nullptr;  // which lines there are, or null for all

  // What is contiguous in memory: a row, or a column if transposed.
  Float* line(int64_t index) const { return data + (chosen ? chosen[index] : index) * stride; }

  // These two stop at the matrix's edge.
  View Rows(int64_t first, int64_t count) const {
    View block = *this;
    block.rows = std::min(count, rows - first);
    if (transposed) {
      block.data += first;
    } else if (chosen) {
      block.chosen += first;
    } else {
      block.data += first * stride;
    }
    return block;
  }
  View Columns(int64_t first, int64_t count) const { return T().Rows(first, count).T(); }

  View T() const { return {data, columns, rows, stride, !transposed, chosen}; }
  operator View<const Float>() const { return {data, rows, columns, stride, transposed, chosen}; }
};

using Input = View<const float>;
using Output = View<float>;  // never transposed

template <typename Float>
View<Float> ViewOf(const Buffer<Float, 2>& matrix) {
  return {matrix.data, matrix.shape[0], matrix.shape[1], matrix.shape[1]};
}

template <typename Float>
View<Float> ViewOf(const Buffer<Float, 2>& matrix, const std::vector<int64_t>& rows) {
  return {matrix.data, int64_t(rows.size()), matrix.shape[1], matrix.shape[1], false, rows.data()};
}

// Copies a matrix to rows that are `stride` apart, padded with zeros to `width`. That is a whole
// number of vectors; so is the number of rows written, if the matrix is transposed.
inline void CopyPadded(const Input& from, int64_t width, float* to, int64_t stride) {
  if (!from.transposed) {
    for (int64_t i = 0; i < from.rows; ++i) {
      const float* const row = from.line(i);
      for (int64_t j = 0; j < width; j += kLanes) {
        Prefetch(row + 8 * from.stride + j);
        Store(to + i * stride + j, Load(row + j, from.columns - j));
      }
    }
    return;
  }
  for (int64_t j = 0; j < width; j += kLanes) {
    const float* lines[kLanes];
    for (int l = 0; l < kLanes; ++l) lines[l] = j + l < from.columns ? from.line(j + l) : nullptr;
    for (int64_t i = 0; i < from.rows; i += kLanes) {
      Floats square[kLanes];
      JAXNMT_UNROLL
      for (int l = 0; l < kLanes; ++l) {
        square[l] = lines[l] ? Load(lines[l] + i, from.rows - i) : Floats{};
      }
      Transpose(square);
      JAXNMT_UNROLL
      for (int l = 0; l < kLanes; ++l) Store(to + (i + l) * stride + j, square[l]);
    }
  }
}

}  // namespace jaxnmt
