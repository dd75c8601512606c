// One step of a GRU for the live rows: the state's product, and the gates while that is in cache.

#include "kernel/rows.h"
#include "products/packed.h"
#include "vectors/functions.h"

namespace jaxnmt::gru {

// Both projections are ordered reset, update, candidate.
void Gate(const float* driven, const float* recurrent, const float* hidden, int64_t width,
          float* result) {
  ForEachVector(width, [&](int64_t i, auto count) {
    auto block = [&](const float* all, int index) { return Load(all + index * width + i, count); };
    const Floats reset = Sigmoid(block(driven, 0) + block(recurrent, 0));
    const Floats update = Sigmoid(block(driven, 1) + block(recurrent, 1));
    const Floats candidate = Tanh(Fma(reset, block(recurrent, 2), block(driven, 2)));
    Store(result + i, Fma(update, Load(hidden + i, count) - candidate, candidate), count);
  });
}

void Step(Pool pool, In<float, 2> driven, In<float, 2> hidden, In<uint8_t, 1> matrix,
          In<float, 1> bias, In<bool, 1> live, Form form, Out<float, 2> result) {
  const int64_t width = hidden.shape[1];
  JAXNMT_REQUIRE_SHAPE(driven, live.size, 3 * width);
  JAXNMT_REQUIRE_SHAPE(hidden, live.size, width);
  JAXNMT_REQUIRE_SHAPE(result, live.size, width);
  const Layer layer(matrix, bias, width, 3 * width, form);
  ZeroDeadRows(live, result);
  const std::vector<int64_t> all = LiveRows(live);
  ForBlocks(pool, all, layer.cost(all.size()), [&](int64_t workers, auto* rows, int64_t count) {
    thread_local Activations input;
    thread_local Scratch<float> memory;
    float* recurrent[kBlockRows];
    layer.MakeRoom(memory, count, recurrent);
    layer.Expect(count, input);
    for (int64_t i = 0; i < count; ++i) input.Set(i, hidden[rows[i]]);
    layer.Multiply(pool, workers, input, -kInfinity, recurrent);
    for (int64_t i = 0; i < count; ++i) {
      Gate(driven[rows[i]], recurrent[i], hidden[rows[i]], width, result[rows[i]]);
    }
  });
}

JAXNMT_KERNEL(gru, Step);

}  // namespace jaxnmt::gru
