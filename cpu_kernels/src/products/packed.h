// A matrix that was packed at load into panels of outputs, and products with it.
#pragma once

#include <vector>

#include "kernel/kernel.h"
#include "kernel/scratch.h"
#include "products/forms.h"

namespace jaxnmt {

// Calls f(workers, rows, count) for each block of rows, where `workers` are the threads that it may
// use. Threads take a block each if there are rows enough to repay their each reading all weights.
template <typename F>
void ForBlocks(const Pool& pool, const std::vector<int64_t>& rows, int64_t cost, const F& f) {
  const int64_t count = rows.size(), tiles = CeilDiv(count, kTileRows);
  const int64_t workers = pool.WorkersFor(cost), outer = tiles >= 4 * workers ? workers : 1;
  const int64_t blocks = RoundUp(CeilDiv(count, kBlockRows), outer);
  pool.For(outer, blocks, [&](int64_t block) {
    const int64_t begin = block * tiles / blocks * kTileRows;
    const int64_t end = std::min(count, (block + 1) * tiles / blocks * kTileRows);
    f(workers / outer, &rows[begin], end - begin);
  });
}

// A block of rows, in the form that a packed matrix multiplies.
class Activations {
 public:
  void Reset(int64_t count, int64_t width, Form form, const float* gains) {
    const int64_t bytes = WithForm(form, [&](auto kind) { return kind.RowBytes(width); });
    form_ = form, rows_.count = count, rows_.width = width, rows_.gains = gains;
    rows_.stride = bytes | 64;  // so that rows do not compete for a set of the cache
    rows_.memory = memory_.Reserve(count * rows_.stride);
  }

  // A plain float32 row is not copied.
  void Set(int64_t row, const float* x) {
    WithForm(form_, [&](auto kind) { kind.Set(rows_, row, x); });
  }

  const Rows& rows() const { return rows_; }

 private:
  Form form_;
  Rows rows_;
  Scratch<uint8_t> memory_;
};

// A packed matrix and its bias, which may be empty.
class Layer {
 public:
  Layer(In<uint8_t, 1> packed, In<float, 1> bias, int64_t inputs, int64_t outputs, Form form)
      : inputs(inputs), outputs(outputs), form(form), packed_(packed.data), bias_(bias) {
    Require(packed.size == MatrixBytes(form, inputs, outputs),
            "a matrix was packed for another shape or instruction set");
    Require(bias.size == 0 || bias.size == outputs, "a bias has the wrong length");
  }

  const int64_t inputs, outputs;
  const Form form;

  // In float32 multiplications. Reading the weights takes as long as a few rows do.
  int64_t cost(int64_t rows) const {
    return (rows + 4) * inputs * outputs / (IsInt8(form) ? 4 : form == Form::kInt16 ? 2 : 1);
  }

  // Makes x ready to be set to so many rows of this layer's inputs.
  void Expect(int64_t count, Activations& x) const {
    x.Reset(count, inputs, form, reinterpret_cast<const float*>(packed_));
  }

  // Points `y` at room for the results of `count` rows, and says how far apart they are.
  int64_t MakeRoom(Scratch<float>& memory, int64_t count, float** y) const {
    const int64_t stride = RoundUp(outputs, kPanelWidth) + 16;
    float* const block = memory.Reserve(count * stride);
    for (int64_t i = 0; i < count; ++i) y[i] = block + i * stride;
    return stride;
  }

  // y = max(x W + bias, floor). Each row of y needs room for a whole number of panels.
  void Multiply(const Pool& pool, int64_t workers, const Activations& x, float floor,
                float* const* y) const {
    const int64_t panels = CeilDiv(outputs, kPanelWidth), parts = std::min(workers, panels);
    pool.For(workers, parts, [&](int64_t part) {
      const int64_t begin = part * panels / parts, end = (part + 1) * panels / parts;
      WithForm(form, [&](auto kind) { MultiplyPanels(kind, x.rows(), begin, end, floor, y); });
    });
  }

 private:
  template <typename Kind>
  void MultiplyPanels(Kind, const Rows& x, int64_t begin, int64_t end, float floor,
                      float* const* y) const {
    const int64_t tiles = CeilDiv(x.count, kTileRows), bytes = Kind::PanelBytes(inputs);
    for (int64_t index = begin; index < end; ++index) {
      const uint8_t* const panel = packed_ + GainBytes(form, inputs) + index * bytes;
      const int64_t column = index * kPanelWidth;
      Floats bias[kTileVectors];
      for (int v = 0; v < kTileVectors; ++v) {
        bias[v] = Load(bias_.data + column + v * kLanes, bias_.size - column - v * kLanes);
      }
      for (int64_t tile = 0, first = 0; tile < tiles; ++tile) {
        const Lookahead ahead = Lookahead::Share(panel, bytes, tile, tiles);
        // Of even heights, since a tile of one or two rows cannot keep the multipliers busy.
        WithConstant<kTileRows>(CeilDiv(x.count - first, tiles - tile), [&](auto height) {
          MultiplyTile<Kind, height>(x, first, panel, ahead, bias, floor, y + first, column);
          first += height;
        });
      }
    }
  }

  template <typename Kind, int kRows>
  [[gnu::noinline]] static void MultiplyTile(const Rows& x, int64_t first, const uint8_t* panel,
                                             Lookahead ahead, const Floats* bias, float floor,
                                             float* const* y, int64_t column) {
    Kind::template Multiply<kRows>(x, first, panel, ahead, bias, [&](int r, int v, Floats result) {
      Store(y[r] + column + v * kLanes, Max(Splat(floor), result));
    });
  }

  const uint8_t* packed_;
  In<float, 1> bias_;
};

}  // namespace jaxnmt
