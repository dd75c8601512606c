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
  void Reset(int64_t count, int64_t width, Form form) {
    const int64_t bytes = WithForm(form, [&](auto kind) { return kind.RowBytes(width); });
    form_ = form, rows_.count = count, rows_.width = width;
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
  Layer(In<uint8_t, 2> panels, In<float, 1> bias, int64_t inputs, int64_t outputs, Form form)
      : inputs(inputs), outputs(outputs), form(form), panels_(panels), bias_(bias) {
    Require(panels.shape[0] == panel_count() && panels.shape[1] == PanelBytes(form, inputs),
            "a matrix was packed for another shape or instruction set");
    Require(bias.size == 0 || bias.size == outputs, "a bias has the wrong length");
  }

  const int64_t inputs, outputs;
  const Form form;

  int64_t panel_count() const { return CeilDiv(outputs, PanelWidth(form)); }

  // In float32 multiplications. Reading the weights takes as long as a few rows do.
  int64_t cost(int64_t rows) const {
    return (rows + 4) * inputs * outputs / (IsInt8(form) ? 4 : 1);
  }

  // Points `y` at room for the results of `count` rows.
  void MakeRoom(Scratch<float>& memory, int64_t count, float** y) const {
    const int64_t stride = RoundUp(outputs, kPanelWidth) + 16;
    float* const block = memory.Reserve(count * stride);
    for (int64_t i = 0; i < count; ++i) y[i] = block + i * stride;
  }

  // y = max(x W + bias, floor). Each row of y needs room for a whole number of panels.
  void Multiply(const Pool& pool, int64_t workers, const Activations& x, float floor,
                float* const* y) const {
    const int64_t panels = panel_count(), parts = std::min(workers, panels);
    pool.For(workers, parts, [&](int64_t part) {
      const int64_t begin = part * panels / parts, end = (part + 1) * panels / parts;
      WithForm(form, [&](auto kind) { MultiplyPanels(kind, x.rows(), begin, end, floor, y); });
    });
  }

 private:
  template <typename Kind>
  void MultiplyPanels(Kind, const Rows& x, int64_t begin, int64_t end, float floor,
                      float* const* y) const {
    const int64_t tiles = CeilDiv(x.count, Kind::kMostRows);
    for (int64_t panel = begin; panel < end; ++panel) {
      const int64_t column = panel * Kind::kVectors * kLanes;
      Floats bias[Kind::kVectors];
      for (int v = 0; v < Kind::kVectors; ++v) {
        bias[v] = Load(bias_.data + column + v * kLanes, bias_.size - column - v * kLanes);
      }
      for (int64_t tile = 0, first = 0; tile < tiles; ++tile) {
        const Lookahead ahead =
            Lookahead::Share(panels_[panel], panels_.shape[1], tile, tiles, sizeof bias);
        // Of even heights, since a tile of one or two rows cannot keep the multipliers busy.
        WithConstant<Kind::kMostRows>(CeilDiv(x.count - first, tiles - tile), [&](auto height) {
          MultiplyTile<Kind, height>(x, first, panels_[panel], ahead, bias, floor, y + first,
                                     column);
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

  In<uint8_t, 2> panels_;
  In<float, 1> bias_;
};

}  // namespace jaxnmt
