// Packing an output layer into a screen.

#include "output/screen.h"

#include <vector>

#include "output/table.h"

namespace jaxnmt::screen {

// Where some columns' weights vary far less than most, as T5's do, their inputs are huge, and would
// widen the bounds until nothing was ruled out. Then each column's gain is its spread. Any gains
// give valid bounds, so a sample of the classes will do.
void FindGains(const Table& table, const float* mean, float* gains) {
  constexpr int64_t kSample = 4096;
  constexpr float kMostGain = 1024;
  std::vector<float> w(table.width), squares(table.width);
  for (int64_t id = 0; id < table.classes; id += CeilDiv(table.classes, kSample)) {
    table.Copy(id, w.data());
    for (int64_t i = 0; i < table.width; ++i) squares[i] += (w[i] - mean[i]) * (w[i] - mean[i]);
  }
  w = squares;
  std::sort(w.begin(), w.end());
  const bool uneven = !w.empty() && 4 * w[0] < w[w.size() / 2];
  for (int64_t i = 0; i < table.width; ++i) {
    const float spread = uneven ? std::sqrt(squares[i] / w[w.size() / 2]) : 1;
    gains[i] = std::clamp(spread, 1 / kMostGain, kMostGain);
  }
}

// Rounds classes less their mean, over the gains.
class Rounder {
 public:
  Rounder(const Table& table, const float* mean, const float* gains)
      : table_(table), mean_(mean), gains_(gains), centred_(table.width) {}

  Quantized operator()(int64_t id, uint8_t* result) {
    table_.Copy(id, centred_.data());
    ForEachVector(centred_.size(), [&](int64_t i, auto count) {
      const Floats centred = Load(&centred_[i], count) - Load(mean_ + i, count);
      Store(&centred_[i], centred / Load(gains_ + i, count), count);
    });
    return QuantizeWithError(centred_.data(), centred_.size(), kWeights, result);
  }

 private:
  const Table& table_;
  const float *mean_, *gains_;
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

void ScreenSize(int64_t classes, int64_t width, bool listed, Out<int64_t, 1> size) {
  JAXNMT_REQUIRE_SHAPE(size, 1);
  size[0] = ScreenBytes(classes, width, listed);
}

// The screen starts as zeros.
void PackScreen(AnyIn weights, In<float, 1> steps, In<float, 1> bias, bool listed,
                Out<uint8_t, 1> screen, Out<bool, 1> usable) {
  const Table table(weights, steps, bias);
  const int64_t classes = table.classes, width = table.width;
  JAXNMT_REQUIRE_SHAPE(screen, ScreenBytes(classes, width, listed));
  JAXNMT_REQUIRE_SHAPE(usable, 1);
  std::vector<float> w(width);
  float* const mean = reinterpret_cast<float*>(screen.data);
  usable[0] = width <= kMostInt8Inputs;
  for (int64_t id = 0; id < classes && usable[0]; ++id) {
    table.Copy(id, w.data());
    usable[0] = Screenable(w.data(), width);
    ForEachVector(width, [&](int64_t i, auto count) {
      Store(mean + i, Fma(Load(&w[i], count), Splat(1.f / classes), Load(mean + i, count)), count);
    });
  }
  if (!usable[0]) return;
  float* const gains = mean + width;
  FindGains(table, mean, gains);
  Rounder round(table, mean, gains);
  (listed ? PackListed : PackPanels)(round, bias, width, screen.data + PreambleBytes(width));
}

JAXNMT_KERNEL(screen_size, ScreenSize);
JAXNMT_KERNEL(pack_screen, PackScreen);

}  // namespace jaxnmt::screen
