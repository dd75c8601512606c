// after(residual + last(activation(... first(before(x))))) for the live rows, where `before` and
// `after` are norms. One layer alone is a plain product.
//
// A block of rows goes through all the layers, so that hidden activations never leave the cache.

#include "kernel/rows.h"
#include "products/norm.h"
#include "vectors/functions.h"

namespace jaxnmt::feed_forward {

// As `ACTIVATIONS` in products.py.
enum class Activation { kRelu, kSwish, kGelu, kGeluTanh };

// In place. If `gated`, x has `size` more values, which multiply the results.
template <Floats (*kFunction)(Floats)>
void Activate(float* x, int64_t size, bool gated) {
  if (!gated) {
    for (int64_t i = 0; i < size; i += kLanes) Store(x + i, kFunction(Load(x + i)));
    return;
  }
  ForEachVector(size, [&](int64_t i, auto count) {
    Store(x + i, kFunction(Load(x + i, count)) * Load(x + size + i, count), count);
  });
}

struct Network {
  In<float, 2> x, residual;  // the second empty, for none
  std::vector<Layer> layers;
  Activation activation;
  bool gated;
  Norm before, after;
  AnyOut y;

  void Run(const Pool& pool, int64_t workers, const int64_t* rows, int64_t count) const {
    thread_local struct {
      Activations input;
      Scratch<float> outputs[2];
    } memory;
    Activations& input = memory.input;
    float* outputs[kBlockRows];

    before.Feed(x, rows, count, layers[0], input);
    for (size_t depth = 0;; ++depth) {
      const Layer& layer = layers[depth];
      const bool last = depth + 1 == layers.size();
      if (last && y.type == Type::kFloat && layer.outputs % kPanelWidth == 0) {
        for (int64_t i = 0; i < count; ++i) outputs[i] = Row<float>(rows[i]);
      } else {
        layer.MakeRoom(memory.outputs[depth % 2], count, outputs);
      }
      const bool clipped = !last && !gated && activation == Activation::kRelu;
      layer.Multiply(pool, workers, input, clipped ? 0 : -kInfinity, outputs);
      if (last) break;
      const Layer& next = layers[depth + 1];
      next.Expect(count, input);
      for (int64_t i = 0; i < count; ++i) {
        if (!clipped) ActivateRow(outputs[i], next.inputs);
        input.Set(i, outputs[i]);
      }
    }
    for (int64_t i = 0; i < count; ++i) {
      if (residual.size && i + 2 < count) PrefetchRow(residual[rows[i + 2]], y.shape[1]);
      y.type == Type::kFloat ? Finish<float>(outputs[i], rows[i])
                             : Finish<Bfloat16>(outputs[i], rows[i]);
    }
  }

  void ActivateRow(float* row, int64_t size) const {
    if (activation == Activation::kRelu) Activate<Relu>(row, size, gated);
    if (activation == Activation::kSwish) Activate<Swish>(row, size, gated);
    if (activation == Activation::kGelu) Activate<Gelu>(row, size, gated);
    if (activation == Activation::kGeluTanh) Activate<GeluTanh>(row, size, gated);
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
    if (after.scale.size) return after.Apply(sums, result);
    if (static_cast<void*>(sums) == result) return;
    ForEachVector(y.shape[1], [&](int64_t i, auto n) { Store(result + i, Load(sums + i, n), n); });
  }
};

// `weights` is each layer's matrix and bias, and `forms` its outputs and its `Form`.
void FeedForward(Pool pool, In<float, 2> x, In<bool, 1> live, In<float, 2> residual,
                 In<float, 1> scale_before, In<float, 1> bias_before, In<float, 1> scale_after,
                 In<float, 1> bias_after, In<int32_t, 2> forms, Rest weights, Activation activation,
                 bool gated, float epsilon_before, float epsilon_after, AnyOut y) {
  Require(forms.size > 0 && forms.size == weights.count, "each layer needs a matrix and a bias");
  JAXNMT_REQUIRE_SHAPE(forms, weights.count / 2, 2);
  y.type == Type::kFloat ? ZeroDeadRows(live, Out<float, 2>(y))
                         : ZeroDeadRows(live, Out<Bfloat16, 2>(y));
  const std::vector<int64_t> rows = LiveRows(live);

  const Norm before{scale_before, bias_before, epsilon_before};
  const Norm after{scale_after, bias_after, epsilon_after};
  Network network{x, residual, {}, activation, gated, before, after, y};
  int64_t width = x.shape[1], cost = 0;
  for (int64_t i = 0; i < forms.shape[0]; width = forms[i++][0]) {
    if (gated && i) {
      Require(width % 2 == 0, "each gate needs a value");
      width /= 2;
    }
    network.layers.emplace_back(In<uint8_t, 1>(weights.arrays[2 * i]),
                                In<float, 1>(weights.arrays[2 * i + 1]), width, forms[i][0],
                                Form(forms[i][1]));
    cost += network.layers.back().cost(rows.size());
  }
  Require(x.shape[0] == live.size && y.shape[1] == width, "the rows have the wrong shape");
  if (residual.size) JAXNMT_REQUIRE_SHAPE(residual, live.size, width);
  before.Check(x.shape[1]);
  after.Check(width);

  ForBlocks(pool, rows, cost, [&](int64_t workers, const int64_t* block, int64_t count) {
    network.Run(pool, workers, block, count);
  });
}

JAXNMT_KERNEL(feed_forward, FeedForward);

}  // namespace jaxnmt::feed_forward
