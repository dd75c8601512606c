// Products of plain float32 matrices, for training, where weights change too often to stay packed.
//
// Every output is summed in one fixed order, however the work is shared among threads.
#pragma once

#include <vector>

#include "tile.h"

namespace jaxnmt {

// The side of the square of a right-hand matrix that is packed at a time. It stays in L2.
constexpr int64_t kSide = 256;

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

template <typename Buffer>
Output ViewOf(const Buffer& matrix) {
  const int64_t columns = matrix.dimensions()[1];
  return {matrix.typed_data(), matrix.dimensions()[0], columns, columns};
}

template <typename Buffer>
Output ViewOf(const Buffer& matrix, const std::vector<int64_t>& rows) {
  const int64_t columns = matrix.dimensions()[1];
  return {matrix.typed_data(), int64_t(rows.size()), columns, columns, false, rows.data()};
}

void Clear(Output c);

// c = ab, with `bias`, unless it is null, added to every row.
void Multiply(Input a, Input b, Output c, const float* bias = nullptr);

// c += ab
void MultiplyAdd(Input a, Input b, Output c);

// Adds every row of `a`, which is not transposed, to `sums`.
void AddRows(Input a, float* sums);

}  // namespace jaxnmt
