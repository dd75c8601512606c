// Products of plain float32 matrices, for training, where weights change too often to stay packed.
//
// Every output is summed in one fixed order, however the work is shared among threads.
#pragma once

#include "products/tiles.h"
#include "products/view.h"

namespace jaxnmt {

// The side of the square of a right-hand matrix that is packed at a time. It stays in L2.
constexpr int64_t kSide = 256;

void Clear(Output c);

// c = ab, with `bias`, unless it is null, added to every row.
void Multiply(Input a, Input b, Output c, const float* bias = nullptr);

// c += ab
void MultiplyAdd(Input a, Input b, Output c);

// Adds every row of `a`, which is not transposed, to `sums`.
void AddRows(Input a, float* sums);

}  // namespace jaxnmt
