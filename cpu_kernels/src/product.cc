#include "product.h"

#include <memory>

namespace jaxnmt {
namespace {

// One input more than needed, or the panels' starts would compete for one set of the cache.
using Panel = float[kSide + 1][kPanelWidth];

// AVX-512 has a vector as wide as a panel, and registers for the sums of this many.
constexpr int kWidePanels = 4, kWideColumns = kWidePanels * kPanelWidth;

[[gnu::always_inline]] inline void Transpose(__m256 (&v)[kLanes]) {
  __m256 pairs[kLanes], quads[kLanes];
  JAXNMT_UNROLL
  for (int i = 0; i < kLanes; i += 2) {
    pairs[i] = _mm256_unpacklo_ps(v[i], v[i + 1]);
    pairs[i + 1] = _mm256_unpackhi_ps(v[i], v[i + 1]);
  }
  JAXNMT_UNROLL
  for (int i = 0; i < kLanes; i += 2) {
    const int first = i / 4 * 4 + i % 4 / 2;
    quads[i] = _mm256_shuffle_ps(pairs[first], pairs[first + 2], 0x44);
    quads[i + 1] = _mm256_shuffle_ps(pairs[first], pairs[first + 2], 0xee);
  }
  JAXNMT_UNROLL
  for (int i = 0; i < 4; ++i) {
    v[i] = _mm256_permute2f128_ps(quads[i], quads[i + 4], 0x20);
    v[i + 4] = _mm256_permute2f128_ps(quads[i], quads[i + 4], 0x31);
  }
}

// Writes the 8 by 8 values of a transposed matrix from (row, column) on. Past its edge is zero.
[[gnu::always_inline]] inline void CopySquare(const Input& from, int64_t row, int64_t column,
                                              float* to, int64_t stride) {
  __m256 square[kLanes];
  JAXNMT_UNROLL
  for (int i = 0; i < kLanes; ++i) {
    const bool inside = column + i < from.columns;
    square[i] = inside ? Load(from.line(column + i) + row, from.rows - row) : _mm256_setzero_ps();
  }
  Transpose(square);
  JAXNMT_UNROLL
  for (int i = 0; i < kLanes; ++i) _mm256_store_ps(to + i * stride, square[i]);
}

// A few rows of c = ab + start.
template <int kRows>
class Band {
 public:
  Band(const Input& a, const Input& start, const Output& c)
      : inputs_(a.columns), outputs_(c.columns), next_(kRows * a.stride) {
    for (int r = 0; r < kRows; ++r) a_[r] = a.line(r), start_[r] = start.line(r), c_[r] = c.line(r);
  }

  void Multiply(const Panel* b) const {
    int64_t j = 0;
    if (__builtin_cpu_supports("avx512f")) {
      for (; j + kWideColumns <= outputs_; j += kWideColumns) WideTile(b + j / kPanelWidth, j);
    }
    for (; j < outputs_; j += kPanelWidth) Tile(b[j / kPanelWidth], j);
  }

 private:
  // Inlined, its loop would run out of registers.
  [[gnu::noinline]] void Tile(const Panel& panel, int64_t column) const {
    Prefetch(column);
    __m256 sums[kRows][2];
    Float32Tile<kRows>(a_, panel[0], inputs_, sums);
    const int64_t left = outputs_ - column;
    JAXNMT_UNROLL
    for (int r = 0; r < kRows; ++r) {
      const float* const from = start_[r] + column;
      float* const to = c_[r] + column;
      Store(to, sums[r][0] + Load(from, left), left);
      Store(to + kLanes, sums[r][1] + Load(from + kLanes, left - kLanes), left - kLanes);
    }
  }

  // The same bits as `Tile` on each of several panels, none of them ragged.
  [[gnu::noinline, gnu::target("avx512f")]] void WideTile(const Panel* panels,
                                                          int64_t column) const {
    __m512 sums[kWidePanels][kRows];
    JAXNMT_UNROLL
    for (int p = 0; p < kWidePanels; ++p) {
      Prefetch(column + p * kPanelWidth);
      JAXNMT_UNROLL
      for (int r = 0; r < kRows; ++r) sums[p][r] = _mm512_setzero_ps();
    }
    for (int64_t i = 0; i < inputs_; ++i) {
      JAXNMT_UNROLL
      for (int r = 0; r < kRows; ++r) {
        const __m512 a = _mm512_set1_ps(a_[r][i]);
        JAXNMT_UNROLL
        for (int p = 0; p < kWidePanels; ++p) {
          sums[p][r] = _mm512_fmadd_ps(a, _mm512_load_ps(panels[p][i]), sums[p][r]);
        }
      }
    }
    JAXNMT_UNROLL
    for (int p = 0; p < kWidePanels; ++p, column += kPanelWidth) {
      JAXNMT_UNROLL
      for (int r = 0; r < kRows; ++r) {
        _mm512_storeu_ps(c_[r] + column, sums[p][r] + _mm512_loadu_ps(start_[r] + column));
      }
    }
  }

  [[gnu::always_inline]] void Prefetch(int64_t column) const {
    JAXNMT_UNROLL
    for (int r = 0; r < kRows; ++r) {
      _mm_prefetch(c_[r] + column, _MM_HINT_T0);
      _mm_prefetch(a_[r] + next_ + column, _MM_HINT_T1);
    }
  }

  const float *a_[kRows], *start_[kRows];
  float* c_[kRows];
  int64_t inputs_, outputs_;
  int64_t next_;  // how far on in memory the next band of `a` is likely to be
};

// A right-hand matrix of at most kSide by kSide, in the order that tiles read it.
class Panels {
 public:
  void Pack(const Input b) {
    const int64_t width = RoundUp(b.columns, kPanelWidth);
    if (b.transposed) {
      for (int64_t j = 0; j < width; j += kLanes) {
        for (int64_t i = 0; i < b.rows; i += kLanes) CopySquare(b, i, j, at(i, j), kPanelWidth);
      }
      return;
    }
    for (int64_t i = 0; i < b.rows; ++i) {
      const float* const row = b.line(i);
      for (int64_t j = 0; j < width; j += kLanes) {
        _mm_prefetch(row + 4 * b.stride + j, _MM_HINT_T0);
        _mm256_store_ps(at(i, j), Load(row + j, b.columns - j));
      }
    }
  }

  // c = ab + start, for the packed b. `start` may be c itself, or one row with a stride of 0.
  void Multiply(const Input& a, const Input& start, const Output& c) {
    for (int64_t first = 0; first < a.rows; first += kTileRows) {
      const Input rows = WithContiguousRows(a.Rows(first, kTileRows));
      WithConstant<kTileRows>(rows.rows, [&](auto height) {
        Band<height>(rows, start.Rows(first, height), c.Rows(first, height)).Multiply(panels_);
      });
    }
  }

 private:
  float* at(uint64_t input, uint64_t output) {
    return &panels_[output / kPanelWidth][input][output % kPanelWidth];
  }

  Input WithContiguousRows(const Input a) {
    if (!a.transposed) return a;
    for (int64_t i = 0; i < a.columns; i += kLanes) CopySquare(a, 0, i, &rows_[0][i], kSide);
    return {rows_[0], a.rows, a.columns, kSide};
  }

  alignas(64) Panel panels_[kSide / kPanelWidth];
  alignas(64) float rows_[kLanes][kSide];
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

}  // namespace

void Clear(Output c) {
  for (int64_t i = 0; i < c.rows; ++i) std::fill_n(c.line(i), c.columns, 0.f);
}

void Multiply(Input a, Input b, Output c, const float* bias) {
  static const float zeros[kSide] = {};
  for (int64_t j = 0; j < c.columns; j += kSide) {
    const Output strip = c.Columns(j, kSide);
    const Input start{bias ? bias + j : zeros, strip.rows, strip.columns, 0};
    MultiplyStrip(a, b.Columns(j, kSide), start, strip);
  }
}

void MultiplyAdd(Input a, Input b, Output c) {
  for (int64_t j = 0; j < c.columns; j += kSide) {
    MultiplyStrip(a, b.Columns(j, kSide), c.Columns(j, kSide), c.Columns(j, kSide));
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
