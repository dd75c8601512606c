// y = xW + b for the live rows, and its gradients, for a W that is being trained.

#include "kernel/rows.h"
#include "training/product.h"

namespace jaxnmt::dense {

// c = ab + bias, cut into tasks.
struct Product {
  // Tall enough to repay the packing, and narrow enough for one time step to feed a few threads.
  static constexpr int64_t kTaskRows = 48 * kTileRows, kTaskColumns = kSide / 2;

  Input a, b;
  Output c;
  const float* bias = nullptr;

  int64_t multiplications() const { return c.rows * c.columns * a.columns; }
  int64_t strips() const { return CeilDiv(c.columns, kTaskColumns); }
  int64_t tasks() const { return CeilDiv(c.rows, kTaskRows) * strips(); }

  void Run(int64_t task) const {
    const int64_t row = task / strips() * kTaskRows, column = task % strips() * kTaskColumns;
    Multiply(a.Rows(row, kTaskRows), b.Columns(column, kTaskColumns),
             c.Rows(row, kTaskRows).Columns(column, kTaskColumns), bias ? bias + column : nullptr);
  }
};

void Dense(Pool pool, In<float, 2> x, In<float, 2> w, In<float, 1> bias, In<bool, 1> live,
           Out<float, 2> y) {
  JAXNMT_REQUIRE_SHAPE(x, live.size, w.shape[0]);
  JAXNMT_REQUIRE_SHAPE(bias, w.shape[1]);
  JAXNMT_REQUIRE_SHAPE(y, live.size, w.shape[1]);
  const std::vector<int64_t> rows = LiveRows(live);
  ZeroDeadRows(live, y);
  const Product product{ViewOf(x, rows), ViewOf(w), ViewOf(y, rows), bias.data};
  pool.For(pool.WorkersFor(product.multiplications()), product.tasks(),
           [&](int64_t task) { product.Run(task); });
}

void DenseGradients(Pool pool, In<float, 2> x, In<float, 2> w, In<bool, 1> live, In<float, 2> d_y,
                    Out<float, 2> d_x, Out<float, 2> d_w, Out<float, 1> d_bias) {
  JAXNMT_REQUIRE_SHAPE(x, live.size, w.shape[0]);
  JAXNMT_REQUIRE_SHAPE(d_y, live.size, w.shape[1]);
  JAXNMT_REQUIRE_SHAPE(d_x, live.size, w.shape[0]);
  JAXNMT_REQUIRE_SHAPE(d_w, w.shape[0], w.shape[1]);
  JAXNMT_REQUIRE_SHAPE(d_bias, w.shape[1]);
  const std::vector<int64_t> rows = LiveRows(live);
  ZeroDeadRows(live, d_x);
  const Product inputs{ViewOf(d_y, rows), ViewOf(w).T(), ViewOf(d_x, rows)};
  const Product weights{ViewOf(x, rows).T(), ViewOf(d_y, rows), ViewOf(d_w)};
  const int64_t workers = pool.WorkersFor(2 * inputs.multiplications());
  pool.For(workers, inputs.tasks() + weights.tasks() + 1, [&](int64_t task) {
    if (task < inputs.tasks()) return inputs.Run(task);
    if (task < inputs.tasks() + weights.tasks()) return weights.Run(task - inputs.tasks());
    std::fill_n(d_bias.data, d_bias.size, 0.f);
    AddRows(ViewOf(d_y, rows), d_bias.data);
  });
}

JAXNMT_KERNEL(dense, Dense);
JAXNMT_KERNEL(dense_gradients, DenseGradients);

}  // namespace jaxnmt::dense
