// Packing a matrix, once, into the order that tiles read it.

#include "products/packed.h"
#include "products/view.h"

namespace jaxnmt::pack {

bool OnGrid(const float* w, int64_t size, float step) {
  Floats worst = {};
  ForEachVector(size, [&](int64_t i, auto count) {
    const Floats steps = Load(w + i, count) * (1 / step);
    worst = Max(worst, Abs(steps - ToFloats(Round(steps))));
  });
  return Max(worst) < 1e-3f;
}

// Weights that were eight-bit before keep their integers, if those fit: a finer scale would round
// them a second time. Their smallest magnitude is then a whole number of steps.
float WeightScale(const float* w, int64_t size) {
  const float least = LeastScale(w, size, kWeights);
  Floats magnitudes = Splat(kLowest);  // negated
  ForEachVector(size, [&](int64_t i, auto count) {
    const Floats v = Load(w + i, count);
    magnitudes = Max(magnitudes, v == 0.f ? magnitudes : -Abs(v));
  });
  const float smallest = -Max(magnitudes);
  for (int steps = 1; steps <= kWeights.limit && smallest / steps > 0.9999f * least; ++steps) {
    if (smallest < -kLowest && OnGrid(w, size, smallest / steps)) return smallest / steps;
  }
  return least;
}

// Writes the panel for a strip of a matrix's columns.
class Packer {
 public:
  Packer(int64_t inputs, float* gains)
      : inputs_(inputs),
        stride_(QuantizedBytes(inputs) | kLanes),
        gains_(gains),
        floats_(memory_[0].Reserve(kPanelWidth * stride_)),
        spare_(memory_[1].Reserve(kPanelWidth * stride_)) {}

  void Pack(Float32Form, const Input& strip, uint8_t* panel) {
    CopyPadded(strip, kPanelWidth, floats_, kPanelWidth);
    std::memcpy(panel, floats_, Float32Form::PanelBytes(inputs_));
  }

  // The length of each input's weights, over the longest.
  void FindGains(const Input& matrix) {
    std::vector<double> squares(inputs_);
    for (int64_t column = 0; column < matrix.columns; column += kPanelWidth) {
      CopyPadded(matrix.Columns(column, kPanelWidth), kPanelWidth, floats_, kPanelWidth);
      for (int64_t i = 0; i < inputs_; ++i) {
        const double length = Length(floats_ + i * kPanelWidth, kPanelWidth);
        squares[i] += length * length;
      }
    }
    const double most = *std::max_element(squares.begin(), squares.end());
    for (int64_t i = 0; i < inputs_; ++i) {
      gains_[i] = most > 0 ? std::max(std::sqrt(squares[i] / most), 1e-30) : 1;
    }
  }

  void Pack(Int16Form, const Input& strip, uint8_t* panel) {
    CopyPadded(strip, kPanelWidth, floats_, kPanelWidth);
    for (int64_t i = 0; i < inputs_; ++i) {
      float* const w = floats_ + i * kPanelWidth;
      for (int j = 0; j < kPanelWidth; j += kLanes) Store(w + j, Load(w + j) * (1 / gains_[i]));
    }
    std::fill_n(floats_ + inputs_ * kPanelWidth, kPanelWidth, 0.f);
    PackInt16Panel(floats_, inputs_, panel);
  }

  void Pack(Int8Form, const Input& strip, uint8_t* panel) {
    uint8_t* const bytes = reinterpret_cast<uint8_t*>(spare_);
    CopyPadded(strip.T(), RoundUp(inputs_, kLanes), floats_, stride_);
    for (int64_t j = 0; j < kPanelWidth; ++j) {
      const float* const w = floats_ + std::min(j, strip.columns - 1) * stride_;
      const float scale = WeightScale(w, inputs_);
      Write(panel + j * sizeof scale, scale);
      Quantize(w, inputs_, scale, kWeights, bytes + j * stride_);
    }
    PackInt8Panel(bytes, stride_, inputs_, panel + kStepBytes);
  }

 private:
  const int64_t inputs_, stride_;
  float* const gains_;
  Scratch<float> memory_[2];
  float *const floats_, *const spare_;
};

void PackedSize(int64_t inputs, int64_t outputs, Form form, Out<int64_t, 1> size) {
  Require(inputs > 0 && (!IsInt8(form) || inputs <= kMostInt8Inputs), "too few or too many inputs");
  JAXNMT_REQUIRE_SHAPE(size, 1);
  size[0] = MatrixBytes(form, inputs, outputs);
}

void PackMatrix(In<float, 2> stored, bool transposed, Form form, Out<uint8_t, 1> packed) {
  const Input matrix = transposed ? ViewOf(stored).T() : ViewOf(stored);
  Require(matrix.rows > 0, "the matrix has no inputs");
  JAXNMT_REQUIRE_SHAPE(packed, MatrixBytes(form, matrix.rows, matrix.columns));
  Packer packer(matrix.rows, reinterpret_cast<float*>(packed.data));
  if (form == Form::kInt16) packer.FindGains(matrix);
  uint8_t* panel = packed.data + GainBytes(form, matrix.rows);
  for (int64_t column = 0; column < matrix.columns; column += kPanelWidth) {
    const Input strip = matrix.Columns(column, kPanelWidth);
    WithForm(form, [&](auto kind) { packer.Pack(kind, strip, panel); });
    panel += PanelBytes(form, matrix.rows);
  }
}

JAXNMT_KERNEL(packed_size, PackedSize);
JAXNMT_KERNEL(pack_matrix, PackMatrix);

}  // namespace jaxnmt::pack
