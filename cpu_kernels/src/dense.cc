// y = xW + b for the live rows, and its gradients, for a W that is being trained.

#include "parallel.h"
#include "product.h"

namespace jaxnmt {
namespace {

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

ffi::Error Dense(ffi::ThreadPool pool, ffi::BufferR2<ffi::F32> x, ffi::BufferR2<ffi::F32> w,
                 ffi::BufferR1<ffi::F32> bias, ffi::BufferR1<ffi::PRED> live,
                 ffi::ResultBufferR2<ffi::F32> y) {
  const std::vector<int64_t> rows = LiveRows(live);
  FillDeadRows(live, y->typed_data(), y->dimensions()[1], 0.f);
  const Product product{ViewOf(x, rows), ViewOf(w), ViewOf(*y, rows), bias.typed_data()};
  ParallelFor(pool, WorkersFor(pool, product.multiplications()), product.tasks(),
              [&](int64_t task) { product.Run(task); });
  return ffi::Error::Success();
}

ffi::Error DenseGradients(ffi::ThreadPool pool, ffi::BufferR2<ffi::F32> x,
                          ffi::BufferR2<ffi::F32> w, ffi::BufferR1<ffi::PRED> live,
                          ffi::BufferR2<ffi::F32> d_y, ffi::ResultBufferR2<ffi::F32> d_x,
                          ffi::ResultBufferR2<ffi::F32> d_w, ffi::ResultBufferR1<ffi::F32> d_bias) {
  const std::vector<int64_t> rows = LiveRows(live);
  FillDeadRows(live, d_x->typed_data(), d_x->dimensions()[1], 0.f);
  const Product inputs{ViewOf(d_y, rows), ViewOf(w).T(), ViewOf(*d_x, rows)};
  const Product weights{ViewOf(x, rows).T(), ViewOf(d_y, rows), ViewOf(*d_w)};
  const int64_t workers = WorkersFor(pool, 2 * inputs.multiplications());
  ParallelFor(pool, workers, inputs.tasks() + weights.tasks() + 1, [&](int64_t task) {
    if (task < inputs.tasks()) return inputs.Run(task);
    if (task < inputs.tasks() + weights.tasks()) return weights.Run(task - inputs.tasks());
    std::fill_n(d_bias->typed_data(), d_bias->element_count(), 0.f);
    AddRows(ViewOf(d_y, rows), d_bias->typed_data());
  });
  return ffi::Error::Success();
}

}  // namespace

#pragma GCC visibility push(default)
XLA_FFI_DEFINE_HANDLER_SYMBOL(jaxnmt_dense, Dense);
XLA_FFI_DEFINE_HANDLER_SYMBOL(jaxnmt_dense_gradients, DenseGradients);
#pragma GCC visibility pop

}  // namespace jaxnmt
