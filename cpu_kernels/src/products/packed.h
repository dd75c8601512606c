// A matrix that was packed at load into panels of kPanelWidth outputs, and products with it.
#pragma once

#include <vector>

#include "kernel/kernel.h"
#include "kernel/scratch.h"
#include "products/tiles.h"

namespace jaxnmt {

// Each int8 panel comes after the scales of its outputs.
constexpr int64_t PanelBytes(int64_t inputs, bool int8) {
  return int8 ? kStepBytes + Int8PanelBytes(inputs) : inputs * kStepBytes;
}

// The most rows that are multiplied at a time. What they give stays in L2.
constexpr int64_t kBlockRows = 16 * kTileRows;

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
  void Reset(int64_t count, int64_t width, bool int8) {
    count_ = count, width_ = width, int8_ = int8;
    stride_ = QuantizedBytes(width) | 64;  // so that rows do not compete for a set of the cache
    if (int8) bytes_ = memory_.Reserve(count * stride_);
  }

  // A float32 row is not copied.
  void Set(int64_t row, const float* x) {
    floats_[row] = x;
    if (!int8_) return;
    scales_[row] = LeastScale(x, width_, kActivations);
    Quantize(x, width_, scales_[row], kActivations, bytes_ + row * stride_);
  }

 private:
  friend class Layer;

  int64_t count_, width_, stride_;
  bool int8_;
  const float* floats_[kBlockRows];
  float scales_[kBlockRows];
  uint8_t* bytes_;
  Scratch<uint8_t> memory_;
};

// A packed matrix and its bias, which may be empty.
class Layer {
 public:
  Layer(In<uint8_t, 2> panels, In<float, 1> bias, int64_t inputs, int64_t outputs, bool int8)
      : inputs(inputs), outputs(outputs), int8(int8), panels_(panels), bias_(bias) {
    Require(panels.shape[0] == panel_count() && panels.shape[1] == PanelBytes(inputs, int8),
            "a matrix was packed for another shape or instruction set");
    Require(bias.size == 0 || bias.size == outputs, "a bias has the wrong length");
  }

  const int64_t inputs, outputs;
  const bool int8;

  int64_t panel_count() const { return CeilDiv(outputs, kPanelWidth); }

  // In float32 multiplications. Reading the weights takes as long as a few rows do.
  int64_t cost(int64_t rows) const { return (rows + 4) * inputs * outputs / (int8 ? 4 : 1); }

  // Points `y` at room for the results of `count` rows.
  void MakeRoom(Scratch<float>& memory, int64_t count, float** y) const {
    const int64_t stride = panel_count() * kPanelWidth + 16;
    float* const block = memory.Reserve(count * stride);
    for (int64_t i = 0; i < count; ++i) y[i] = block + i * stride;
  }

  // y = max(x W + bias, floor). Each row of y needs room for a whole number of panels.
  void Multiply(const Pool& pool, int64_t workers, const Activations& x, float floor,
                float* const* y) const {
    const int64_t panels = panel_count(), parts = std::min(workers, panels);
    pool.For(workers, parts, [&](int64_t part) {
      MultiplyPanels(x, part * panels / parts, (part + 1) * panels / parts, floor, y);
    });
  }

 private:
  void MultiplyPanels(const Activations& x, int64_t begin, int64_t end, float floor,
                      float* const* y) const {
    const int64_t tiles = CeilDiv(x.count_, kTileRows);
    for (int64_t panel = begin; panel < end; ++panel) {
      const int64_t column = panel * kPanelWidth;
      Floats bias[kTileVectors];
      for (int v = 0; v < kTileVectors; ++v) {
        bias[v] = Load(bias_.data + column + v * kLanes, bias_.size - column - v * kLanes);
      }
      for (int64_t tile = 0, first = 0; tile < tiles; ++tile) {
        const Lookahead ahead = Lookahead::Share(panels_[panel], panels_.shape[1], tile, tiles);
        // Of even heights, since a tile of one or two rows cannot keep the multipliers busy.
        WithConstant<kTileRows>(CeilDiv(x.count_ - first, tiles - tile), [&](auto height) {
          (int8 ? Int8<height> : Float32<height>)(x, first, panels_[panel], ahead, bias, floor,
                                                  y + first, column);
          first += height;
        });
      }
    }
  }

  template <int kRows>
  static void Float32(const Activations& x, int64_t first, const uint8_t* panel, Lookahead ahead,
                      const Floats* bias, float floor, float* const* y, int64_t column) {
    Tile<Floats, kRows> sums;
    Float32Tile<kRows>(x.floats_ + first, reinterpret_cast<const float*>(panel), x.width_, ahead,
                       sums);
    ForTile<kRows>([&](int r, int v) {
      Store(y[r] + column + v * kLanes, Max(Splat(floor), sums[r][v] + bias[v]));
    });
  }

  template <int kRows>
  static void Int8(const Activations& x, int64_t first, const uint8_t* panel, Lookahead ahead,
                   const Floats* bias, float floor, float* const* y, int64_t column) {
    Tile<Ints, kRows> sums;
    Int8Tile<kRows>(x.bytes_ + first * x.stride_, x.stride_, panel + kStepBytes, x.width_, ahead,
                    sums);
    ForTile<kRows>([&](int r, int v) {
      const Floats scale = Read<Floats>(panel + v * kVectorBytes) * x.scales_[first + r];
      const Floats result = Fma(ToFloats(sums[r][v]), scale, bias[v]);
      Store(y[r] + column + v * kLanes, Max(Splat(floor), result));
    });
  }

  In<uint8_t, 2> panels_;
  In<float, 1> bias_;
};

}  // namespace jaxnmt
