// Dot-product attention with several heads. Each live row reads its own sequence's keys and
// values where they lie, and none of the padding. Neighbours with one sequence share each read.

#include <cmath>

#include "kernel/rows.h"
#include "kernel/scratch.h"
#include "vectors/functions.h"

namespace jaxnmt::multi_head {

constexpr int kKeys = 4, kPieces = 4;         // taken at a time, for each query
constexpr int kMostQueries = kRegisters / 8;  // so that their sums fill half of the registers

// One vector of columns, all of one head.
struct Piece {
  int32_t column, count, head;
};

struct Heads {
  Heads(int64_t width, int64_t count, bool scaled)
      : width(width),
        count(count),
        part(width / count),
        scale(scaled ? 1 / std::sqrt(float(part)) : 1) {
    for (int32_t head = 0; head < count; ++head) {
      ForEachVector(part, [&](int64_t i, int64_t size) {
        pieces.push_back({int32_t(head * part + i), int32_t(size), head});
      });
    }
    while (pieces.size() % kPieces) pieces.push_back(pieces.back());
  }

  int64_t width, count, part;
  float scale;  // of the energies
  std::vector<Piece> pieces;
};

// Turns energies into weights. There is room for whole vectors.
inline void Softmax(float* x, int64_t length, float scale) {
  Floats tops = Splat(kLowest), totals = {};
  ForEachVector(length,
                [&](int64_t t, auto n) { tops = Max(tops, FirstOr(n, Load(x + t), tops)); });
  const float top = Max(tops);
  ForEachVector(length, [&](int64_t t, auto count) {
    const Floats odds = FirstOr(count, Exp((Load(x + t) - top) * scale), Floats{});
    Store(x + t, odds);
    totals += odds;
  });
  const float share = 1 / Sum(totals);
  for (int64_t t = 0; t < length; t += kLanes) Store(x + t, Load(x + t) * share);
}

// A few queries of one sequence. `kRagged` is for heads that are not a whole number of vectors.
template <typename Stored, bool kRagged, int kQueries>
struct Group {
  const Heads& heads;
  const Stored* const* keys;  // each followed by its value; the last is repeated past the end
  int64_t length, stride;
  float* weights;  // [query][head][stride]

  float* Weights(int query, int64_t head) const {
    return weights + (query * heads.count + head) * stride;
  }

  void Compare(const float* const* queries) const {
    for (int64_t t = 0; t < length; t += kKeys) {
      for (int64_t head = 0; head < heads.count; ++head) Energies(queries, t, head);
    }
  }

  // `bias` has a row of `distances` for each head, and counts after the energies' scale.
  void Bias(int query, const float* bias, int64_t distances) const {
    for (int64_t head = 0; head < heads.count; ++head, bias += distances) {
      float* const x = Weights(query, head);
      ForEachVector(length, [&](int64_t t, auto count) {
        Store(x + t, Fma(Load(bias + t, count), Splat(1 / heads.scale), Load(x + t)));
      });
    }
  }

  void Weigh() const {
    for (int64_t i = 0; i < kQueries * heads.count; ++i)
      Softmax(Weights(0, i), length, heads.scale);
  }

  // The first head's weights or, if `pooled`, the sum of the squares of all heads'.
  void Show(int query, bool pooled, float* result) const {
    if (!pooled) return void(std::copy_n(Weights(query, 0), length, result));
    ForEachVector(length, [&](int64_t t, auto count) {
      Floats sum = {};
      for (int64_t head = 0; head < heads.count; ++head) {
        const Floats weight = Load(Weights(query, head) + t);
        sum = Fma(weight, weight, sum);
      }
      Store(result + t, sum, count);
    });
  }

  JAXNMT_INLINE void Energies(const float* const* queries, int64_t t, int64_t head) const {
    Floats sums[kQueries][kKeys] = {};
    for (int64_t i = head * heads.part, end = i + heads.part; i < end; i += kLanes) {
      const int64_t count = kRagged ? end - i : kLanes;
      JAXNMT_UNROLL
      for (int k = 0; k < kKeys; ++k) {
        Prefetch(keys[t + kKeys + k] + i);
        PrefetchToL2(keys[t + k] + heads.width + i);
        const Floats key = InRegister(Load(keys[t + k] + i, count));
        JAXNMT_UNROLL
        for (int q = 0; q < kQueries; ++q) {
          sums[q][k] = Fma(key, Load(queries[q] + i, count), sums[q][k]);
        }
      }
    }
    JAXNMT_UNROLL
    for (int q = 0; q < kQueries; ++q) {
      Write(Weights(q, head) + t, Sums(sums[q][0], sums[q][1], sums[q][2], sums[q][3]));
    }
  }

  void Average(float* const* results) const {
    const int64_t query_stride = heads.count * stride;
    for (size_t first = 0; first < heads.pieces.size(); first += kPieces) {
      const Piece* const pieces = &heads.pieces[first];
      Floats sums[kQueries][kPieces] = {};
      for (int64_t t = 0; t < length; ++t) {
        const Stored* const values = keys[t] + heads.width;
        JAXNMT_UNROLL
        for (int p = 0; p < kPieces; ++p) {
          const Floats value = InRegister(Load(values + pieces[p].column, Count(pieces[p])));
          const float* const weight = Weights(0, pieces[p].head) + t;
          JAXNMT_UNROLL
          for (int q = 0; q < kQueries; ++q) {
            sums[q][p] = Fma(Splat(weight[q * query_stride]), value, sums[q][p]);
          }
        }
      }
      JAXNMT_UNROLL
      for (int i = 0; i < kQueries * kPieces; ++i) {
        const Piece& piece = pieces[i % kPieces];
        Store(results[i / kPieces] + piece.column, sums[i / kPieces][i % kPieces], Count(piece));
      }
    }
  }

  static int64_t Count(const Piece& piece) { return kRagged ? piece.count : kLanes; }
};

struct Problem {
  In<float, 2> queries;
  AnyIn slots;
  In<int32_t, 2> addresses;
  In<int32_t, 1> lengths, sequences;
  In<float, 2> bias;         // of each head, by a key's position less the query's; or empty
  In<int32_t, 1> positions;  // of the queries, if there is a bias
  Heads heads;
  bool pooled;
  Out<float, 2> attended, shown;

  int64_t SequenceOf(int64_t row) const {
    return std::clamp<int64_t>(sequences[row], 0, lengths.size - 1);
  }

  // For rows of one sequence.
  template <typename Stored, bool kRagged>
  void Attend(const int64_t* rows, int64_t count) const {
    thread_local struct {
      Scratch<const Stored*> keys;
      Scratch<float> weights;
    } memory;
    const In<Stored, 2> pairs(slots);
    const int64_t sequence = SequenceOf(*rows), time = addresses.shape[1];
    const int64_t length = std::clamp<int64_t>(lengths[sequence], 1, time);
    const int64_t stride = RoundUp(length, kLanes);
    const Stored** const keys = memory.keys.Reserve(length + 2 * kKeys);
    for (int64_t t = 0; t < length + 2 * kKeys; ++t) {
      const int64_t slot = addresses[sequence][std::min(t, length - 1)];
      keys[t] = pairs[std::clamp<int64_t>(slot, 0, pairs.shape[0] - 1) + 1] - 2 * heads.width;
    }
    float* const weights = memory.weights.Reserve(kMostQueries * heads.count * stride);

    for (int64_t first = 0; first < count; first += kMostQueries) {
      WithConstant<kMostQueries>(count - first, [&](auto size) {
        const float* from[size];
        float* to[size];
        for (int q = 0; q < size; ++q) {
          from[q] = queries[rows[first + q]], to[q] = attended[rows[first + q]];
        }
        const Group<Stored, kRagged, size> group{heads, keys, length, stride, weights};
        group.Compare(from);
        for (int q = 0; q < size && bias.size; ++q) {
          const int64_t position = std::clamp<int64_t>(positions[rows[first + q]], 0, time - 1);
          group.Bias(q, bias.data + time - 1 - position, bias.shape[1]);
        }
        group.Weigh();
        group.Average(to);
        for (int q = 0; q < size; ++q) {
          float* const result = shown[rows[first + q]];
          group.Show(q, pooled, result);
          std::fill(result + length, result + time, 0.f);
        }
      });
    }
  }

  template <typename Stored>
  void Attend(const int64_t* rows, int64_t count) const {
    heads.part % kLanes ? Attend<Stored, true>(rows, count) : Attend<Stored, false>(rows, count);
  }
};

void MultiHead(Pool pool, In<float, 2> queries, AnyIn slots, In<int32_t, 2> addresses,
               In<int32_t, 1> lengths, In<int32_t, 1> sequences, In<bool, 1> live,
               In<float, 2> bias, In<int32_t, 1> positions, int head_count, bool scaled,
               bool pooled, Out<float, 2> attended, Out<float, 2> shown) {
  const int64_t width = attended.shape[1], time = addresses.shape[1];
  Require(head_count > 0 && width % head_count == 0, "the heads do not divide the width");
  Require(queries.shape[1] >= width && slots.rank == 2 && slots.shape[1] >= 2 * width,
          "the queries or the slots are too narrow");
  Require(time && lengths.size && slots.shape[0], "there is nothing to attend to");
  JAXNMT_REQUIRE_SHAPE(queries, live.size, queries.shape[1]);
  JAXNMT_REQUIRE_SHAPE(addresses, lengths.size, time);
  JAXNMT_REQUIRE_SHAPE(sequences, live.size);
  JAXNMT_REQUIRE_SHAPE(shown, live.size, time);
  if (bias.size) {
    JAXNMT_REQUIRE_SHAPE(bias, head_count, 2 * time - 1);
    JAXNMT_REQUIRE_SHAPE(positions, live.size);
  }
  ZeroDeadRows(live, attended);
  ZeroDeadRows(live, shown);
  const Problem problem{queries,   slots,    addresses, lengths,
                        sequences, bias,     positions, {width, head_count, scaled},
                        pooled,    attended, shown};

  const std::vector<int64_t> rows = LiveRows(live);
  std::vector<int64_t> starts;
  for (size_t i = 0; i < rows.size(); ++i) {
    if (!i || sequences[rows[i]] != sequences[rows[i - 1]]) starts.push_back(i);
  }
  const int64_t tasks = starts.size();
  starts.push_back(rows.size());
  pool.For(pool.WorkersFor(2 * rows.size() * time * width), tasks, [&](int64_t task) {
    const int64_t count = starts[task + 1] - starts[task];
    slots.type == Type::kFloat ? problem.Attend<float>(&rows[starts[task]], count)
                               : problem.Attend<Bfloat16>(&rows[starts[task]], count);
  });
}

// Rounds the last columns of each row into consecutive slots. XLA gives `slots` itself as `result`.
void Remember(In<Bfloat16, 2> slots, In<float, 2> rows, In<int32_t, 1> first_slot,
              Out<Bfloat16, 2> result) {
  JAXNMT_REQUIRE_SHAPE(first_slot, 1);
  JAXNMT_REQUIRE_SHAPE(result, slots.shape[0], slots.shape[1]);
  const int64_t columns = slots.shape[1], first = first_slot[0];
  Require(columns <= rows.shape[1] && first >= 0 && first + rows.shape[0] <= slots.shape[0],
          "the rows do not fit the slots");
  if (result.data != slots.data) std::copy_n(slots.data, slots.size, result.data);
  for (int64_t row = 0; row < rows.shape[0]; ++row) {
    const float* const from = rows[row + 1] - columns;
    Bfloat16* const to = result[first + row];
    ForEachVector(columns, [&](int64_t i, auto n) { Store(to + i, Load(from + i, n), n); });
  }
}

JAXNMT_KERNEL(multi_head, MultiHead);
JAXNMT_KERNEL(remember, Remember);

}  // namespace jaxnmt::multi_head
