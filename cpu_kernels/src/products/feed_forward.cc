// norm(residual + last(activation(... first(x)))) for the live rows. One layer is a plain product.
//
// A block of rows goes through all the layers, so that hidden activations never leave the cache.

#include "kernel/rows.h"
#include "products/packed.h"
#include "vectors/functions.h"

namespace jaxnmt::feed_forward {

enum class Activation { kRelu, kSwish, kGelu };

template <Floats (*kFunction)(Floats)>
void Apply(float* x, int64_t size) {
  for (int64_t i = 0; i < size; i += kLanes) Store(x + i, kFunction(Load(x + i)));
}

struct Norm {
  In<float, 1> scale, bias;  // empty, for none
  float epsilon;

  template <typename Result>
  void Apply(const float* x, Result* y) const {
    Floats sum = {}, squares = {};
    ForEachVector(scale.size, [&](int64_t i, auto count) { sum += Load(x + i, count); });
    const float mean = Sum(sum) / scale.size;
    ForEachVector(scale.size, [&](int64_t i, auto count) {
      const Floats centred = FirstOr(count, Load(x + i, count) - mean, Floats{});
      squares = Fma(centred, centred, squares);
    });
    const float inverse = 1 / std::sqrt(Sum(squares) / scale.size + epsilon);
    ForEachVector(scale.size, [&](int64_t i, auto count) {
      const Floats unit = (Load(x + i, count) - mean) * inverse;
      Store(y + i, Fma(unit, Load(scale.data + i, count), Load(bias.data + i, count)), count);
    });
  }
};

struct Network {
  In<float, 2> x, residual;  // the second empty, for none
  std::vector<Layer> layers;
  Activation activation;
  Norm norm;
  AnyOut y;

  void Run(const Pool& pool, int64_t workers, const int64_t* rows, int64_t count) const {
    thread_local struct {
      Activations input;
      Scratch<float> outputs[2];
    } memory;
    Activations& input = memory.input;
    float* outputs[kBlockRows];

    input.Reset(count, layers[0].inputs, layers[0].form);
    for (int64_t i = 0; i < count; ++i) input.Set(i, x[rows[i]]);
    for (size_t depth = 0;; ++depth) {
      const Layer& layer = layers[depth];
      const bool last = depth + 1 == layers.size();
      if (last && y.type == Type::kFloat && layer.outputs % kPanelWidth == 0) {
        for (int64_t i = 0; i < count; ++i) outputs[i] = Row<float>(rows[i]);
      } else {
        layer.MakeRoom(memory.outputs[depth % 2], count, outputs);
      }
      const float floor = !last && activation == Activation::kRelu ? 0 : -kInfinity;
      layer.Multiply(pool, workers, input, floor, outputs);
      if (last) break;
      input.Reset(count, layer.outputs, layers[depth + 1].form);
      for (int64_t i = 0; i < count; ++i) {
        if (activation == Activation::kSwish) Apply<Swish>(outputs[i], layer.outputs);
        if (activation == Activation::kGelu) Apply<Gelu>(outputs[i], layer.outputs);
        input.Set(i, outputs[i]);
      }
    }
    for (int64_t i = 0; i < count; ++i) {
      y.type == Type::kFloat ? Finish<float>(outputs[i], rows[i])
                             : Finish<Bfloat16>(outputs[i], rows[i]);
    }
  }

  template <typename Result>
  Result* Row(int64_t row) const {
    return static_cast<Result*>(y.data) + row * y.shape[1];
  }

  template <typename Result>
  void Finish(float* sums, int64_t row) const {
    Result* const result = Row<Result>(row);
    if (residual.size) {
      const float* const added = residual[row];
      ForEachVector(y.shape[1], [&](int64_t i, auto count) {
        Store(sums + i, Load(sums + i, count) + Load(added + i, count), count);
      });
    }
    if (norm.scale.size) return norm.Apply(sums, result);
    if (static_cast<void*>(sums) == result) return;
    ForEachVector(y.shape[1], [&](int64_t i, auto n) { Store(result + i, Load(sums + i, n), n); });
  }
};

// `weights` is each layer's panels and bias, and `forms` its outputs and its `Form`.
void FeedForward(Pool pool, In<float, 2> x, In<bool, 1> live, In<float, 2> residual,
                 In<float, 1> scale, In<float, 1> bias, In<int32_t, 2> forms, Rest weights,
                 Activation activation, float epsilon, AnyOut y) {
  Require(forms.size > 0 && forms.size == weights.count, "each layer needs a matrix and a bias");
  JAXNMT_REQUIRE_SHAPE(forms, weights.count / 2, 2);
  y.type == Type::kFloat ? ZeroDeadRows(live, Out<float, 2>(y))
                         : ZeroDeadRows(live, Out<Bfloat16, 2>(y));
  const std::vector<int64_t> rows = LiveRows(live);

  Network network{x, residual, {}, activation, {scale, bias, epsilon}, y};
  int64_t width = x.shape[1], cost = 0;
  for (int64_t i = 0; i < forms.shape[0]; width = forms[i++][0]) {
    network.layers.emplace_back(In<uint8_t, 2>(weights.arrays[2 * i]),
                                In<float, 1>(weights.arrays[2 * i + 1]), width, forms[i][0],
                                Form(forms[i][1]));
    cost += network.layers.back().cost(rows.size());
  }
  Require(x.shape[0] == live.size && y.shape[1] == width, "the rows have the wrong shape");
  if (residual.size) JAXNMT_REQUIRE_SHAPE(residual, live.size, width);
  Require(bias.size == scale.size && (!scale.size || scale.size == width),
          "the norm has the wrong width");

  ForBlocks(pool, rows, cost, [&](int64_t workers, const int64_t* block, int64_t count) {
    network.Run(pool, workers, block, count);
  });
}

JAXNMT_KERNEL(feed_forward, FeedForward);

}  // namespace jaxnmt::feed_forward
