// Layer normalisation or, without a bias, RMS normalisation, which does not centre.
#pragma once

#include "products/packed.h"

namespace jaxnmt {

struct Norm {
  In<float, 1> scale, bias;  // both empty, for none
  float epsilon;

  void Check(int64_t width) const {
    Require(!scale.size || scale.size == width, "a norm has the wrong width");
    Require(!bias.size || bias.size == scale.size, "a norm's bias has the wrong width");
  }

  template <typename Result>
  void Apply(const float* x, Result* y) const {
    auto value = [&](int64_t i, auto count) { return Load(x + i, count); };
    const float mean = Sum(Reduce(bias.size, value, std::plus<>())) / scale.size;
    auto square = [&](int64_t i, auto count) {
      const Floats centred = FirstOr(count, value(i, count) - mean, Floats{});
      return centred * centred;
    };
    const Floats squares = Reduce(scale.size, square, std::plus<>());
    const float inverse = 1 / std::sqrt(Sum(squares) / scale.size + epsilon);
    ForEachVector(scale.size, [&](int64_t i, auto count) {
      const Floats unit = (Load(x + i, count) - mean) * inverse;
      const Floats shift = bias.size ? Load(bias.data + i, count) : Floats{};
      Store(y + i, Fma(unit, Load(scale.data + i, count), shift), count);
    });
  }

  // Makes these rows of x, normalised, the input of a layer.
  void Feed(In<float, 2> x, const int64_t* rows, int64_t count, const Layer& layer,
            Activations& input) const {
    thread_local Scratch<float> memory;
    const int64_t stride = layer.form == Form::kFloat32 ? RoundUp(scale.size, kLanes) | 16 : 0;
    float* normalized = memory.Reserve(count * stride + scale.size);  // other forms make a copy
    layer.Expect(count, input);
    for (int64_t i = 0; i < count; ++i, normalized += stride) {
      if (i + 2 < count) PrefetchRow(x[rows[i + 2]], x.shape[1]);
      if (scale.size) Apply(x[rows[i]], normalized);
      input.Set(i, scale.size ? normalized : x[rows[i]]);
    }
  }
};

}  // namespace jaxnmt
