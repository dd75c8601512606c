// Gumbel noise that is a function of a row's key and a class's id, as in jaxnmt/ops/noise.py.
#pragma once

#include <cmath>

#include "vectors/vectors.h"

namespace jaxnmt::mixture {

class Noise {
 public:
  Noise() = default;
  Noise(const int32_t* key, float temperature)
      : first_(key[0]), second_(key[1]), temperature_(temperature) {}

  explicit operator bool() const { return temperature_ > 0; }

  float operator()(int32_t id) const {
    if (!*this) return 0;
    const float tail = std::min((float(Bits(uint32_t(id))) + 0.5f) * 0x1p-31f, 1 - 0x1p-24f);
    return temperature_ * -std::log(-std::log1p(-tail));
  }

  // At least the noise of each class, without a logarithm: the noise is below -log(tail), and a
  // float's bits, read as a fixed-point number, are below its binary logarithm plus 127.
  Floats Bound(const int32_t* ids) const {
    constexpr float kLog2 = 0.693147181f, kRounding = 1e-3f;
    const Floats scaled_tail = ToFloats(Ints(Bits(Read<Unsigneds>(ids)))) + 0.5f;
    return Fma(ToFloats(Ints(scaled_tail)), Splat(temperature_ * -kLog2 * 0x1p-23f),
               Splat(temperature_ * (kLog2 * (127 + 31) + kRounding)));
  }

 private:
  template <typename Words>
  static Words Scramble(Words x) {
    x = (x ^ x >> 16) * 0x85ebca6bu;
    x = (x ^ x >> 13) * 0xc2b2ae35u;
    return x ^ x >> 16;
  }

  // 31 of them.
  template <typename Words>
  Words Bits(Words ids) const {
    return Scramble(Scramble(ids ^ first_) + second_) >> 1;
  }

  uint32_t first_ = 0, second_ = 0;
  float temperature_ = 0;
};

}  // namespace jaxnmt::mixture
