// One step of an SSRU for the live rows: the new cell, and after(residual + relu(that)).

#include "kernel/rows.h"
#include "products/norm.h"
#include "vectors/functions.h"

namespace jaxnmt::ssru {

// The projection is ordered candidate, forget.
void Step(Pool pool, In<float, 2> x, In<float, 2> cells, In<uint8_t, 1> matrix, In<float, 1> bias,
          In<bool, 1> live, In<float, 2> residual, In<float, 1> scale_before,
          In<float, 1> bias_before, In<float, 1> scale_after, In<float, 1> bias_after, Form form,
          float epsilon_before, float epsilon_after, Out<float, 2> y, Out<float, 2> new_cells) {
  const int64_t width = cells.shape[1];
  JAXNMT_REQUIRE_SHAPE(x, live.size, width);
  JAXNMT_REQUIRE_SHAPE(cells, live.size, width);
  JAXNMT_REQUIRE_SHAPE(y, live.size, width);
  JAXNMT_REQUIRE_SHAPE(new_cells, live.size, width);
  if (residual.size) JAXNMT_REQUIRE_SHAPE(residual, live.size, width);
  const Norm before{scale_before, bias_before, epsilon_before};
  const Norm after{scale_after, bias_after, epsilon_after};
  before.Check(width);
  after.Check(width);
  const Layer layer(matrix, bias, width, 2 * width, form);
  ZeroDeadRows(live, y);
  ZeroDeadRows(live, new_cells);

  auto advance = [&](const float* projected, int64_t row) {
    ForEachVector(width, [&](int64_t i, auto count) {
      const Floats forget = Load(projected + width + i, count);
      const Floats candidate = Load(projected + i, count);
      const Floats cell = Fma(Sigmoid(forget), Load(cells[row] + i, count) - candidate, candidate);
      const Floats added = residual.size ? Load(residual[row] + i, count) : Floats{};
      Store(new_cells[row] + i, cell, count);
      Store(y[row] + i, Relu(cell) + added, count);
    });
    if (after.scale.size) after.Apply(y[row], y[row]);
  };
  const std::vector<int64_t> all = LiveRows(live);
  ForBlocks(pool, all, layer.cost(all.size()), [&](int64_t workers, auto* rows, int64_t count) {
    thread_local Activations input;
    thread_local Scratch<float> memory;
    float* projected[kBlockRows];
    layer.MakeRoom(memory, count, projected);
    before.Feed(x, rows, count, layer, input);
    layer.Multiply(pool, workers, input, -kInfinity, projected);
    for (int64_t i = 0; i < count; ++i) advance(projected[i], rows[i]);
  });
}

JAXNMT_KERNEL(ssru, Step);

}  // namespace jaxnmt::ssru
