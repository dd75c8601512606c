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

void PanelShape(int64_t inputs, int64_t outputs, bool int8, Out<int64_t, 1> shape) {
  Require(inputs > 0 && (!int8 || inputs <= kMostInt8Inputs), "too few or too many inputs");
  shape[0] = CeilDiv(outputs, kPanelWidth), shape[1] = PanelBytes(inputs, int8);
}

void PackMatrix(In<float, 2> stored, bool transposed, bool int8, Out<uint8_t, 2> panels) {
  const Input matrix = transposed ? ViewOf(stored).T() : ViewOf(stored);
  const int64_t inputs = matrix.rows, stride = QuantizedBytes(inputs) | 64;
  Scratch<float> float_memory;
  Scratch<uint8_t> byte_memory;
  float* const floats = float_memory.Reserve(kPanelWidth * stride);
  uint8_t* const bytes = byte_memory.Reserve(kPanelWidth * stride);
  for (int64_t panel = 0; panel < panels.shape[0]; ++panel) {
    const Input strip = matrix.Columns(panel * kPanelWidth, kPanelWidth);
    if (!int8) {
      CopyPadded(strip, kPanelWidth, floats, kPanelWidth);
      std::memcpy(panels[panel], floats, panels.shape[1]);
      continue;
    }
    CopyPadded(strip.T(), RoundUp(inputs, kLanes), floats, stride);
    for (int64_t j = 0; j < kPanelWidth; ++j) {
      const float* const w = floats + std::min(j, strip.columns - 1) * stride;
      const float scale = WeightScale(w, inputs);
      Write(panels[panel] + j * sizeof scale, scale);
      Quantize(w, inputs, scale, kWeights, bytes + j * stride);
    }
    PackInt8Panel(bytes, stride, inputs, panels[panel] + kStepBytes);
  }
}

JAXNMT_KERNEL(panel_shape, PanelShape);
JAXNMT_KERNEL(pack_matrix, PackMatrix);

}  // namespace jaxnmt::pack
