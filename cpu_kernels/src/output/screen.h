// The screen: an eight-bit copy of an output layer, whose logits come with a bound on their error.
//
// With x and w rounded to x' and w',
//   |x.w - x'.w'| <= |x'| |w - w'| + |x - x'| |w| <= Reach(x) * Slack(w).
// It holds each class's weights less the mean of all classes. That shifts a row's logits by one
// amount, which softmax ignores, and leaves smaller numbers to round. It also divides each column
// by a gain, by which x is multiplied. The mean comes first, then the gains, and then the classes
// in one of two layouts.
#pragma once

#include "products/tiles.h"

namespace jaxnmt {

// A vector is about `scale` times its integers.
struct Quantized {
  float scale;
  float norm;   // of the vector
  float error;  // the norm of what rounding changed
};

// Whether the norms of x, and its products with another such vector, are sure to be finite.
inline bool Screenable(const float* x, int64_t size) { return Peak(x, size) < 1e12f; }

inline Quantized QuantizeWithError(const float* x, int64_t size, Coding coding, uint8_t* result) {
  const float scale = LeastScale(x, size, coding);
  Quantize(x, size, scale, coding, result);
  Floats squares = {}, errors = {}, along = {};
  ForEachVector(size, [&](int64_t i, auto count) {
    const Floats v = Load(x + i, count) * (1 / scale), error = v - ToFloats(Round(v));
    squares = Fma(v, v, squares), errors = Fma(error, error, errors), along = Fma(error, v, along);
  });
  // Stretch the result until its error is orthogonal to x. Likely classes' weights all lean towards
  // the activations, so an error along them would add up in the softmax instead of cancelling.
  const float vv = Sum(squares), ee = Sum(errors), ev = Sum(along);
  const float stretch = vv > 1 && vv > 2 * ev ? ev / (vv - ev) : 0;
  const float residue = ee - 2 * stretch * (ev - ee) + stretch * stretch * (vv - 2 * ev + ee);
  return {scale * (1 + stretch), scale * std::sqrt(vv), scale * std::sqrt(std::max(residue, 0.f))};
}

// About a vector's norm over that of its rounding error. Any value gives a valid bound.
constexpr float kFidelity = kNarrowSums ? 64 : 128;
inline float Slack(const Quantized& w) { return std::max(w.error, w.norm / kFidelity); }
inline float Reach(const Quantized& x) { return 1.001f * (x.norm + (1 + kFidelity) * x.error); }

// For the whole vocabulary: this and an int8 panel for every kPanelWidth classes.
struct PanelHeader {
  float scale[kPanelWidth], slack[kPanelWidth], bias[kPanelWidth];
};
constexpr int64_t ScreenPanelBytes(int64_t width) {
  return sizeof(PanelHeader) + Int8PanelBytes(width);
}

// For shortlists: the weights of each class, and after all of those, this for each class.
struct ClassHeader {
  float scale, slack, bias;
  int32_t start;  // cancels kByteOffset
};

inline const float* ScreenMean(const uint8_t* screen) {
  return reinterpret_cast<const float*>(screen);
}
inline const float* ScreenGains(const uint8_t* screen, int64_t width) {
  return ScreenMean(screen) + width;
}
constexpr int64_t PreambleBytes(int64_t width) { return RoundUp(2 * width * sizeof(float), 64); }

constexpr int64_t ScreenBytes(int64_t classes, int64_t width, bool listed) {
  return PreambleBytes(width) + (listed ? classes * (QuantizedBytes(width) + sizeof(ClassHeader))
                                        : CeilDiv(classes, kPanelWidth) * ScreenPanelBytes(width));
}

}  // namespace jaxnmt
