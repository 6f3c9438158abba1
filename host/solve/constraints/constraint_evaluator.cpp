#include "solve/constraints/constraint_evaluator.hpp"

#include <cmath>

#include "base/parallel.hpp"
#include "engine/dispatch/evaluator.hpp"

namespace superlin::detail {

ConstraintEvaluator::ConstraintEvaluator(const Batch& batch) : batch_(batch) {
  const Function& function = *batch.function;
  readings_ = function.programs.get<Readings>("constraints", [&] {
    std::vector<NodeId> gaps;
    Readings dense;
    for (const Constraint& constraint : function.constraints) {
      for (int i = 0; i < batch.spec.n && function.callback; ++i)
        dense.slopes.push_back({static_cast<int>(gaps.size()), i});
      gaps.push_back(constraint.gap);
    }
    return std::make_shared<Readings>(function.callback ? dense
                                                        : compile_readings(function, gaps, true));
  });
}

void ConstraintEvaluator::call(std::span<const double> x, Measurement& found) const {
  const Callback& callback = *batch_.callback;
  std::ranges::fill(found.gradient, 0);
  std::ranges::fill(found.slopes, 0);
  found.value = callback.evaluate(x, found.gradient);
  found.magnitude = std::abs(found.value);
  for (std::size_t k = 0; k < found.gaps.size(); ++k) {
    found.gaps[k] = callback.constraints[k].evaluate(x, {&found.slopes[k * x.size()], x.size()});
    found.sizes[k] = std::abs(found.gaps[k]);
  }
}

void ConstraintEvaluator::add_slopes_to_sizes(const double* x, Measurement& found) const {
  for (std::size_t s = 0; s < found.slopes.size(); ++s) {
    const auto [of, by] = slopes()[s];
    const double change = std::abs(x[by] * found.slopes[s]);
    if (std::isfinite(change)) found.sizes[of] += change;
  }
}

void ConstraintEvaluator::measure(
    const SubBatch& sub_batch, std::size_t threads,
    const std::function<void(std::size_t, const Measurement&)>& visit) const {
  const std::size_t n = batch_.spec.n, count = batch_.function->constraints.size();
  const auto row_of = [&](std::size_t k) { return sub_batch.rows[k]; };
  const auto x_of = [&](std::size_t k) { return &sub_batch.x[k * n]; };
  in_parallel(sub_batch.size(), threads, 1000, [&](std::size_t first, std::size_t end) {
    Measurement found;
    found.gradient = found.curvatures = std::vector<double>(n);
    found.gaps = found.sizes = found.constant_sizes = std::vector<double>(count);
    found.slopes.resize(slopes().size());
    for (; first < end && batch_.callback != nullptr; ++first) {
      call({x_of(first), n}, found);
      add_slopes_to_sizes(x_of(first), found);
      visit(first, found);
    }
    if (first == end) return;
    Evaluator own(batch_, batch_.prepared, end - first),
        constraints(batch_, readings_->prepared, end - first);
    const Frame& frame = own.frame();
    const bool has_hessian = batch_.recipe.curvature != Curvature::none;
    for (; first < end; first += own.lanes()) {
      const std::size_t last = std::min(end, first + own.lanes());
      constraints.for_each(first, last, row_of, x_of, [](std::size_t, auto) {});
      own.for_each(first, last, row_of, x_of, [&](std::size_t k, auto cells) {
        found.value = cells[frame.value()];
        found.magnitude = cells[frame.magnitude()];
        for (int i = 0; i < batch_.spec.n; ++i) {
          found.gradient[i] = cells[frame.gradient() + i];
          found.curvatures[i] =
              has_hessian ? cells[frame.hessian() + batch_.spec.offset(i) + i] : 0;
        }
        const auto read = constraints.cells(k - first) + constraints.frame().extra();
        for (std::size_t j = 0; j < count; ++j) found.gaps[j] = read[j];
        for (std::size_t j = 0; j < found.slopes.size(); ++j) found.slopes[j] = read[count + j];
        for (std::size_t j = 0, at = count + found.slopes.size(); j < count; ++j, at += 2) {
          found.sizes[j] = read[at];
          found.constant_sizes[j] = read[at + 1];
        }
        add_slopes_to_sizes(x_of(k), found);
        visit(k, found);
      });
    }
  });
}

}  // namespace superlin::detail
