// Runs a program's loop on any number type: the portable path, and the oracle for native code.
#pragma once

#include "cpu/kernels.hpp"

namespace superlin::detail {

/// `Math::library_call(op)` gives a LibraryCall, and `Math::scale(a, k)` is a * 2^k.
template <class V, class Math>
class Interpreter {
 public:
  static void run(const LoopView& loop, const Evaluation& evaluation) {
    Interpreter row{reinterpret_cast<V*>(evaluation.frame), reinterpret_cast<V*>(evaluation.slots),
                    reinterpret_cast<const V*>(evaluation.points), loop.cells, loop.constants};
    row.execute(loop.prologue, loop.prologue_size);
    for (std::size_t left = loop.rows > 0 ? loop.rows : evaluation.rows; left > 0; --left) {
      row.execute(loop.body, loop.body_size);
      row.point += loop.columns;
      row.cells += loop.cells_per_row;
      row.constants += loop.constants_per_row;
    }
  }

  V* frame;
  V* slots;
  const V* point;
  const int* cells;
  const double* constants;

 private:
  [[nodiscard]] SUPERLIN_SMALL V& cell(const Instruction& in) const {
    return frame[in.per_row ? cells[in.index] : in.index];
  }
  [[nodiscard]] SUPERLIN_SMALL const V& operand(const Instruction& in, int k) const {
    return slots[in.operands[k]];
  }

  void execute(const Instruction* code, std::size_t size) const {
    using namespace core;
    for (const Instruction* in = code; in != code + size; ++in) {
      if (in->op == Op::accumulate) {
        const V a = operand(*in, 0), b = in->operands[1] < 0 ? V(1) : operand(*in, 1);
        cell(*in) = in->negate ? neg_mul_add(a, b, cell(*in)) : mul_add(a, b, cell(*in));
      } else if (in->op == Op::store) {
        const_cast<V*>(point)[in->index] = operand(*in, 0);
      } else {
        slots[in->result] = compute(*in);
      }
    }
  }

  [[nodiscard]] SUPERLIN_SMALL V compute(const Instruction& in) const {
    using namespace core;
    const auto a = [&] { return operand(in, 0); };
    const auto b = [&] { return operand(in, 1); };
    const auto c = [&] { return operand(in, 2); };
    switch (in.op) {
      case Op::constant:
        return in.constant;
      case Op::variable:
        return cell(in);
      case Op::row_constant:
        return constants[in.index];
      case Op::column:
        return point[in.index];
      case Op::add:
        return a() + b();
      case Op::sub:
        return a() - b();
      case Op::mul:
        return a() * b();
      case Op::div:
        return a() / b();
      case Op::neg:
        return -a();
      case Op::square:
        return a() * a();
      case Op::abs:
        return magnitude(a());
      case Op::sqrt:
        return root(a());
      case Op::strong_mul:
        return select(a() == 0 || b() == 0, 0, a() * b());
      case Op::less:
        return select(a() < b(), 1, 0);
      case Op::less_equal:
        return select(a() <= b(), 1, 0);
      case Op::equal:
        return select(a() == b(), 1, 0);
      case Op::select:
        return select(a() == 0, c(), b());
      case Op::mul_add:
        return mul_add(a(), b(), c());
      case Op::mul_sub:
        return mul_add(a(), b(), -c());
      case Op::neg_mul_add:
        return neg_mul_add(a(), b(), c());
      case Op::at_most:
        return lesser(a(), b());
      case Op::at_least:
        return greater(a(), b());
      case Op::scale:
        return Math::scale(a(), b());
      default: {
        V result;
        const V& second = operand(in, in.operands[1] < 0 ? 0 : 1);
        Math::library_call(in.op)(reinterpret_cast<double*>(&result),
                                  reinterpret_cast<const double*>(&operand(in, 0)),
                                  reinterpret_cast<const double*>(&second));
        return result;
      }
    }
  }
};

}  // namespace superlin::detail
