#include "passes/constraints/lagrangian.hpp"

#include <algorithm>
#include <numeric>

#include "passes/constraints/multipliers.hpp"
#include "passes/constraints/penalty.hpp"

namespace superlin::detail {
namespace {

constexpr int kMostRounds = 80;
constexpr double kFeasibility = 1e-9;

/// Early rounds are cut short, as their multipliers are wrong anyway.
std::size_t iterations_in(int round) { return round < 5 ? 30 : round < 8 ? 150 : 1000; }

class Lagrangian {
 public:
  Lagrangian(Waves& waves, Wave& wave, std::vector<double>* trace)
      : waves_(waves),
        batch_(waves.batch()),
        wave_(wave),
        trace_(trace),
        n_(batch_.spec.n),
        count_(batch_.function->constraints.size()),
        function_(penalised(*batch_.function)),
        meter_(batch_),
        solver_(waves.solver()),
        set_{batch_.function->constraints, meter_.slopes(), kFeasibility, batch_.spec.fit},
        states_(wave.size()) {
    // The rounds must place x more closely than the constraints are to be met.
    if (!batch_.spec.fit) set_.tolerance = std::clamp(batch_.spec.tolerance, 1e-12, 1e-8);
    solver_.tolerance = batch_.spec.fit && !batch_.function->model_callback
                            ? 0
                            : batch_.spec.tolerance / (batch_.function->calls_back() ? 10 : 1000);
  }

  void run() {
    begin();
    for (int round = 0; !open_.empty() && waves_.go_on(); ++round) {
      Wave inner = next_round();
      solver_.max_iterations = std::min(iterations_in(round), waves_.solver().max_iterations);
      waves_.solve(inner, *function_, solver_);
      wave_.work += inner.work;
      meter_.measure(inner, waves_.threads(), [&](std::size_t k, const Measurement& found) {
        if (inner.status[k] != Status::cancelled) take(inner, k, found, round);
      });
      for (const std::size_t k : open_) trace(k);
      std::erase_if(open_, [&](std::size_t k) { return wave_.status[k] != Status::cancelled; });
    }
  }

 private:
  std::span<double> x(std::size_t k) { return {&wave_.x[k * n_], n_}; }
  [[nodiscard]] const double* side(const Rows& all, const std::vector<double>& own,
                                   std::size_t k) const {
    return own.empty() ? all[wave_.rows[k]] : &own[k * n_];
  }

  std::vector<double> lengths(std::size_t k) {
    std::vector<double> found(n_);
    for (std::size_t i = 0; i < n_; ++i) {
      const auto [low, high] = batch_.starts.box.range(wave_.rows[k], static_cast<int>(i));
      const double size = std::abs(x(k)[i]);
      found[i] = !batch_.spec.fit && std::isnormal(high - low) ? high - low
                 : std::isnormal(size)                         ? size
                                                               : 1;
    }
    return found;
  }

  void begin() {
    wave_.clear_results(n_);
    wave_.violation.assign(wave_.size(), std::nan(""));
    wave_.multipliers.assign(wave_.size() * count_, 0);
    wave_.is_feasible.assign(wave_.size(), 0);
    for (std::size_t k = 0; k < wave_.size(); ++k) {
      for (std::size_t i = 0; i < n_; ++i)
        x(k)[i] = core::clamped(x(k)[i], side(batch_.lower, wave_.lower, k)[i],
                                side(batch_.upper, wave_.upper, k)[i]);
    }
    meter_.measure(wave_, waves_.threads(), [&](std::size_t k, const Measurement& found) {
      wave_.violation[k] = states_[k].emplace(set_, x(k), lengths(k), found).violation;
      wave_.value[k] = found.value;
    });
    open_.resize(wave_.size());
    std::iota(open_.begin(), open_.end(), 0);
    for (const std::size_t k : open_) trace(k);
  }

  Wave next_round() {
    Wave inner;
    const std::size_t own = batch_.function->constants, width = function_->constants;
    inner.constants.resize(open_.size() * width);
    for (const std::size_t k : open_) {
      double* constants = &inner.constants[inner.size() * width];
      states_[k]->write_constants(std::copy_n(batch_.constants[wave_.rows[k]], own, constants));
      inner.add(wave_.rows[k], x(k));
      if (wave_.lower.empty()) continue;
      inner.lower.insert(inner.lower.end(), &wave_.lower[k * n_], &wave_.lower[k * n_] + n_);
      inner.upper.insert(inner.upper.end(), &wave_.upper[k * n_], &wave_.upper[k * n_] + n_);
    }
    return inner;
  }

  void take(const Wave& inner, std::size_t index, const Measurement& found, int round) {
    const std::size_t k = open_[index];
    const Status status = inner.status[index];
    Multipliers& state = *states_[k];
    std::optional<Status> end;
    if (status == Status::non_finite || status == Status::too_few_points) {
      end = status;
    } else if (state.has_escaped(status, found)) {
      end = state.retreat();
    } else {
      std::copy_n(&inner.x[index * n_], n_, x(k).begin());
      end = state.update(status, x(k), found);
      wave_.value[k] = found.value;
      wave_.gradient_norm[k] = inner.gradient_norm[index];
      wave_.kink[k] = inner.kink[index];
      wave_.violation[k] = state.violation;
      wave_.is_feasible[k] = state.is_feasible ? 1 : 0;
      wave_.iterations[k] += inner.iterations[index];
    }
    if (!end && (round + 1 == kMostRounds || wave_.iterations[k] >= waves_.solver().max_iterations))
      end = Status::max_iterations;
    if (!end) return;
    wave_.status[k] = *end;
    // What the constraints may be missed by shows in f, and in x.
    wave_.value_radius[k] = inner.value_radius[index];
    for (std::size_t j = 0; j < count_; ++j) {
      const Multipliers::Term& term = state.terms[j];
      wave_.multipliers[k * count_ + j] = term.multiplier;
      wave_.value_radius[k] += 10 * std::abs(term.multiplier) * set_.tolerance * term.size;
    }
    const std::vector<double> length = lengths(k);
    for (std::size_t i = 0; i < n_; ++i)
      wave_.radius[k * n_ + i] =
          inner.radius[index * n_ + i] +
          1e3 * set_.tolerance * (std::abs(x(k)[i]) + std::min(length[i], 1.0));
  }

  void trace(std::size_t k) {
    if (trace_ == nullptr || wave_.rows[k] >= batch_.traced) return;
    trace_->insert(trace_->end(),
                   {static_cast<double>(wave_.rows[k]), static_cast<double>(wave_.iterations[k]),
                    wave_.value[k], wave_.gradient_norm[k], std::nan(""), std::nan("")});
    trace_->insert(trace_->end(), x(k).begin(), x(k).end());
  }

  Waves& waves_;
  const Batch& batch_;
  Wave& wave_;
  std::vector<double>* trace_;
  std::size_t n_, count_;
  std::shared_ptr<const Function> function_;
  Meter meter_;
  Solver solver_;
  ConstraintSet set_;
  std::vector<std::optional<Multipliers>> states_;
  std::vector<std::size_t> open_;
};

}  // namespace

void solve_constrained(Waves& waves, Wave& wave, std::vector<double>* trace) {
  if (waves.batch().function->constraints.empty()) return waves.solve(wave);
  Lagrangian(waves, wave, trace).run();
}

}  // namespace superlin::detail
