// Three ways to compute a small block of logits: exactly, or from either layout of a screen.
#pragma once

#include <vector>

#include "kernel/scratch.h"
#include "output/block.h"
#include "output/screen.h"
#include "output/table.h"

namespace jaxnmt {

// The most rows whose sums with four classes fit in registers.
constexpr int kQuadRows = kTileRows * kTileVectors / 4;

// The logits of four classes for each of kRows rows.
template <int kRows>
inline void FourLogits(const Table& table, const int32_t* ids, const float* const* x,
                       Quad (&logits)[kRows]) {
  Floats sums[kRows][4];
  JAXNMT_UNROLL
  for (int i = 0; i < 4 * kRows; ++i) sums[i / 4][i % 4] = Floats{};
  table.WithReader([&](auto read) __attribute__((always_inline)) {
    auto add = [&](int64_t i, auto count) __attribute__((always_inline)) {
      Floats a[kRows];
      JAXNMT_UNROLL
      for (int r = 0; r < kRows; ++r) a[r] = Load(x[r] + i, count);
      JAXNMT_UNROLL
      for (int c = 0; c < 4; ++c) {
        const Floats b = InRegister(read(ids[c], i, count));
        JAXNMT_UNROLL
        for (int r = 0; r < kRows; ++r) sums[r][c] = Fma(a[r], b, sums[r][c]);
      }
    };
    ForEachVector(table.width, add);
  });
  const float* b = table.bias;
  const Quad bias = {b[ids[0]], b[ids[1]], b[ids[2]], b[ids[3]]};
  JAXNMT_UNROLL
  for (int r = 0; r < kRows; ++r) {
    logits[r] = Sums(sums[r][0], sums[r][1], sums[r][2], sums[r][3]) + bias;
  }
}

// Each source fills a block for `count` of its rows, from its row `first` on. A logit is then
// within reach(row) * slack[class] of the exact one, but for a shift that its whole row shares.
class ExactLogits {
 public:
  static constexpr bool kExact = true;

  ExactLogits(const Table& table, const uint8_t*, const float* x, const int64_t* rows, int64_t)
      : table_(table), x_(x), rows_(rows) {}

  float reach(int64_t) const { return 0; }

  void Fill(int64_t first, int64_t count, Block& block) const {
    const float* x[kTileRows];
    for (int r = 0; r < count; ++r) x[r] = x_ + rows_[first + r] * table_.width;
    for (int c = 0; c < block.size; c += 4) {
      for (int top = 0; top < count; top += kQuadRows) {
        WithConstant<kQuadRows>(count - top, [&](auto height) {
          Quad logits[height];
          FourLogits<height>(table_, block.ids + c, x + top, logits);
          for (int r = 0; r < height; ++r) Write(block.logits[top + r] + c, logits[r]);
        });
      }
    }
  }

 private:
  const Table& table_;
  const float* x_;
  const int64_t* rows_;
};

// The bounds hold only for rows that are `Screenable`.
class ScreenedLogits {
 public:
  static constexpr bool kExact = false;

  ScreenedLogits(const Table& table, const uint8_t* screen, const float* x, const int64_t* rows,
                 int64_t count)
      : classes_(table.classes),
        width_(table.width),
        stride_(QuantizedBytes(width_) | 64),
        weights_(screen + PreambleBytes(width_)),
        x_(memory_.Reserve(count * stride_)),
        rows_(count) {
    thread_local Scratch<float> memory;
    float* const gained = memory.Reserve(RoundUp(width_, kLanes));
    const float* const gains = ScreenGains(screen, width_);
    for (int64_t i = 0; i < count; ++i) {
      ForEachVector(width_, [&](int64_t j, auto n) {
        Store(gained + j, Load(x + rows[i] * width_ + j, n) * Load(gains + j, n));
      });
      const Quantized row = QuantizeWithError(gained, width_, kActivations, x_ + i * stride_);
      rows_[i] = {row.scale, Reach(row)};
    }
  }

  float reach(int64_t row) const { return rows_[row].reach; }

 protected:
  struct Row {
    float scale, reach;
  };

  int64_t classes_, width_, stride_;
  const uint8_t* weights_;
  Scratch<uint8_t> memory_;
  uint8_t* x_;
  std::vector<Row> rows_;
};

// For the whole vocabulary.
class PanelLogits : public ScreenedLogits {
 public:
  using ScreenedLogits::ScreenedLogits;

  void Fill(int64_t first, int64_t count, Block& block) const {
    WithConstant<kTileRows>(count, [&](auto height) { FillRows<height>(first, block); });
  }

 private:
  template <int kRows>
  [[gnu::noinline]] void FillRows(int64_t first, Block& block) const {
    const int64_t bytes = ScreenPanelBytes(width_);
    const uint8_t* panel = weights_ + block.ids[0] / kPanelWidth * bytes;
    Lookahead ahead = Lookahead::Share(panel, kBlockClasses / kPanelWidth * bytes,
                                       first / kTileRows, CeilDiv(rows_.size(), kTileRows));
    for (int c = 0; c < block.size; c += kPanelWidth, panel += bytes) {
      const PanelHeader& header = *reinterpret_cast<const PanelHeader*>(panel);
      Tile<Ints, kRows> sums;
      Int8Tile<kRows>(x_ + first * stride_, stride_, panel + sizeof header, width_, ahead, sums);
      ahead.next += bytes / kStepBytes * ahead.step;
      ForTile<kRows>([&](int r, int v) {
        const Floats scale = Load(header.scale + v * kLanes) * rows_[first + r].scale;
        const Floats logits = Fma(ToFloats(sums[r][v]), scale, Load(header.bias + v * kLanes));
        Store(block.logits[r] + c + v * kLanes, logits);
      });
      std::memcpy(block.slack + c, header.slack, sizeof header.slack);
    }
  }
};

// For shortlists.
class ListedLogits : public ScreenedLogits {
 public:
  using ScreenedLogits::ScreenedLogits;

  void Fill(int64_t first, int64_t count, Block& block) const {
    for (int top = 0; top < count; top += kQuadRows) {
      WithConstant<kQuadRows>(count - top, [&](auto height) {
        FillRows<height>(first + top, block, block.logits + top);
      });
    }
  }

 private:
  template <int kRows>
  [[gnu::noinline]] void FillRows(int64_t first, Block& block,
                                  float (*logits)[kBlockClasses]) const {
    const int64_t size = QuantizedBytes(width_), stride = stride_, count = block.size;
    const uint8_t *const x = x_ + first * stride, *const weights = weights_;
    const auto* const headers = reinterpret_cast<const ClassHeader*>(weights + classes_ * size);
    for (int c = 0; c < count; c += 4) {
      const uint8_t *w[4], *ahead[4];
      Quad fields[4];
      Ints sums[kRows][4] = {};
      JAXNMT_UNROLL
      for (int j = 0; j < 4; ++j) {
        const int64_t id = block.ids[c + j], later = block.ids[c + j + kClassesAhead];
        w[j] = weights + id * size, ahead[j] = weights + later * size;
        fields[j] = Read<Quad>(headers + id);
        Prefetch(headers + later);
      }
      int64_t i = 0;
      do {
        JAXNMT_UNROLL
        for (int j = 0; j < 4; ++j) {
          const Bytes b = Read<Bytes>(w[j] + i);
          Prefetch(ahead[j] + i);
          JAXNMT_UNROLL
          for (int r = 0; r < kRows; ++r) {
            sums[r][j] = WideDot(sums[r][j], Read<Bytes>(x + r * stride + i), b);
          }
        }
      } while ((i += kVectorBytes) < size);
      Transpose(fields);
      const auto& [scale, slack, bias, start] = fields;
      Write(block.slack + c, slack);
      JAXNMT_UNROLL
      for (int r = 0; r < kRows; ++r) {
        const IntQuad dots = Sums(sums[r][0], sums[r][1], sums[r][2], sums[r][3]) + IntQuad(start);
        const Quad scales = scale * rows_[first + r].scale;
        Write(logits[r] + c, __builtin_convertvector(dots, Quad) * scales + bias);
      }
    }
  }
};

}  // namespace jaxnmt
