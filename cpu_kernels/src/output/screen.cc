// Packing an output layer into a screen.

#include "output/screen.h"

#include <vector>

#include "kernel/kernel.h"

namespace jaxnmt::screen {

// Rounds classes less their mean.
class Rounder {
 public:
  Rounder(In<float, 2> table, const float* mean)
      : table_(table), mean_(mean), centred_(table.shape[1]) {}

  Quantized operator()(int64_t id, uint8_t* result) {
    const float* const w = table_[id];
    ForEachVector(centred_.size(), [&](int64_t i, auto count) {
      Store(&centred_[i], Load(w + i, count) - Load(mean_ + i, count), count);
    });
    return QuantizeWithError(centred_.data(), centred_.size(), kWeights, result);
  }

 private:
  In<float, 2> table_;
  const float* mean_;
  std::vector<float> centred_;
};

void PackPanels(Rounder& round, In<float, 1> bias, int64_t width, uint8_t* panel) {
  const int64_t stride = QuantizedBytes(width) | 64;
  std::vector<uint8_t> bytes(kPanelWidth * stride);
  for (int64_t first = 0; first < bias.size; first += kPanelWidth) {
    PanelHeader header = {};
    for (int64_t j = 0; j < kPanelWidth && first + j < bias.size; ++j) {
      const Quantized w = round(first + j, &bytes[j * stride]);
      header.scale[j] = w.scale, header.slack[j] = Slack(w), header.bias[j] = bias[first + j];
    }
    Write(panel, header);
    PackInt8Panel(bytes.data(), stride, width, panel + sizeof header);
    panel += ScreenPanelBytes(width);
  }
}

void PackListed(Rounder& round, In<float, 1> bias, int64_t width, uint8_t* weights) {
  const int64_t stride = QuantizedBytes(width);
  uint8_t* const headers = weights + bias.size * stride;
  for (int64_t id = 0; id < bias.size; ++id, weights += stride) {
    const Quantized w = round(id, weights);
    Ints offsets = {};
    for (int64_t i = 0; i < stride; i += kVectorBytes) {
      offsets = WideDot(offsets, kZeroActivations, Read<Bytes>(weights + i));
    }
    const int32_t start = -Sums(offsets, offsets, offsets, offsets)[0];
    Write(headers + id * sizeof(ClassHeader), ClassHeader{w.scale, Slack(w), bias[id], start});
  }
}

void ScreenShape(int64_t classes, int64_t width, bool listed, Out<int64_t, 1> shape) {
  shape[0] = ScreenBytes(classes, width, listed);
}

// The screen starts as zeros.
void PackScreen(In<float, 2> table, In<float, 1> bias, bool listed, Out<uint8_t, 1> screen,
                Out<bool, 1> usable) {
  const int64_t classes = table.shape[0], width = table.shape[1];
  Require(bias.size == classes, "the bias has the wrong length");
  float* const mean = reinterpret_cast<float*>(screen.data);
  usable[0] = width <= kMostInt8Inputs;
  for (int64_t id = 0; id < classes && usable[0]; ++id) {
    const float* const w = table[id];
    usable[0] = Screenable(w, width);
    ForEachVector(width, [&](int64_t i, auto count) {
      Store(mean + i, Fma(Load(w + i, count), Splat(1.f / classes), Load(mean + i, count)), count);
    });
  }
  if (!usable[0]) return;
  Rounder round(table, mean);
  (listed ? PackListed : PackPanels)(round, bias, width, screen.data + MeanBytes(width));
}

JAXNMT_KERNEL(screen_shape, ScreenShape);
JAXNMT_KERNEL(pack_screen, PackScreen);

}  // namespace jaxnmt::screen
