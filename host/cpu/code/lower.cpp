#include "cpu/code/lower.hpp"

#include <map>
#include <numbers>

#include "cpu/math/exponential.hpp"

namespace superlin::detail {
namespace {

template <class Exponential>
class Expander {
 public:
  /// Slots from `first_free` on are this loop's to use.
  explicit Expander(int first_free) : r_(first_free), k_(r_ + 1), sum_(r_ + 2), next_(r_ + 3) {}

  int run(Loop& loop) {
    std::vector<Instruction> prologue = expand(loop.prologue);
    loop.body = expand(loop.body);
    loop.prologue.clear();
    for (const auto& [value, slot] : constants_)
      loop.prologue.push_back({.op = Op::constant, .result = slot, .constant = value});
    loop.prologue.insert(loop.prologue.end(), prologue.begin(), prologue.end());
    return next_;
  }

 private:
  int constant(double value) {
    const auto [found, is_new] = constants_.try_emplace(value, next_);
    next_ += is_new;
    return found->second;
  }

  // NaN passes the clamps.
  std::vector<Instruction> expand(const std::vector<Instruction>& code) {
    std::vector<Instruction> out;
    const auto emit = [&](Op op, int result, int a, int b, int c = -1) {
      out.push_back({.op = op, .result = result, .operands = {a, b, c}});
    };
    for (const Instruction& instruction : code) {
      if (instruction.op != Op::exp) {
        out.push_back(instruction);
        continue;
      }
      emit(Op::at_most, r_, constant(Exponential::high), instruction.operands[0]);
      emit(Op::at_least, r_, constant(Exponential::low), r_);
      emit(Op::mul_add, k_, r_, constant(std::numbers::log2e), constant(Exponential::rounder));
      emit(Op::sub, k_, k_, constant(Exponential::rounder));
      emit(Op::neg_mul_add, r_, k_, constant(Exponential::ln2_high), r_);
      emit(Op::neg_mul_add, r_, k_, constant(Exponential::ln2_low), r_);
      for (std::size_t i = 1; i < std::size(Exponential::series); ++i)
        emit(Op::mul_add, sum_, i == 1 ? constant(Exponential::series[0]) : sum_, r_,
             constant(Exponential::series[i]));
      emit(Op::scale, instruction.result, sum_, k_);
    }
    return out;
  }

  int r_, k_, sum_, next_;
  std::map<double, int> constants_;
};

}  // namespace

Program expand_exponentials(Program program, bool in_float) {
  const int first_free = program.slots;
  for (Loop& loop : program.loops)
    program.slots =
        std::max(program.slots, in_float ? Expander<ExponentialOf<float>>(first_free).run(loop)
                                         : Expander<ExponentialOf<double>>(first_free).run(loop));
  return program;
}

}  // namespace superlin::detail
