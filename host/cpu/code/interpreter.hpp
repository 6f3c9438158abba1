// Runs a program's loop on any number type: the path without native code, and the oracle for it.
// Each instruction runs over a strip of rows, which spreads the cost of decoding it.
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
    at.execute<1>(loop.prologue, loop.prologue_size);
    if (loop.has_strips && left >= kRows) {
      at.spread_prologue();
      for (; left >= kRows; left -= kRows) at.run_rows<kRows>();
    }
    for (; left > 0; --left) at.run_rows<1>();
  }

 private:
  /// The slots of a strip should stay in the first cache.
  static constexpr int kRows = sizeof(V) > 64 ? kStrip / 2 : kStrip;

  Interpreter(const LoopView& loop, const Evaluation& evaluation)
      : loop_(loop),
        frame_(reinterpret_cast<V*>(evaluation.frame)),
        slots_(reinterpret_cast<V*>(evaluation.slots)),
        point_(reinterpret_cast<V*>(const_cast<double*>(evaluation.points))),
        cells_(loop.cells),
        constants_(loop.constants) {}

  [[nodiscard]] SUPERLIN_SMALL V* slot(int number) const { return slots_ + number * kRows; }
  [[nodiscard]] SUPERLIN_SMALL V& cell(const Instruction& in, int row) const {
    return frame_[in.per_row ? cells_[row * loop_.cells_per_row + in.index] : in.index];
  }
  static SUPERLIN_SMALL V added(const Instruction& in, const V& a, const V& b, const V& sum) {
    using namespace core;
    return in.negate ? neg_mul_add(a, b, sum) : mul_add(a, b, sum);
  }

  void spread_prologue() const {
    for (std::size_t k = 0; k < loop_.prologue_size; ++k) {
      V* values = slot(loop_.prologue[k].result);
      for (int row = 1; row < kRows; ++row) values[row] = values[0];
    }
  }

  template <int kCount>
  void run_rows() {
    deferred_ = slot(loop_.slots);
    execute<kCount>(loop_.body, loop_.body_size);
    if (kCount > 1 && loop_.cells_per_row > 0) add_deferred();
    point_ += kCount * loop_.columns;
    cells_ += kCount * loop_.cells_per_row;
    constants_ += kCount * loop_.constants_per_row;
  }

  /// Rows may add to the same cell, and must do so in their order for the bits of native code.
  void add_deferred() const {
    for (int row = 0; row < kRows; ++row) {
      const V* factors = slot(loop_.slots) + row;
      for (const Instruction* in = loop_.sums, *end = in + loop_.sums_size; in != end; ++in) {
        V& sum = cell(*in, row);
        sum = added(*in, factors[0], factors[kRows], sum);
        factors += 2 * kRows;
      }
    }
  }

  template <int kCount>
  SUPERLIN_SMALL void accumulate(const Instruction& in, const V* a, const V* b) {
    const bool has_b = in.operands[1] >= 0;
    if (kCount > 1 && loop_.cells_per_row > 0) {
      for (int row = 0; row < kCount; ++row) {
        deferred_[row] = a[row];
        deferred_[kRows + row] = has_b ? b[row] : V(1);
      }
      deferred_ += 2 * kRows;
      return;
    }
    V sum = cell(in, 0);
#pragma GCC unroll 8
    for (int row = 0; row < kCount; ++row) sum = added(in, a[row], has_b ? b[row] : V(1), sum);
    cell(in, 0) = sum;
  }

  template <int kCount>
  void execute(const Instruction* code, std::size_t size) {
    using namespace core;
    for (const Instruction* in = code; in != code + size; ++in) {
      // An operand that is not used is -1, and its address is then never read.
      const auto operand = [&](int k) {
        return slots_ + (in->operands[k] < 0 ? 0 : in->operands[k]) * kRows;
      };
      const V *a = operand(0), *b = operand(1), *c = operand(2);
      V* result = slot(in->result < 0 ? 0 : in->result);
#define SUPERLIN_CASE(name, statement)                                  \
  case Op::name:                                                        \
    _Pragma("GCC unroll 8") for (int r = 0; r < kCount; ++r) statement; \
    break;
      switch (in->op) {
        SUPERLIN_CASE(constant, result[r] = V(in->constant))
        SUPERLIN_CASE(variable, result[r] = cell(*in, r))
        SUPERLIN_CASE(row_constant,
                      result[r] = V(constants_[r * loop_.constants_per_row + in->index]))
        SUPERLIN_CASE(column, result[r] = point_[r * loop_.columns + in->index])
        SUPERLIN_CASE(add, result[r] = a[r] + b[r])
        SUPERLIN_CASE(sub, result[r] = a[r] - b[r])
        SUPERLIN_CASE(mul, result[r] = a[r] * b[r])
        SUPERLIN_CASE(div, result[r] = a[r] / b[r])
        SUPERLIN_CASE(neg, result[r] = -a[r])
        SUPERLIN_CASE(square, result[r] = a[r] * a[r])
        SUPERLIN_CASE(abs, result[r] = magnitude(a[r]))
        SUPERLIN_CASE(sqrt, result[r] = root(a[r]))
        SUPERLIN_CASE(strong_mul, result[r] = select(a[r] == 0 || b[r] == 0, 0, a[r] * b[r]))
        SUPERLIN_CASE(less, result[r] = select(a[r] < b[r], 1, 0))
        SUPERLIN_CASE(less_equal, result[r] = select(a[r] <= b[r], 1, 0))
        SUPERLIN_CASE(equal, result[r] = select(a[r] == b[r], 1, 0))
        SUPERLIN_CASE(select, result[r] = select(a[r] == 0, c[r], b[r]))
        SUPERLIN_CASE(mul_add, result[r] = mul_add(a[r], b[r], c[r]))
        SUPERLIN_CASE(mul_sub, result[r] = mul_add(a[r], b[r], -c[r]))
        SUPERLIN_CASE(neg_mul_add, result[r] = neg_mul_add(a[r], b[r], c[r]))
        SUPERLIN_CASE(at_most, result[r] = lesser(a[r], b[r]))
        SUPERLIN_CASE(at_least, result[r] = greater(a[r], b[r]))
        SUPERLIN_CASE(exp, result[r] = Math::exp(a[r]))
        SUPERLIN_CASE(store, point_[r * loop_.columns + in->index] = a[r])
        SUPERLIN_CASE(assign, cell(*in, r) = a[r])
        case Op::accumulate:
          accumulate<kCount>(*in, a, b);
          break;
        default:
          const LibraryCall call = Math::library_call(in->op);
          for (int r = 0; r < kCount; ++r)
            call(result + r, a + r, (in->operands[1] < 0 ? a : b) + r);
      }
#undef SUPERLIN_CASE
    }
  }

  const LoopView& loop_;
  V *frame_, *slots_, *point_, *deferred_ = nullptr;
  const int* cells_;
  const double* constants_;
};

}  // namespace superlin::detail
