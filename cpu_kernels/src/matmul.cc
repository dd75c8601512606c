// y = xW + b for the live rows, with W packed once into panels of 16 outputs.
//
// Every output is summed in one fixed order, so a row's result does not depend on its neighbours.

#include "int8.h"
#include "parallel.h"

namespace jaxnmt {
namespace {

struct Product {
  const float* x;
  const float* bias;  // or null
  float* y;
  int64_t inputs, outputs;

  // Stores the 16 outputs of a row from `column` on.
  void Finish(int64_t row, int64_t column, __m256 low, __m256 high) const {
    const int64_t left = outputs - column;
    if (bias) {
      low += Load(bias + column, left);
      high += Load(bias + column + kLanes, left - kLanes);
    }
    Store(y + row * outputs + column, low, left);
    Store(y + row * outputs + column + kLanes, high, left - kLanes);
  }
};

// Panels are float32, ordered [input][output].
class Float32Tiles {
 public:
  static int64_t PanelBytes(int64_t inputs) { return inputs * kPanelWidth * sizeof(float); }

  Float32Tiles(const Product& product, const int64_t* rows, int64_t) : p_(product), rows_(rows) {}

  template <int kRows>
  void Multiply(int64_t first, const uint8_t* panel, int64_t column) const {
    const float* x[kRows];
    __m256 sums[kRows][2];
    JAXNMT_UNROLL
    for (int r = 0; r < kRows; ++r) x[r] = p_.x + rows_[first + r] * p_.inputs;
    Float32Tile<kRows>(x, reinterpret_cast<const float*>(panel), p_.inputs, sums);
    JAXNMT_UNROLL
    for (int r = 0; r < kRows; ++r) p_.Finish(rows_[first + r], column, sums[r][0], sums[r][1]);
  }

 private:
  const Product& p_;
  const int64_t* rows_;
};

// Panels are 16 scales and then an int8 panel.
class Int8Tiles {
 public:
  static constexpr int64_t kScaleBytes = kPanelWidth * sizeof(float);
  static int64_t PanelBytes(int64_t inputs) { return kScaleBytes + Int8PanelBytes(inputs); }

  Int8Tiles(const Product& product, const int64_t* rows, int64_t count)
      : p_(product), rows_(rows), x_(product.x, product.inputs, rows, count) {}

  template <int kRows>
  void Multiply(int64_t first, const uint8_t* panel, int64_t column) const {
    __m256i sums[kRows][2];
    Int8Tile<kRows>(x_, first, panel + kScaleBytes, p_.inputs, sums);
    const float* scales = reinterpret_cast<const float*>(panel);
    for (int r = 0; r < kRows; ++r) {
      auto scaled = [&](int half) {
        const __m256 scale = _mm256_loadu_ps(scales + half * kLanes) * x_.info(first + r).scale;
        return _mm256_cvtepi32_ps(sums[r][half]) * scale;
      };
      p_.Finish(rows_[first + r], column, scaled(0), scaled(1));
    }
  }

 private:
  const Product& p_;
  const int64_t* rows_;
  Int8Rows x_;
};

template <typename Tiles>
ffi::Error Matmul(ffi::ThreadPool pool, ffi::BufferR2<ffi::F32> x, ffi::BufferR2<ffi::U8> panels,
                  ffi::BufferR1<ffi::F32> bias, ffi::BufferR1<ffi::PRED> live,
                  ffi::ResultBufferR2<ffi::F32> y) {
  const Product p{x.typed_data(), bias.element_count() ? bias.typed_data() : nullptr,
                  y->typed_data(), x.dimensions()[1], y->dimensions()[1]};
  const int64_t panel_count = panels.dimensions()[0], panel_bytes = panels.dimensions()[1];
  if (panel_bytes != Tiles::PanelBytes(p.inputs) || panel_count != CeilDiv(p.outputs, kPanelWidth)) {
    return ffi::Error::InvalidArgument("the matrix was packed for another shape");
  }
  FillDeadRows(live, p.y, p.outputs, 0.f);
  const std::vector<int64_t> rows = LiveRows(live);
  const int64_t count = rows.size();

  // A task is a block of rows, small enough to stay in L2, times a range of panels.
  constexpr int64_t kBlockRows = 16 * kTileRows;
  const int64_t workers = WorkersFor(pool, count * p.inputs * p.outputs);
  const int64_t blocks = CeilDiv(count, kBlockRows);
  const int64_t ranges = blocks >= 4 * workers ? 1 : std::min(workers, panel_count);
  ParallelFor(pool, workers, blocks * ranges, [&](int64_t task) {
    const int64_t begin = task / ranges * kBlockRows, range = task % ranges;
    const int64_t size = std::min(kBlockRows, count - begin);
    const Tiles tiles(p, &rows[begin], size);
    for (int64_t i = range * panel_count / ranges; i < (range + 1) * panel_count / ranges; ++i) {
      for (int64_t first = 0; first < size; first += kTileRows) {
        WithConstant<kTileRows>(size - first, [&](auto height) {
          tiles.template Multiply<height>(first, panels.typed_data() + i * panel_bytes,
                                          i * kPanelWidth);
        });
      }
    }
  });
  return ffi::Error::Success();
}

}  // namespace

JAXNMT_EXPORT int64_t jaxnmt_matrix_panel_bytes(int64_t inputs, bool int8) {
  return int8 ? Int8Tiles::PanelBytes(inputs) : Float32Tiles::PanelBytes(inputs);
}

// Packs w[inputs][outputs] into zeroed panels.
JAXNMT_EXPORT void jaxnmt_pack_matrix(const float* w, int64_t inputs, int64_t outputs, bool int8,
                                      uint8_t* panels) {
  std::vector<float> columns(kPanelWidth * inputs);
  std::vector<int8_t> bytes(RoundUp(inputs, 32));
  for (int64_t first = 0; first < outputs; first += kPanelWidth) {
    float* const floats = reinterpret_cast<float*>(panels);
    const int64_t width = std::min<int64_t>(kPanelWidth, outputs - first);
    for (int64_t i = 0; i < inputs; ++i) {
      for (int j = 0; j < width; ++j) {
        (int8 ? columns[j * inputs + i] : floats[i * kPanelWidth + j]) = w[i * outputs + first + j];
      }
    }
    for (int j = 0; int8 && j < width; ++j) {
      floats[j] = QuantizeWeights(&columns[j * inputs], inputs, bytes.data()).scale;
      PlaceInPanel(bytes.data(), inputs, j, panels + Int8Tiles::kScaleBytes);
    }
    panels += jaxnmt_matrix_panel_bytes(inputs, int8);
  }
}

#pragma GCC visibility push(default)
XLA_FFI_DEFINE_HANDLER_SYMBOL(jaxnmt_matmul_float32, Matmul<Float32Tiles>);
XLA_FFI_DEFINE_HANDLER_SYMBOL(jaxnmt_matmul_int8, Matmul<Int8Tiles>);
#pragma GCC visibility pop

}  // namespace jaxnmt
