#include "training/product.h"

#include <memory>

namespace jaxnmt {
namespace product {

// One input more than needed, or the panels' starts would compete for one set of the cache.
using Panel = float[kSide + 1][kPanelWidth];

// A few rows of c = ab + start.
template <int kRows>
class Band {
 public:
  Band(const Input& a, const Input& start, const Output& c)
      : inputs_(a.columns), outputs_(c.columns), next_(kRows * a.stride) {
    for (int r = 0; r < kRows; ++r) a_[r] = a.line(r), start_[r] = start.line(r), c_[r] = c.line(r);
  }

  // Inlined, its loop would run out of registers.
  [[gnu::noinline]] void Multiply(const Panel& panel, int64_t column) const {
    ForTile<kRows>([&](int r, int v) {
      if (v * kVectorBytes % 64) return;
      Prefetch(c_[r] + column + v * kLanes);
      PrefetchToL2(a_[r] + next_ + column + v * kLanes);
    });
    Tile<Floats, kRows> sums;
    const Lookahead ahead{reinterpret_cast<const uint8_t*>(panel) + 2048, kStepBytes};
    Float32Tile<kRows>(a_, panel[0], inputs_, ahead, sums);
    ForTile<kRows>([&](int r, int v) {
      const int64_t j = column + v * kLanes, left = outputs_ - j;
      Store(c_[r] + j, sums[r][v] + Load(start_[r] + j, left), left);
    });
  }

 private:
  const float *a_[kRows], *start_[kRows];
  float* c_[kRows];
  int64_t inputs_, outputs_;
  int64_t next_;  // how far on in memory the next band of `a` is likely to be
};

// A right-hand matrix of at most kSide by kSide, in the order that tiles read it.
class Panels {
 public:
  void Pack(const Input& b) {
    for (int64_t j = 0; j < b.columns; j += kPanelWidth) {
      CopyPadded(b.Columns(j, kPanelWidth), kPanelWidth, panels_[j / kPanelWidth][0], kPanelWidth);
    }
  }

  // c = ab + start, for the packed b. `start` may be c itself, or one row with a stride of 0.
  void Multiply(const Input& a, const Input& start, const Output& c) {
    for (int64_t top = 0; top < a.rows; top += kCopiedRows) {
      const Input rows = WithContiguousRows(a.Rows(top, kCopiedRows));
      for (int64_t first = 0; first < rows.rows; first += kTileRows) {
        WithConstant<kTileRows>(rows.rows - first, [&](auto height) {
          const Band<height> band(rows.Rows(first, height), start.Rows(top + first, height),
                                  c.Rows(top + first, height));
          for (int64_t j = 0; j < c.columns; j += kPanelWidth) {
            band.Multiply(panels_[j / kPanelWidth], j);
          }
        });
      }
    }
  }

 private:
  static constexpr int kCopiedRows = 3 * kLanes;  // whole tiles, and whole squares to transpose
  static constexpr int64_t kCopiedStride = kSide + 16;

  Input WithContiguousRows(const Input& a) {
    if (!a.transposed) return a;
    CopyPadded(a, RoundUp(a.columns, kLanes), rows_, kCopiedStride);
    return {rows_, a.rows, a.columns, kCopiedStride};
  }

  alignas(64) Panel panels_[kSide / kPanelWidth];
  alignas(64) float rows_[kCopiedRows * kCopiedStride];
};

// c = ab + start, for at most kSide columns.
void MultiplyStrip(const Input& a, const Input& b, const Input& start, const Output& c) {
  thread_local const std::unique_ptr<Panels> panels(new Panels);
  // At least once, so that an empty sum gives `start`.
  for (int64_t i = 0; i == 0 || i < b.rows; i += kSide) {
    panels->Pack(b.Rows(i, kSide));
    panels->Multiply(a.Columns(i, kSide), i == 0 ? start : c, c);
  }
}

}  // namespace product

void Clear(Output c) {
  for (int64_t i = 0; i < c.rows; ++i) std::fill_n(c.line(i), c.columns, 0.f);
}

void Multiply(Input a, Input b, Output c, const float* bias) {
  static const float zeros[kSide] = {};
  for (int64_t j = 0; j < c.columns; j += kSide) {
    const Output strip = c.Columns(j, kSide);
    const Input start{bias ? bias + j : zeros, strip.rows, strip.columns, 0};
    product::MultiplyStrip(a, b.Columns(j, kSide), start, strip);
  }
}

void MultiplyAdd(Input a, Input b, Output c) {
  for (int64_t j = 0; j < c.columns; j += kSide) {
    product::MultiplyStrip(a, b.Columns(j, kSide), c.Columns(j, kSide), c.Columns(j, kSide));
  }
}

void AddRows(Input a, float* sums) {
  for (int64_t i = 0; i < a.rows; ++i) {
    const float* const row = a.line(i);
    for (int64_t j = 0, left = a.columns; left > 0; j += kLanes, left -= kLanes) {
      Store(sums + j, Load(sums + j, left) + Load(row + j, left), left);
    }
  }
}

}  // namespace jaxnmt
