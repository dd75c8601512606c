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
  explicit Packer(int64_t inputs)
      : inputs_(inputs),
        stride_(std::max(QuantizedBytes(inputs), PairedFloats(inputs)) | kLanes),
        floats_(memory_[0].Reserve(kPanelWidth * stride_)),
        spare_(memory_[1].Reserve(kPanelWidth * stride_)) {}

  void Pack(Float32Form, const Input& strip, uint8_t* panel) {
    CopyPadded(strip, kPanelWidth, floats_, kPanelWidth);
    std::memcpy(panel, floats_, Float32Form::PanelBytes(inputs_));
  }

  void Pack(PairedForm, const Input& strip, uint8_t* panel) {
    CopyPadded(strip.T(), RoundUp(inputs_, kLanes), floats_, stride_);
    PairedHeader header = {};
    for (int64_t j = 0; j < strip.columns; ++j) {
      const Paired column = Pair(floats_ + j * stride_, inputs_, spare_ + j * stride_);
      header.norm[j] = column.norm, header.surplus[j] = column.surplus;
    }
    const Input columns{spare_, strip.columns, PairedFloats(inputs_), stride_};
    CopyPadded(columns.T(), kPairedWidth, floats_, kPairedWidth);
    Write(panel, header);
    std::memcpy(panel + sizeof header, floats_, PairedForm::PanelBytes(inputs_) - sizeof header);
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
  Scratch<float> memory_[2];
  float *const floats_, *const spare_;
};

void PanelShape(int64_t inputs, int64_t outputs, Form form, Out<int64_t, 1> shape) {
  Require(inputs > 0 && (!IsInt8(form) || inputs <= kMostInt8Inputs), "too few or too many inputs");
  JAXNMT_REQUIRE_SHAPE(shape, 2);
  shape[0] = CeilDiv(outputs, PanelWidth(form)), shape[1] = PanelBytes(form, inputs);
}

void PackMatrix(In<float, 2> stored, bool transposed, Form form, Out<uint8_t, 2> panels) {
  const Input matrix = transposed ? ViewOf(stored).T() : ViewOf(stored);
  const int64_t width = PanelWidth(form);
  JAXNMT_REQUIRE_SHAPE(panels, CeilDiv(matrix.columns, width), PanelBytes(form, matrix.rows));
  Packer packer(matrix.rows);
  for (int64_t panel = 0; panel < panels.shape[0]; ++panel) {
    const Input strip = matrix.Columns(panel * width, width);
    WithForm(form, [&](auto kind) { packer.Pack(kind, strip, panels[panel]); });
  }
}

JAXNMT_KERNEL(panel_shape, PanelShape);
JAXNMT_KERNEL(pack_matrix, PackMatrix);

}  // namespace jaxnmt::pack
