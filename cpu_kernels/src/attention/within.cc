// Self-attention in whole sentences, from the projection to queries, keys and values on.
//
// A few sentences go through at a time, so that what is projected never leaves the cache. Each lane
// has a query of its own, which makes both sums tiled products, and the softmax needs no shuffle.

#include "kernel/rows.h"
#include "products/norm.h"
#include "products/view.h"
#include "vectors/functions.h"

namespace jaxnmt::within {

constexpr int kVectors = 2, kQueries = kVectors * kLanes;  // taken at a time

// Calls store(row, column, sums) for each vector of the product of `a` and `b`. That has at most
// kQueries columns, and room in each row for whole vectors.
template <typename F>
void Multiply(const Input& a, const Input& b, F store) {
  const int64_t down = a.transposed ? 1 : a.stride, across = a.transposed ? a.stride : 1;
  auto tile = [&](int64_t first, auto height, auto width) __attribute__((always_inline)) {
    constexpr int rows = height, vectors = width;
    Floats sums[rows][vectors] = {};
    const float *x = a.data + first * down, *w = b.data;
    for (int64_t i = 0; i < a.columns; ++i, x += across, w += b.stride) {
      JAXNMT_UNROLL
      for (int j = 0; j < rows * vectors; ++j) {
        const int r = j / vectors, v = j % vectors;
        sums[r][v] = Fma(Splat(x[r * down]), Load(w + v * kLanes), sums[r][v]);
      }
    }
    JAXNMT_UNROLL
    for (int j = 0; j < rows * vectors; ++j) {
      store(first + j / vectors, j % vectors * kLanes, sums[j / vectors][j % vectors]);
    }
  };
  WithConstant<kVectors>(CeilDiv(b.columns, kLanes), [&](auto vectors) {
    for (int64_t first = 0; first < a.rows; first += kTileRows) {
      WithConstant<kTileRows>(a.rows - first, [&](auto rows) { tile(first, rows, vectors); });
    }
  });
}

// For at most kQueries queries of one head. `bias` is null, or is read at a query less a key.
inline void Attend(const Input& queries, const Input& keys, const Input& values, float scale,
                   const float* bias, const Output& attended) {
  thread_local Scratch<float> memory;
  const int64_t part = RoundUp(keys.columns, kLanes), lanes = RoundUp(queries.rows, kLanes);
  float* const turned = memory.Reserve((part + keys.rows) * kQueries);
  float* const odds = turned + part * kQueries;  // [key][query]

  CopyPadded(queries.T(), lanes, turned, kQueries);
  Multiply(keys, {turned, keys.columns, lanes, kQueries}, [&](int64_t key, int query, Floats sums) {
    const Floats added = bias ? Load(bias + query - key) : Floats{};
    Store(odds + key * kQueries + query, Fma(sums, Splat(scale), added));
  });

  float shares[kQueries];
  for (int64_t query = 0; query < lanes; query += kLanes) {
    float *const begin = odds + query, *const end = begin + keys.rows * kQueries;
    Floats top = Splat(kLowest), total = {};
    for (float* x = begin; x < end; x += kQueries) top = Max(top, Load(x));
    for (float* x = begin; x < end; x += kQueries) Store(x, Exp(Load(x) - top)), total += Load(x);
    Store(shares + query, 1 / total);
  }

  const Input weights = Input{odds, keys.rows, queries.rows, kQueries}.T();
  for (int64_t first = 0; first < values.columns; first += kQueries) {
    const Output strip = attended.Columns(first, kQueries);
    Multiply(weights, values.Columns(first, kQueries), [&](int64_t query, int column, Floats sums) {
      Store(strip.line(query) + column, sums * shares[query], strip.columns - column);
    });
  }
}

struct Problem {
  In<float, 2> x;
  Norm before;
  Layer projection;
  int64_t time, heads;
  float scale;
  std::vector<float> bias;  // of each head, by a query's position less the key's; or empty
  Out<float, 2> attended;

  // For all the rows of some sentences.
  void Run(const Pool& pool, int64_t workers, const int64_t* rows, int64_t count) const {
    thread_local Scratch<float> memory;
    thread_local Activations input;
    std::vector<float*> projected(count);
    const int64_t stride = projection.MakeRoom(memory, count, projected.data());
    const int64_t blocks = CeilDiv(count, kBlockRows);
    for (int64_t block = 0; block < blocks; ++block) {
      const int64_t begin = block * count / blocks, end = (block + 1) * count / blocks;
      before.Feed(x, rows + begin, end - begin, projection, input);
      projection.Multiply(pool, workers, input, -kInfinity, &projected[begin]);
    }
    for (int64_t first = 0, length; first < count; first += length) {
      length = std::lower_bound(rows, rows + count, rows[first] + time) - rows - first;
      const Input triples{projected[first], length, projection.outputs, stride};
      const Output results = ViewOf(attended).Rows(rows[first], length);
      pool.For(workers, heads, [&](int64_t head) { RunHead(triples, head, results); });
    }
  }

  void RunHead(const Input& triples, int64_t head, const Output& results) const {
    const int64_t part = results.columns / heads;
    auto third = [&](int index) { return triples.Columns((index * heads + head) * part, part); };
    for (int64_t first = 0; first < triples.rows; first += kQueries) {
      const float* const own = bias.empty() ? nullptr : &bias[(2 * head + 1) * time - head - 1];
      Attend(third(0).Rows(first, kQueries), third(1), third(2), scale, own ? own + first : nullptr,
             results.Columns(head * part, part).Rows(first, kQueries));
    }
  }
};

// Each row reversed, and room after the last for a whole vector.
inline std::vector<float> ByQuery(In<float, 2> bias) {
  std::vector<float> result(bias.size ? bias.size + kLanes : 0);
  for (int64_t head = 0; head < bias.shape[0] && bias.size; ++head) {
    std::reverse_copy(bias[head], bias[head + 1], &result[head * bias.shape[1]]);
  }
  return result;
}

// Each sentence has equally many rows of x, of which the first `lengths` are its tokens.
void Within(Pool pool, In<float, 2> x, In<int32_t, 1> lengths, In<uint8_t, 1> matrix,
            In<float, 1> norm_scale, In<float, 1> norm_bias, In<float, 1> matrix_bias,
            In<float, 2> bias, Form form, float epsilon, int heads, float scale,
            Out<float, 2> attended) {
  const int64_t width = attended.shape[1], time = lengths.size ? x.shape[0] / lengths.size : 0;
  Require(heads > 0 && width % heads == 0, "the heads do not divide the width");
  JAXNMT_REQUIRE_SHAPE(x, lengths.size * time, x.shape[1]);
  JAXNMT_REQUIRE_SHAPE(attended, x.shape[0], width);
  if (bias.size) JAXNMT_REQUIRE_SHAPE(bias, heads, 2 * time - 1);
  const Norm before{norm_scale, norm_bias, epsilon};
  before.Check(x.shape[1]);
  const Layer projection(matrix, matrix_bias, x.shape[1], 3 * width, form);
  const Problem problem{x, before, projection, time, heads, scale, ByQuery(bias), attended};

  std::vector<int64_t> rows, starts{0};
  for (int64_t sentence = 0; sentence < lengths.size; ++sentence) {
    const int64_t length = std::clamp<int64_t>(lengths[sentence], 0, time), first = sentence * time;
    const int64_t taken = rows.size() - starts.back();
    if (length && taken > kBlockRows / 2 && taken + length > kBlockRows) {
      starts.push_back(rows.size());
    }
    for (int64_t t = 0; t < length; ++t) rows.push_back(first + t);
    std::fill(attended[first + length], attended[first + time], 0.f);
  }
  const int64_t tasks = starts.size(), workers = pool.WorkersFor(projection.cost(rows.size()));
  const int64_t outer = tasks >= 2 * workers ? workers : 1;
  starts.push_back(rows.size());
  pool.For(outer, tasks, [&](int64_t task) {
    problem.Run(pool, workers / outer, rows.data() + starts[task], starts[task + 1] - starts[task]);
  });
}

JAXNMT_KERNEL(attend_within, Within);

}  // namespace jaxnmt::within
