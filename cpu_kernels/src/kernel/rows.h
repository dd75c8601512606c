// Masks of live rows. Kernels compute no others.
#pragma once

#include <vector>

#include "kernel/kernel.h"

namespace jaxnmt {

inline std::vector<int64_t> LiveRows(const In<bool, 1>& live) {
  std::vector<int64_t> rows;
  rows.reserve(live.size);
  for (int64_t row = 0; row < live.size; ++row) {
    if (live[row]) rows.push_back(row);
  }
  return rows;
}

template <typename T, int kRank>
void ZeroDeadRows(const In<bool, 1>& live, const Out<T, kRank>& result) {
  Require(result.shape[0] == live.size, "the mask of live rows has the wrong length");
  const int64_t width = live.size ? result.size / live.size : 0;
  for (int64_t row = 0; row < live.size; ++row) {
    if (!live[row]) std::fill_n(result.data + row * width, width, T());
  }
}

}  // namespace jaxnmt
