#include "passes/wave.hpp"

#include <algorithm>
#include <cmath>
#include <mutex>

#include "cpu/code/lane_evaluator.hpp"
#include "run/choice.hpp"
#include "run/plan.hpp"

namespace superlin::detail {
namespace {

/// The wave's problems as a batch of their own, which keeps the copies that this needs.
class WaveRun final : public Client {
 public:
  WaveRun(const Batch& base, Wave& wave, const Function& function, const Solver& solver)
      : wave_(wave), n_(base.spec.n), starts_(wave.x), logarithmic_(n_) {
    batch.lower = rows_of(base.lower, n_, wave.lower);
    batch.upper = rows_of(base.upper, n_, wave.upper);
    batch.constants = rows_of(base.constants, function.constants, wave.constants);
    batch.starts.n = base.spec.n;
    batch.starts.given = {starts_.data(), n_};
    batch.starts.any_complete = true;
    batch.starts.box = {batch.lower, batch.upper, batch.lower.data, batch.upper.data,
                        logarithmic_.data()};
    batch.problems = wave.size();
    batch.wanted = {.starts = true, .by_value = true};
    if (base.spec.fit) gather_observations(base);
    plan_batch(function, solver, base.recipe, base.spec.bounded || !wave.lower.empty(), batch);
  }

  void collect(Block& block) override {
    const Results& results = block.results;
    Work work;
    for (std::size_t index = 0; index < block.count; ++index) {
      if (results.status[index] == Status::cancelled) continue;
      const std::size_t k = block.first + index;
      wave_.status[k] = results.status[index];
      wave_.value[k] = results.value[index];
      wave_.gradient_norm[k] = results.gradient_norm[index];
      wave_.value_radius[k] = results.value_radius[index];
      wave_.iterations[k] = results.iterations[index];
      wave_.kink[k] = results.on_kink[index];
      std::ranges::copy(results.x(index), &wave_.x[k * n_]);
      if (!batch.spec.fit) std::copy_n(results.after_x(index), n_, &wave_.radius[k * n_]);
      if (batch.spec.fit && results.observations[index] == 0)
        wave_.status[k] = Status::too_few_points;
      work += {results.iterations[index], static_cast<std::size_t>(results.gradients[index]),
               results.hessians[index], results.factorisations[index]};
    }
    const std::scoped_lock lock(mutex_);
    wave_.work += work;
  }

  // A device keeps radii only for the minima that it has told apart, so these are typical ones.
  void collect(const Harvest& harvest) override {
    const bool fit = batch.spec.fit;
    for (std::size_t index = 0; index < harvest.count; ++index) {
      const std::size_t k = harvest.first + index;
      wave_.status[k] =
          static_cast<Status>(fit ? harvest.fits.status[index] : harvest.starts.status[index]);
      wave_.value[k] = fit ? harvest.fits.rss[index] / 2 : harvest.starts.value[index];
      wave_.gradient_norm[k] = fit ? 0 : harvest.starts.gradient_norm[index];
      wave_.iterations[k] = fit ? harvest.fits.iterations[index] : harvest.starts.iterations[index];
      wave_.value_radius[k] = 1e-11 * std::abs(wave_.value[k]) + 1e-14;
      if (wave_.status[k] == Status::singular) wave_.status[k] = Status::converged;
      const double* x = (fit ? harvest.fits.parameters : harvest.starts.x) + index * n_;
      for (std::size_t i = 0; i < n_ && !std::isnan(x[0]); ++i) {
        wave_.x[k * n_ + i] = x[i];
        wave_.radius[k * n_ + i] = 1e-6 * std::abs(x[i]) + 1e-8 * std::abs(starts_[k * n_ + i]);
      }
    }
    const core::Totals& totals = harvest.totals;
    wave_.work += {totals.iterations, totals.gradients, totals.hessians, totals.factorisations};
  }

  /// A device hands back a fit's rss, which is its cost only under squares.
  void measure_costs() {
    LaneEvaluator evaluator(batch, batch.prepared, wave_.size());
    evaluator.for_each(
        0, wave_.size(), std::identity(), [&](std::size_t k) { return &wave_.x[k * n_]; },
        [&](std::size_t k, auto cells) { wave_.value[k] = cells[evaluator.frame().value()]; });
  }

  Batch batch;

 private:
  Rows rows_of(const Rows& all, std::size_t width, const std::vector<double>& own) {
    if (!own.empty()) return {own.data(), own.size() > width ? width : 0};
    if (all.stride == 0) return all;
    std::vector<double>& copy = copies_.emplace_back();
    for (const std::size_t row : wave_.rows) copy.insert(copy.end(), all[row], all[row] + width);
    return {copy.data(), width};
  }

  void gather_observations(const Batch& base) {
    const Observations& all = base.observations;
    Observations& own = batch.observations = all;
    own.numbers = wave_.rows.data();
    batch.most_observations = base.most_observations;
    const bool is_run = std::ranges::adjacent_find(wave_.rows, [](std::size_t a, std::size_t b) {
                          return b != a + 1;
                        }) == wave_.rows.end();
    offsets_ = {0};
    for (const std::size_t row : wave_.rows) offsets_.push_back(offsets_.back() + all.size(row));
    if (all.offsets != nullptr) own.offsets = offsets_.data();
    const auto gather = [&](core::Column& column) {
      if (column.data == nullptr || column.shared) return;
      if (is_run) {
        column.data = all.values(column, wave_.rows[0]);
        return;
      }
      std::vector<double>& copy = copies_.emplace_back();
      copy.reserve(offsets_.back() + 1);
      for (const std::size_t row : wave_.rows)
        copy.insert(copy.end(), all.values(column, row), all.values(column, row) + all.size(row));
      column.data = copy.data();
    };
    std::ranges::for_each(own.columns, gather);
    gather(own.sigma);
  }

  Wave& wave_;
  std::size_t n_;
  std::vector<double> starts_;
  std::vector<char> logarithmic_;
  std::vector<std::vector<double>> copies_;
  std::vector<std::size_t> offsets_;
  std::mutex mutex_;
};

}  // namespace

Work& operator+=(Work& total, const Work& more) {
  total.iterations += more.iterations;
  total.gradients += more.gradients;
  total.hessians += more.hessians;
  total.factorisations += more.factorisations;
  return total;
}

void Wave::add(std::size_t row, std::span<const double> start) {
  rows.push_back(row);
  x.insert(x.end(), start.begin(), start.end());
}

void Wave::clear_results(std::size_t n) {
  status.assign(size(), Status::cancelled);
  value.assign(size(), std::nan(""));
  gradient_norm = value;
  value_radius.assign(size(), 0);
  radius.assign(size() * n, 0);
  iterations.assign(size(), 0);
  kink.assign(size(), 0);
  work = {};
}

Waves::Waves(const Batch& batch, const Solver& solver, const Context& context)
    : batch_(batch), solver_(solver), context_(context.alone()) {
  batch.mirrors.bring_all();
}

std::size_t Waves::threads() const { return thread_count(batch_, solver_, context_, SIZE_MAX); }

bool Waves::go_on() {
  const double now = age_.seconds();
  is_out_of_time = is_out_of_time || (time_limit && now >= *time_limit);
  if (solver_.progress && !is_cancelled && now >= next_report_) {
    is_cancelled = !solver_.progress(done, total);
    next_report_ = now + 0.05;
  }
  return !is_cancelled && !is_out_of_time;
}

void Waves::solve(Wave& wave, const Function& function, Solver solver) {
  wave.clear_results(batch_.spec.n);
  if (wave.size() == 0 || !go_on()) return;
  solver.progress = [this](std::size_t, std::size_t) { return go_on(); };
  WaveRun run(batch_, wave, function, solver);
  const Outcome own = drive(run.batch, run, 0, wave.size(), solver, context_);
  if (own.device != Device::cuda) return;
  outcome = own;
  is_cancelled = is_cancelled || !own.device_error.empty();
  if (batch_.spec.fit && batch_.recipe.loss != Loss::squares) run.measure_costs();
}

}  // namespace superlin::detail
