#include "cpu/code/plain_products.hpp"

#include <Eigen/Core>
#include <cmath>
#include <utility>

namespace superlin::detail {
namespace {

/// Whether a NaN in this operand gives NaN if it counts at all, and -0 gives what 0 does.
bool passes_on(Op op, int operand) {
  switch (op) {
    case Op::add:
    case Op::sub:
    case Op::mul:
    case Op::neg:
    case Op::abs:
    case Op::square:
    case Op::mul_add:
    case Op::mul_sub:
    case Op::neg_mul_add:
    case Op::accumulate:
      return true;
    case Op::div:
      return operand == 0;
    case Op::select:
      return operand > 0;
    default:
      return false;
  }
}

/// Changes the products whose NaN would reach a sum. Returns whether there were any.
bool use_plain_products(Loop& loop, int slots) {
  std::vector<char> must_be_exact(slots);
  bool has_changed = false;
  for (std::vector<Instruction>* part : {&loop.body, &loop.prologue}) {
    for (auto in = part->rbegin(); in != part->rend(); ++in) {
      const bool is_exact = in->result >= 0 && std::exchange(must_be_exact[in->result], 0) != 0;
      if (in->op == Op::strong_mul && !is_exact) in->op = Op::mul, has_changed = true;
      for (int k = 0; k < 3; ++k) {
        if (in->operands[k] >= 0 && (is_exact || !passes_on(in->op, k)))
          must_be_exact[in->operands[k]] = 1;
      }
    }
  }
  return has_changed;
}

/// Infinities of both signs count too, which only costs a second run.
template <class Real>
bool has_nan(const double* numbers, std::size_t doubles) {
  using Array = Eigen::Array<Real, Eigen::Dynamic, 1>;
  const auto count = static_cast<Eigen::Index>(doubles * sizeof(double) / sizeof(Real));
  return std::isnan(Eigen::Map<const Array>(reinterpret_cast<const Real*>(numbers), count).sum());
}

}  // namespace

PlainFirstEvaluator::PlainFirstEvaluator(Program program, const Kernels& kernels)
    : program_(program), kernels_(kernels) {
  bool has_changed = false;
  for (Loop& loop : program.loops) has_changed |= use_plain_products(loop, program.slots);
  if (has_changed) plain_ = std::make_unique<Code>(program, kernels);
}

bool PlainFirstEvaluator::has_nan_sum(const double* frame) const {
  const double* sums = frame + program_.frame.value() * kernels_.stride();
  const std::size_t size = program_.outputs * kernels_.stride();
  return kernels_.is_single ? has_nan<float>(sums, size) : has_nan<double>(sums, size);
}

void PlainFirstEvaluator::run(double* frame, const double* points, std::size_t rows) {
  if (plain_) {
    plain_->evaluator.run({frame, plain_->slots.data(), points, rows});
    const bool has_served = !has_nan_sum(frame);
    savings_ += has_served ? 1 : -10;
    if (has_served) return;
    if (savings_ < 0) plain_.reset();
  }
  if (!as_written_) as_written_ = std::make_unique<Code>(program_, kernels_);
  as_written_->evaluator.run({frame, as_written_->slots.data(), points, rows});
}

}  // namespace superlin::detail
