// An output layer's weights, from which its exact logits are computed.
#pragma once

#include "kernel/kernel.h"

namespace jaxnmt {

// In float32, in bfloat16, or in eight bits that stand for their products with a step for each
// column.
class Table {
 public:
  Table(const Array& weights, In<float, 1> steps, In<float, 1> bias)
      : bias(bias.data),
        weights_(weights.data),
        steps_(steps.size ? steps.data : nullptr),
        halved_(weights.type == Type::kBfloat16) {
    const bool floating = halved_ || weights.type == Type::kFloat;
    Require(weights.rank == 2 && (steps_ ? weights.type == Type::kInt8 : floating),
            "the table has the wrong type or rank");
    classes = weights.shape[0], width = weights.shape[1];
    Require(bias.size == classes, "the bias has the wrong length");
    Require(!steps_ || steps.size == width, "each column needs its step");
  }

  const float* bias;
  int64_t classes, width;

  int64_t class_bytes() const { return width * (steps_ ? 1 : halved_ ? 2 : 4); }

  // Calls f(read), where read(id, i, count) is a vector of that class's weights from i on.
  template <typename F>
  JAXNMT_INLINE void WithReader(F f) const {
    const auto* const floats = static_cast<const float*>(weights_);
    const auto* const integers = static_cast<const int8_t*>(weights_);
    if (steps_) {
      f([&](int64_t id, int64_t i, auto count) {
        return Load(integers + id * width + i, count) * Load(steps_ + i, count);
      });
    } else if (halved_) {
      const auto* const halves = static_cast<const Bfloat16*>(weights_);
      f([&](int64_t id, int64_t i, auto count) { return Load(halves + id * width + i, count); });
    } else {
      f([&](int64_t id, int64_t i, auto count) { return Load(floats + id * width + i, count); });
    }
  }

  void Copy(int64_t id, float* result) const {
    WithReader([&](auto read) {
      ForEachVector(width, [&](int64_t i, auto n) { Store(result + i, read(id, i, n), n); });
    });
  }

  JAXNMT_INLINE void Prefetch(int64_t id) const {
    const char* const start = static_cast<const char*>(weights_) + id * class_bytes();
    for (int64_t i = 0; i < class_bytes(); i += 64) PrefetchToL2(start + i);
  }

 private:
  const void* weights_;
  const float* steps_;  // or null
  bool halved_;
};

}  // namespace jaxnmt
