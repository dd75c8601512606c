// Three ways to compute a small block of logits: exactly, or in eight bits from either layout.
//
// An eight-bit logit comes with a bound on its error. With x and w rounded to x' and w',
//   |x.w - x'.w'| <= |x'| |w - w'| + |x - x'| |w| <= Reach(x) * Slack(w).
// The screens hold each class's weights less the mean of all classes. That shifts a row's logits
// by one amount, which softmax ignores, and leaves smaller numbers to round.
#pragma once

#include "int8.h"

namespace jaxnmt {

constexpr int kBlockClasses = 64;

// About a vector's norm over that of its rounding error. Any value gives a valid bound.
constexpr float kFidelity = 64;
inline float Slack(const Quantized& w) { return std::max(w.error, w.norm / kFidelity); }
inline float Reach(const Quantized& x) { return 1.001f * (x.norm + (1 + kFidelity) * x.error); }

// The output layer in float32.
struct Table {
  const float* weights;  // [classes][width]
  const float* bias;
  int64_t classes, width;
};

// Up to kTileRows rows times 64 classes: all of the logits that exist at one time.
struct Block {
  alignas(32) float logits[kTileRows][kBlockClasses];  // -infinity past the last class
  alignas(32) float slack[kBlockClasses];
  int32_t ids[kBlockClasses];  // past the last class, that class again
  int64_t size;
};

// The logits of four classes for each of kRows rows.
template <int kRows>
inline void FourLogits(const Table& table, const int32_t* ids, const float* const* x,
                       __m128 (&logits)[kRows]) {
  __m256 sums[kRows][4];
  const float* w[4];
  JAXNMT_UNROLL
  for (int i = 0; i < 4 * kRows; ++i) sums[i / 4][i % 4] = _mm256_setzero_ps();
  for (int c = 0; c < 4; ++c) w[c] = table.weights + ids[c] * table.width;
  auto add = [&](int64_t i, int64_t left) __attribute__((always_inline)) {
    __m256 a[kRows];
    JAXNMT_UNROLL
    for (int r = 0; r < kRows; ++r) a[r] = Load(x[r] + i, left);
    JAXNMT_UNROLL
    for (int c = 0; c < 4; ++c) {
      __m256 b = Load(w[c] + i, left);
      asm("" : "+x"(b));  // loaded once, not by each multiplication
      JAXNMT_UNROLL
      for (int r = 0; r < kRows; ++r) sums[r][c] = _mm256_fmadd_ps(a[r], b, sums[r][c]);
    }
  };
  const int64_t whole = table.width / kLanes * kLanes;
  for (int64_t i = 0; i < whole; i += kLanes) add(i, kLanes);
  if (whole < table.width) add(whole, table.width - whole);
  const float* b = table.bias;
  const __m128 bias = _mm_setr_ps(b[ids[0]], b[ids[1]], b[ids[2]], b[ids[3]]);
  JAXNMT_UNROLL
  for (int r = 0; r < kRows; ++r) {
    logits[r] = Sums(sums[r][0], sums[r][1], sums[r][2], sums[r][3]) + bias;
  }
}

// Each source fills a block for `count` of its rows, from its row `first` on.
class ExactLogits {
 public:
  static constexpr bool kExact = true;

  ExactLogits(const Table& table, const uint8_t*, const float* x, const int64_t* rows, int64_t)
      : table_(table), x_(x), rows_(rows) {}

  float reach(int64_t) const { return 0; }

  void Fill(int64_t first, int64_t count, Block& block) const {
    const float* x[kTileRows];
    for (int r = 0; r < count; ++r) x[r] = x_ + rows_[first + r] * table_.width;
    for (int c = 0; c < block.size; c += 4) {
      for (int top = 0; top < count; top += 3) {
        WithConstant<3>(count - top, [&](auto height) {
          __m128 logits[height];
          FourLogits<height>(table_, block.ids + c, x + top, logits);
          for (int r = 0; r < height; ++r) _mm_store_ps(block.logits[top + r] + c, logits[r]);
        });
      }
    }
  }

 private:
  const Table& table_;
  const float* x_;
  const int64_t* rows_;
};

class ScreenedLogits {
 public:
  static constexpr bool kExact = false;

  ScreenedLogits(const Table& table, const uint8_t* screen, const float* x, const int64_t* rows,
                 int64_t count)
      : width_(table.width), screen_(screen), x_(x, table.width, rows, count) {}

  float reach(int64_t row) const { return Reach(x_.info(row)); }

 protected:
  int64_t width_;
  const uint8_t* screen_;
  Int8Rows x_;
};

// For the whole vocabulary: a header and an int8 panel for every 16 classes.
class PanelLogits : public ScreenedLogits {
 public:
  using ScreenedLogits::ScreenedLogits;

  static int64_t Bytes(int64_t classes, int64_t width) {
    return CeilDiv(classes, kPanelWidth) * (sizeof(Header) + Int8PanelBytes(width));
  }

  static void Place(int64_t id, const int8_t* weights, int64_t width, const Quantized& info,
                    float bias, uint8_t* screen) {
    uint8_t* const panel = screen + Bytes(id / kPanelWidth * kPanelWidth, width);
    Header& header = *reinterpret_cast<Header*>(panel);
    const int j = id % kPanelWidth;
    header.scale[j] = info.scale, header.slack[j] = Slack(info), header.bias[j] = bias;
    PlaceInPanel(weights, width, j, panel + sizeof(Header));
  }

  void Fill(int64_t first, int64_t count, Block& block) const {
    WithConstant<kTileRows>(count, [&](auto height) {
      constexpr int kVectors = 2 * height;
      for (int c = 0; c < block.size; c += kPanelWidth) {
        const uint8_t* const panel = screen_ + Bytes(block.ids[c], width_);
        const Header& header = *reinterpret_cast<const Header*>(panel);
        __m256i sums[height][2];
        Int8Tile<height>(x_, first, panel + sizeof(Header), width_, sums);
        std::memcpy(block.slack + c, header.slack, sizeof header.slack);
        JAXNMT_UNROLL
        for (int i = 0; i < kVectors; ++i) {
          const int r = i / 2, lane = i % 2 * kLanes;
          const __m256 scale = _mm256_loadu_ps(header.scale + lane) * x_.info(first + r).scale;
          const __m256 logits = _mm256_fmadd_ps(_mm256_cvtepi32_ps(sums[r][i % 2]), scale,
                                                _mm256_loadu_ps(header.bias + lane));
          _mm256_store_ps(block.logits[r] + c + lane, logits);
        }
      }
    });
  }

 private:
  struct Header {
    float scale[kPanelWidth], slack[kPanelWidth], bias[kPanelWidth];
  };
};

// For shortlists: a header and the weights of each class, together.
class ListedLogits : public ScreenedLogits {
 public:
  using ScreenedLogits::ScreenedLogits;

  static int64_t Bytes(int64_t classes, int64_t width) {
    return classes * (sizeof(Header) + RoundUp(width, 32));
  }

  static void Place(int64_t id, const int8_t* weights, int64_t width, const Quantized& info,
                    float bias, uint8_t* screen) {
    Header header{info.scale, Slack(info), bias, 0};
    for (int64_t i = 0; i < width; ++i) header.start -= kOffset * weights[i];
    std::memcpy(screen + Bytes(id, width), &header, sizeof header);
    std::memcpy(screen + Bytes(id, width) + sizeof header, weights, width);
  }

  void Fill(int64_t first, int64_t count, Block& block) const {
    const int64_t stride = Bytes(1, width_);
    for (int c = 0; c < block.size; c += 4) {
      const uint8_t* records[4];
      __m128 fields[4];
      for (int j = 0; j < 4; ++j) {
        records[j] = screen_ + block.ids[c + j] * stride;
        fields[j] = _mm_loadu_ps(reinterpret_cast<const float*>(records[j]));
        const uint8_t* ahead = screen_ + block.ids[std::min(c + j + 8, kBlockClasses - 1)] * stride;
        for (int64_t i = 0; i < stride; i += 64) _mm_prefetch(ahead + i, _MM_HINT_T0);
      }
      auto& [scale, slack, bias, start] = fields;
      _MM_TRANSPOSE4_PS(scale, slack, bias, start);
      _mm_store_ps(block.slack + c, slack);
      for (int r = 0; r < count; ++r) {
        const __m128i sums = _mm_add_epi32(Products(first + r, records), _mm_castps_si128(start));
        const __m128 both_scales = scale * x_.info(first + r).scale;
        _mm_store_ps(block.logits[r] + c, _mm_fmadd_ps(_mm_cvtepi32_ps(sums), both_scales, bias));
      }
    }
  }

 private:
  struct Header {
    float scale, slack, bias;
    int32_t start;  // cancels kOffset
  };

  __m128i Products(int64_t row, const uint8_t* const (&records)[4]) const {
    __m256i sums[4] = {};
    for (int64_t i = 0; i < width_; i += 32) {
      const __m256i a = LoadBytes(x_.bytes(row) + i);
      JAXNMT_UNROLL
      for (int j = 0; j < 4; ++j) {
        const __m256i pairs = _mm256_maddubs_epi16(a, LoadBytes(records[j] + sizeof(Header) + i));
        sums[j] = _mm256_add_epi32(sums[j], _mm256_madd_epi16(pairs, _mm256_set1_epi16(1)));
      }
    }
    const __m256i all = _mm256_hadd_epi32(_mm256_hadd_epi32(sums[0], sums[1]),
                                          _mm256_hadd_epi32(sums[2], sums[3]));
    return _mm_add_epi32(_mm256_castsi256_si128(all), _mm256_extracti128_si256(all, 1));
  }
};

}  // namespace jaxnmt
