// The forms in which a matrix may be packed. Each says how large its panels and its rows of inputs
// are, and multiplies a tile of those rows by a panel.
#pragma once

#include "kernel/scratch.h"
#include "products/int16.h"

namespace jaxnmt {

// As `FORMS` in products.py.
enum class Form { kFloat32, kInt16, kInt8, kRefinedInt8 };

inline bool IsInt8(Form form) { return form == Form::kInt8 || form == Form::kRefinedInt8; }

// The most rows that are multiplied at a time. What they give stays in L2.
constexpr int64_t kBlockRows = 16 * kTileRows;

// Rows of inputs, as a form needs them.
struct Rows {
  int64_t count, width;
  uint8_t* memory;
  int64_t stride;
  const float *gains, *floats[kBlockRows];
  float scales[kBlockRows], fine_scales[kBlockRows];
};

struct Float32Form {
  static int64_t PanelBytes(int64_t inputs) { return inputs * kStepBytes; }
  static int64_t RowBytes(int64_t) { return 0; }
  static void Set(Rows& rows, int64_t row, const float* x) { rows.floats[row] = x; }

  // Calls store(row, vector, results) for kRows rows from `first` on.
  template <int kRows, typename F>
  JAXNMT_INLINE static void Multiply(const Rows& x, int64_t first, const uint8_t* panel,
                                     Lookahead ahead, const Floats* bias, F store) {
    Tile<Floats, kRows> sums;
    Float32Tile<kRows>(x.floats + first, reinterpret_cast<const float*>(panel), x.width, ahead,
                       sums);
    ForTile<kRows>([&](int r, int v) { store(r, v, sums[r][v] + bias[v]); });
  }
};

struct Int16Form {
  static int64_t PanelBytes(int64_t inputs) { return Int16PanelBytes(inputs); }
  static int64_t RowBytes(int64_t inputs) { return Int16RowBytes(inputs); }

  static void Set(Rows& rows, int64_t row, const float* x) {
    RoundInt16Row(x, rows.gains, rows.width, rows.memory + row * rows.stride);
  }

  template <int kRows, typename F>
  JAXNMT_INLINE static void Multiply(const Rows& x, int64_t first, const uint8_t* panel,
                                     Lookahead ahead, const Floats* bias, F store) {
    Tile<Floats, kRows> totals;
    Int16Tile<kRows>(x.memory + first * x.stride, x.stride, panel + kStepBytes, x.width, ahead,
                     totals);
    ForTile<kRows>([&](int r, int v) {
      store(r, v, Fma(totals[r][v], Read<Floats>(panel + v * kVectorBytes), bias[v]));
    });
  }
};

// Each panel comes after the scales of its outputs.
struct Int8Form {
  static int64_t PanelBytes(int64_t inputs) { return kStepBytes + Int8PanelBytes(inputs); }
  static int64_t RowBytes(int64_t inputs) { return QuantizedBytes(inputs); }

  static void Set(Rows& rows, int64_t row, const float* x) {
    rows.scales[row] = LeastScale(x, rows.width, kActivations);
    Quantize(x, rows.width, rows.scales[row], kActivations, rows.memory + row * rows.stride);
  }

  template <int kRows, typename F>
  JAXNMT_INLINE static void Multiply(const Rows& x, int64_t first, const uint8_t* panel,
                                     Lookahead ahead, const Floats* bias, F store) {
    Tile<Ints, kRows> sums;
    Int8Tile<kRows>(x.memory + first * x.stride, x.stride, panel + kStepBytes, x.width, ahead,
                    sums);
    ForTile<kRows>([&](int r, int v) {
      const Floats scale = Read<Floats>(panel + v * kVectorBytes) * x.scales[first + r];
      store(r, v, Fma(ToFloats(sums[r][v]), scale, bias[v]));
    });
  }
};

// For inputs with outliers, beside which the others would round to nothing. What rounding changed
// in a row is rounded in turn, and multiplied by the same panel.
struct RefinedInt8Form : Int8Form {
  static int64_t RowBytes(int64_t inputs) { return 2 * QuantizedBytes(inputs); }

  static void Set(Rows& rows, int64_t row, const float* x) {
    thread_local Scratch<float> memory;
    float* const rest = memory.Reserve(RoundUp(rows.width, kLanes));
    Int8Form::Set(rows, row, x);
    const float scale = rows.scales[row];
    ForEachVector(rows.width, [&](int64_t i, auto count) {
      const Floats v = Load(x + i, count);
      Store(rest + i, v - ToFloats(Round(v * (1 / scale))) * scale);
    });
    uint8_t* const place = rows.memory + row * rows.stride + QuantizedBytes(rows.width);
    rows.fine_scales[row] = LeastScale(rest, rows.width, kActivations);
    Quantize(rest, rows.width, rows.fine_scales[row], kActivations, place);
  }

  template <int kRows, typename F>
  JAXNMT_INLINE static void Multiply(const Rows& x, int64_t first, const uint8_t* panel,
                                     Lookahead ahead, const Floats* bias, F store) {
    Tile<Floats, kRows> coarse;
    Int8Form::Multiply<kRows>(x, first, panel, ahead, bias,
                              [&](int r, int v, Floats result) { coarse[r][v] = result; });
    Tile<Ints, kRows> sums;
    const uint8_t* const rests = x.memory + first * x.stride + QuantizedBytes(x.width);
    Int8Tile<kRows>(rests, x.stride, panel + kStepBytes, x.width, ahead, sums);
    ForTile<kRows>([&](int r, int v) {
      const Floats scale = Read<Floats>(panel + v * kVectorBytes) * x.fine_scales[first + r];
      store(r, v, Fma(ToFloats(sums[r][v]), scale, coarse[r][v]));
    });
  }
};

// Calls `f` with the struct above that `form` names.
template <typename F>
auto WithForm(Form form, F&& f) {
  if (form == Form::kInt8) return f(Int8Form());
  if (form == Form::kRefinedInt8) return f(RefinedInt8Form());
  return form == Form::kInt16 ? f(Int16Form()) : f(Float32Form());
}

inline int64_t PanelBytes(Form form, int64_t inputs) {
  return WithForm(form, [&](auto kind) { return kind.PanelBytes(inputs); });
}

// A packed matrix is the gains of its inputs, if its form has any, and then its panels.
inline int64_t GainBytes(Form form, int64_t inputs) {
  return form == Form::kInt16 ? RoundUp(inputs * sizeof(float), 64) : 0;
}

inline int64_t MatrixBytes(Form form, int64_t inputs, int64_t outputs) {
  return GainBytes(form, inputs) + CeilDiv(outputs, kPanelWidth) * PanelBytes(form, inputs);
}

}  // namespace jaxnmt
