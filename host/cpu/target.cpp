#include "cpu/target.hpp"

#include <cmath>

#include "cpu/select.hpp"

namespace superlin::detail {

LaneTarget::LaneTarget(const Batch& batch, const std::shared_ptr<const Prepared>& gaps)
    : batch_(batch),
      evaluator_(batch, value_program(batch), kernels_for(batch, core::kChains)),
      cells_(core::chain_cells(batch.spec.n) * evaluator_.lanes()) {
  if (gaps) gaps_ = std::make_unique<LaneEvaluator>(batch, gaps, evaluator_.kernels());
}

std::size_t LaneTarget::load(std::size_t fit) {
  for (std::size_t lane = 0; lane < evaluator_.lanes() && fit_ != fit; ++lane)
    evaluator_.load(lane, fit);
  fit_ = fit;
  return evaluator_.usable(0);
}

const double* LaneTarget::costs(const double* x) {
  const std::size_t lanes = evaluator_.lanes();
  for (LaneEvaluator* evaluator : {&evaluator_, gaps_.get()}) {
    if (evaluator == nullptr) continue;
    std::copy_n(x, batch_.spec.n * lanes, evaluator->cells(0).data);
    evaluator->run();
  }
  double* values = &evaluator_.cells(0)[evaluator_.frame().value()];
  const std::vector<Constraint>& constraints = batch_.function->constraints;
  for (std::size_t j = 0; j < constraints.size(); ++j) {
    for (std::size_t lane = 0; lane < lanes; ++lane) {
      if (!is_slack(constraints[j].relation, (gaps_->cells(lane) + gaps_->frame().extra())[j]))
        values[lane] = std::nan("");
    }
  }
  return values;
}

void LaneTarget::log_densities(const core::Posterior& posterior, std::span<const double> x,
                               std::span<double> densities) {
  const std::size_t n = posterior.n, lanes = evaluator_.lanes();
  for (std::size_t first = 0; first < densities.size(); first += lanes) {
    const std::size_t count = std::min(lanes, densities.size() - first);
    for (std::size_t at = 0; at < n * lanes; ++at)
      cells_.data()[at] = x[(first + std::min(at % lanes, count - 1)) * n + at / lanes];
    const double* values = costs(cells_.data());
    for (std::size_t lane = 0; lane < count; ++lane) {
      const double* own = &x[(first + lane) * n];
      const bool is_inside = std::all_of(
          posterior.free, posterior.free + posterior.size,
          [&](int i) { return own[i] >= posterior.lower[i] && own[i] <= posterior.upper[i]; });
      densities[first + lane] =
          is_inside ? posterior.log_density<core::ScalarMath>(values[lane], own) : -HUGE_VAL;
    }
  }
}

void LaneTarget::run(const core::ChainOrder& order) {
  const Kernels& kernels = evaluator_.kernels();
  for (int chain = 0; chain < core::kChains; chain += kernels.width)
    kernels.run_chains(order, chain, cells_.data(), *this);
}

}  // namespace superlin::detail
