// The output layers of an ensemble, or of one model. A class's score is the weighted sum of its
// logits, which differs from that of its log-probabilities only by what its whole row shares.
#pragma once

#include "kernel/kernel.h"
#include "output/rescoring.h"

namespace jaxnmt::mixture {

struct Model {
  Table table;
  const float* features;  // [rows][width]
  const uint8_t* screen;  // or null
  float weight;

  const float* x(int64_t row) const { return features + row * table.width; }
};

class Models {
 public:
  // Each model has five operands: its features, table, steps, bias and screen.
  Models(In<float, 1> weights, Rest operands, int64_t rows, int64_t classes, bool listed) {
    Require(weights.size > 0 && operands.count == 5 * weights.size, "a model lacks an operand");
    for (int64_t m = 0; m < weights.size; ++m) {
      const Array* const arrays = operands.arrays + 5 * m;
      const In<float, 2> x(arrays[0]);
      const Table table(arrays[1], In<float, 1>(arrays[2]), In<float, 1>(arrays[3]));
      const In<uint8_t, 1> screen(arrays[4]);
      const int64_t width = table.width;
      JAXNMT_REQUIRE_SHAPE(x, rows, width);
      Require(table.classes == classes, "the models' classes differ");
      Require(!screen.size || screen.size == ScreenBytes(classes, width, listed),
              "the screen was packed for another shape, layout or instruction set");
      all_.push_back({table, x.data, screen.size ? screen.data : nullptr, weights[m]});
    }
  }

  int64_t size() const { return all_.size(); }
  const Model& operator[](int64_t m) const { return all_[m]; }

  int64_t width() const {
    int64_t sum = 0;
    for (const Model& model : all_) sum += model.table.width;
    return sum;
  }

  bool CanScreen(int64_t row) const {
    return std::all_of(all_.begin(), all_.end(), [&](const Model& model) {
      return model.screen && Screenable(model.x(row), model.table.width);
    });
  }

  // What the screens leave out of all of a row's scores.
  float Shift(int64_t row) const {
    double sum = 0;
    for (const Model& m : all_) sum += m.weight * ScreenShift(m.table, m.screen, m.x(row));
    return sum;
  }

  // Gives the candidates their float32 scores. A class that any model rules out is impossible,
  // whatever that model's weight.
  void Score(int64_t row, std::vector<Candidate>& candidates) const {
    std::vector<Candidate> own = candidates;
    for (Candidate& c : candidates) c.logit = c.margin = 0;
    for (const Model& model : all_) {
      Rescore(model.table, model.x(row), own);
      for (size_t i = 0; i < own.size(); ++i) {
        candidates[i].logit = std::fma(own[i].logit, model.weight, candidates[i].logit);
      }
    }
    for (Candidate& c : candidates) c.logit = std::isfinite(c.logit) ? c.logit : -kInfinity;
  }

 private:
  std::vector<Model> all_;
};

}  // namespace jaxnmt::mixture
