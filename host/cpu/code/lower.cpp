#include "cpu/code/lower.hpp"

#include <map>
#include <numbers>

namespace superlin::detail {
namespace {

// (e^r - 1 - r) / r^2 for |r| <= ln(2) / 2, highest power first: Taylor's series, economised by
// Chebyshev polynomials, and then the two terms that make it e^r. Horner's rule serves: a shorter
// chain of dependent operations is no faster.
constexpr double kSeries[] = {0x1.af4de76a90952p-26,
                              0x1.289184013c6bbp-22,
                              0x1.71de023288d0bp-19,
                              0x1.a019b90e3c799p-16,
                              0x1.a01a01abe7b65p-13,
                              0x1.6c16c1788b9a4p-10,
                              0x1.11111111100dcp-7,
                              0x1.5555555553d63p-5,
                              0x1.5555555555557p-3,
                              0x1.0000000000001p-1,
                              1,
                              1};
constexpr double kFloatSeries[] = {
    0x1.6d10fcp-10, 0x1.120b62p-7, 0x1.55551ap-5, 0x1.5554dep-3, 0.5, 1, 1};

struct Exponential {
  std::span<const double> series;
  double low, high, ln2_high, ln2_low;
  /// Adding this rounds to a whole number.
  double rounder;
};
constexpr Exponential kInDouble{kSeries, -746, 710, 0x1.62e42feep-1, 0x1.a39ef35793c76p-33,
                                0x1.8p52},
    kInFloat{kFloatSeries, -104, 89, 0x1.62e4p-1, 0x1.7f7d1cp-20, 0x1.8p23};

class Expander {
 public:
  /// Slots from `first_free` on are this loop's to use.
  Expander(int first_free, const Exponential& exp)
      : exp_(exp), r_(first_free), k_(r_ + 1), sum_(r_ + 2), next_(r_ + 3) {}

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

  // e^x = 2^k e^r. Past the clamps the result is 0 or infinite anyway, and NaN passes them.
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
      emit(Op::at_most, r_, constant(exp_.high), instruction.operands[0]);
      emit(Op::at_least, r_, constant(exp_.low), r_);
      emit(Op::mul_add, k_, r_, constant(std::numbers::log2e), constant(exp_.rounder));
      emit(Op::sub, k_, k_, constant(exp_.rounder));
      emit(Op::neg_mul_add, r_, k_, constant(exp_.ln2_high), r_);
      emit(Op::neg_mul_add, r_, k_, constant(exp_.ln2_low), r_);
      for (std::size_t i = 1; i < exp_.series.size(); ++i)
        emit(Op::mul_add, sum_, i == 1 ? constant(exp_.series[0]) : sum_, r_,
             constant(exp_.series[i]));
      emit(Op::scale, instruction.result, sum_, k_);
    }
    return out;
  }

  const Exponential& exp_;
  int r_, k_, sum_, next_;
  std::map<double, int> constants_;
};

}  // namespace

Program expand_exponentials(Program program) {
  const int first_free = program.slots;
  for (Loop& loop : program.loops)
    program.slots = std::max(program.slots,
                             Expander(first_free, program.single ? kInFloat : kInDouble).run(loop));
  return program;
}

}  // namespace superlin::detail
