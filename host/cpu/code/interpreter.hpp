// Runs a program's loop on any number type: the path without native code, and the oracle for it.
// Each step runs over a strip of rows, which spreads the cost of decoding it.
#pragma once

#include "cpu/kernels.hpp"

namespace superlin::detail {

/// `Math::library_call(op)` gives a LibraryCall, and `Math::exp(a)` is inlined.
template <class V, class Math>
class Interpreter {
 public:
  static void run(const LoopView& loop, const Evaluation& evaluation) {
    Interpreter at(loop, evaluation);
    std::size_t left = loop.rows > 0 ? loop.rows : evaluation.rows;
    at.execute<1>(loop.prologue);
    if (loop.has_strips && left >= kRows) {
      at.spread_prologue();
      for (; left >= kRows; left -= kRows) at.run_rows<kRows>();
    }
    for (; left > 0; --left) at.run_rows<1>();
  }

 private:
  /// A strip of one value must fit the registers, of which x86 may have only sixteen.
  static constexpr int kRows = sizeof(V) > 32 ? kStrip / 2 : kStrip;

  Interpreter(const LoopView& loop, const Evaluation& evaluation)
      : loop_(loop),
        frame_(reinterpret_cast<V*>(evaluation.frame)),
        slots_(reinterpret_cast<V*>(evaluation.slots)),
        point_(reinterpret_cast<V*>(const_cast<double*>(evaluation.points))),
        cells_(loop.cells),
        constants_(loop.constants) {}

  void spread_prologue() const {
    for (const Step* step = loop_.prologue.begin; step != loop_.prologue.end; ++step) {
      V* values = slots_ + step->result * kRows;
      for (int row = 1; row < kRows && step->stores; ++row) values[row] = values[0];
    }
  }

  template <int kCount>
  void run_rows() {
    execute<kCount>(loop_.body);
    add_late_sums(kCount);
    point_ += kCount * loop_.columns;
    cells_ += kCount * loop_.cells_per_row;
    constants_ += kCount * loop_.constants_per_row;
  }

  void add_late_sums(int rows) const {
    using namespace core;
    const auto [begin, end] = loop_.late_sums;
    V* const frame = frame_;
    for (int row = 0; row < rows && begin != end; ++row) {
      const V* slots = slots_ + row;
      const int* cells = cells_ + row * loop_.cells_per_row;
      for (const Step* step = begin; step != end; ++step) {
        V& sum = frame[step->per_row ? cells[step->index] : step->index];
        const V &a = slots[step->held * kRows], &b = slots[step->others[0] * kRows];
        sum = step->code % 2 == 0 ? mul_add(a, b, sum) : neg_mul_add(a, b, sum);
      }
    }
  }

  template <int kCount>
  void execute(const LoopView::Steps steps) const {
    using namespace core;
    // A store may alias the members, which would then be loaded again for each step.
    V *const frame = frame_, *const slots = slots_, *const point = point_;
    const std::ptrdiff_t columns = loop_.columns;
    V a[kCount];
#define SUPERLIN_ROWS(statement) _Pragma("GCC unroll 8") for (int r = 0; r < kCount; ++r) statement
#define SUPERLIN_CASE(name, is_turned, statement) \
  case code_of(Op::name, is_turned):              \
    SUPERLIN_ROWS(statement);                     \
    break;
    SUPERLIN_ROWS(a[r] = V(0));
    for (const Step* step = steps.begin; step != steps.end; ++step) {
      const auto slot = [&](int number) { return slots + std::ptrdiff_t{number} * kRows; };
      const auto cell = [&](int row) -> V& {
        return frame[step->per_row ? cells_[row * loop_.cells_per_row + step->index] : step->index];
      };
      if (step->loads) {
        const V* held = slot(step->held);
        SUPERLIN_ROWS(a[r] = held[r]);
      }
      const V *b = slot(step->others[0]), *c = slot(step->others[1]);
      switch (step->code) {
        SUPERLIN_CASE(constant, false, a[r] = V(step->constant))
        SUPERLIN_CASE(variable, false, a[r] = cell(r))
        SUPERLIN_CASE(row_constant, false,
                      a[r] = V(constants_[r * loop_.constants_per_row + step->index]))
        SUPERLIN_CASE(column, false, a[r] = point[r * columns + step->index])
        SUPERLIN_CASE(add, false, a[r] = a[r] + b[r])
        SUPERLIN_CASE(sub, false, a[r] = a[r] - b[r])
        SUPERLIN_CASE(sub, true, a[r] = b[r] - a[r])
        SUPERLIN_CASE(mul, false, a[r] = a[r] * b[r])
        SUPERLIN_CASE(div, false, a[r] = a[r] / b[r])
        SUPERLIN_CASE(div, true, a[r] = b[r] / a[r])
        SUPERLIN_CASE(neg, false, a[r] = -a[r])
        SUPERLIN_CASE(square, false, a[r] = a[r] * a[r])
        SUPERLIN_CASE(abs, false, a[r] = magnitude(a[r]))
        SUPERLIN_CASE(sqrt, false, a[r] = root(a[r]))
        SUPERLIN_CASE(strong_mul, false, a[r] = select(a[r] == 0 || b[r] == 0, 0, a[r] * b[r]))
        SUPERLIN_CASE(less, false, a[r] = select(a[r] < b[r], 1, 0))
        SUPERLIN_CASE(less_equal, false, a[r] = select(a[r] <= b[r], 1, 0))
        SUPERLIN_CASE(equal, false, a[r] = select(a[r] == b[r], 1, 0))
        SUPERLIN_CASE(select, false, a[r] = select(a[r] == 0, c[r], b[r]))
        SUPERLIN_CASE(mul_add, false, a[r] = mul_add(a[r], b[r], c[r]))
        SUPERLIN_CASE(mul_add, true, a[r] = mul_add(b[r], c[r], a[r]))
        SUPERLIN_CASE(mul_sub, false, a[r] = mul_add(a[r], b[r], -c[r]))
        SUPERLIN_CASE(mul_sub, true, a[r] = mul_add(b[r], c[r], -a[r]))
        SUPERLIN_CASE(neg_mul_add, false, a[r] = neg_mul_add(a[r], b[r], c[r]))
        SUPERLIN_CASE(neg_mul_add, true, a[r] = neg_mul_add(b[r], c[r], a[r]))
        SUPERLIN_CASE(at_most, false, a[r] = lesser(a[r], b[r]))
        SUPERLIN_CASE(at_least, false, a[r] = greater(a[r], b[r]))
        SUPERLIN_CASE(exp, false, a[r] = Math::exp(V(a[r])))
        SUPERLIN_CASE(store, false, point[r * columns + step->index] = a[r])
        SUPERLIN_CASE(assign, false, cell(r) = a[r])
        case code_of(Op::accumulate): {
          V sum = cell(0);
          SUPERLIN_ROWS(sum = mul_add(a[r], b[r], sum));
          cell(0) = sum;
          continue;
        }
        case code_of(Op::accumulate, true): {
          V sum = cell(0);
          SUPERLIN_ROWS(sum = neg_mul_add(a[r], b[r], sum));
          cell(0) = sum;
          continue;
        }
        default:
          const LibraryCall call = Math::library_call(static_cast<Op>(step->code / 2));
          V* result = slot(step->result);
          for (int r = 0; r < kCount; ++r) call(result + r, slot(step->held) + r, b + r);
          SUPERLIN_ROWS(a[r] = result[r]);
          continue;
      }
      if (!step->stores) continue;
      V* result = slot(step->result);
      SUPERLIN_ROWS(result[r] = a[r]);
    }
#undef SUPERLIN_CASE
#undef SUPERLIN_ROWS
  }

  const LoopView& loop_;
  V *frame_, *slots_, *point_;
  const int* cells_;
  const double* constants_;
};

}  // namespace superlin::detail
