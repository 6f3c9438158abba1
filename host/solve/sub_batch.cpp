#include "solve/sub_batch.hpp"
#include "solve/recovery.hpp"

#include <algorithm>
#include <cmath>
#include <mutex>
#include <utility>

#include "base/parallel.hpp"
#include "engine/dispatch/choice.hpp"
#include "engine/dispatch/evaluator.hpp"
#include "engine/dispatch/failure.hpp"
#include "engine/dispatch/plan.hpp"
#include "engine/selection.hpp"

namespace superlin::detail {
namespace {

/// Typical radii of a result: of f, as a share and at least; of x, as shares of it and of its
/// start.
constexpr double kValueShare = 1e-11, kLeastValueRadius = 1e-14, kPointShare = 1e-6,
                 kStartShare = 1e-8;

/// The sub-batch's problems as a batch of their own, which keeps the copies that this needs.
class SubBatchRun final : public Client {
 public:
  SubBatchRun(const Batch& base, SubBatch& sub_batch, const Function& function,
              const Solver& solver)
      : sub_batch_(sub_batch), n_(base.spec.n), starts_(sub_batch.x), logarithmic_(n_) {
    batch.lower = rows_of(base.lower, n_, sub_batch.lower);
    batch.upper = rows_of(base.upper, n_, sub_batch.upper);
    batch.constants = rows_of(base.constants, function.constants, sub_batch.constants);
    batch.starts.n = base.spec.n;
    batch.starts.given = {starts_.data(), n_};
    batch.starts.any_complete = true;
    batch.starts.box = {batch.lower, batch.upper, batch.lower.data, batch.upper.data,
                        logarithmic_.data()};
    batch.problems = sub_batch.size();
    batch.mu = base.mu;
    batch.wanted = {.starts = true, .by_value = true, .errors = false};
    if (base.spec.fit) batch.observations = selection_.of(base.observations);
    batch.most_observations = base.most_observations;
    plan_batch(function, solver, base.recipe, base.spec.bounded || !sub_batch.lower.empty(), batch);
  }

  void collect(Block& block) override {
    const Results& results = block.results;
    Work work;
    for (std::size_t index = 0; index < block.count; ++index) {
      if (results.status[index] == Status::cancelled) continue;
      const std::size_t k = block.first + index;
      sub_batch_.copy_verdict(k, results, index);
      std::ranges::copy(results.x(index), &sub_batch_.x[k * n_]);
      if (!batch.spec.fit) std::copy_n(results.after_x(index), n_, &sub_batch_.radius[k * n_]);
      if (batch.spec.fit && results.observations[index] == 0)
        sub_batch_.status[k] = Status::too_few_points;
      work += {results.iterations[index], static_cast<std::size_t>(results.gradients[index]),
               results.hessians[index], results.factorisations[index]};
    }
    const std::scoped_lock lock(mutex_);
    sub_batch_.work += work;
    for (std::size_t index = 0; index < block.count && sub_batch_.on_end; ++index) {
      if (results.status[index] != Status::cancelled) sub_batch_.on_end(block.first + index);
    }
  }

  // A device keeps radii only for the minima that it has told apart, so these are typical ones.
  void collect(const ReducedResults& reduced) override {
    const bool fit = batch.spec.fit;
    const std::size_t fits = fit ? reduced.count : 0;
    std::vector<unsigned char> status(fits);
    std::vector<double> parameters(fits * n_), rss(fits);
    std::vector<unsigned> iterations(fits);
    if (fit)
      reduced.unpack_fits(n_,
                          {.status = status.data(),
                           .parameters = parameters.data(),
                           .rss = rss.data(),
                           .iterations = iterations.data()},
                          0);
    for (std::size_t index = 0; index < reduced.count; ++index) {
      const std::size_t k = reduced.first + index;
      sub_batch_.status[k] =
          static_cast<Status>(fit ? status[index] : reduced.starts.status[index]);
      sub_batch_.value[k] = fit ? rss[index] / 2 : reduced.starts.value[index];
      sub_batch_.gradient_norm[k] = fit ? 0 : reduced.starts.gradient_norm[index];
      sub_batch_.iterations[k] = fit ? iterations[index] : reduced.starts.iterations[index];
      sub_batch_.value_radius[k] = kValueShare * std::abs(sub_batch_.value[k]) + kLeastValueRadius;
      // A device counts evaluations only in total.
      sub_batch_.gradients[k] = sub_batch_.iterations[k] + 1;
      const double* x = (fit ? parameters.data() : reduced.starts.x) + index * n_;
      for (std::size_t i = 0; i < n_ && !std::isnan(x[0]); ++i) {
        sub_batch_.x[k * n_ + i] = x[i];
        sub_batch_.radius[k * n_ + i] =
            kPointShare * std::abs(x[i]) + kStartShare * std::abs(starts_[k * n_ + i]);
      }
    }
    const core::Totals& totals = reduced.totals;
    const std::scoped_lock lock(mutex_);
    sub_batch_.work +=
        {totals.iterations, totals.gradients, totals.hessians, totals.factorisations};
  }

  /// A device hands back a fit's rss, which is its cost only under squares.
  void measure_costs(std::size_t threads) {
    constexpr std::size_t kFitsForAThread = 512;
    in_parallel(
        sub_batch_.size(), threads, kFitsForAThread, [&](std::size_t first, std::size_t end) {
          Evaluator evaluator(batch, batch.prepared, end - first);
          evaluator.for_each(
              first, end, std::identity(), [&](std::size_t k) { return &sub_batch_.x[k * n_]; },
              [&](std::size_t k, auto cells) {
                sub_batch_.value[k] = cells[evaluator.frame().value()];
              });
        });
  }

  Batch batch;

 private:
  Rows rows_of(const Rows& all, std::size_t width, const std::vector<double>& own) {
    if (!own.empty()) return {own.data(), own.size() > width ? width : 0};
    return selection_.of(all, width);
  }

  SubBatch& sub_batch_;
  std::size_t n_;
  std::vector<double> starts_;
  std::vector<char> logarithmic_;
  Selection selection_{sub_batch_.rows};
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

void SubBatch::add(std::size_t row, std::span<const double> start) {
  rows.push_back(row);
  x.insert(x.end(), start.begin(), start.end());
}

std::span<double> SubBatch::add_with_bounds(const Batch& batch, std::size_t row,
                                            std::span<const double> start) {
  add(row, start);
  lower.insert(lower.end(), batch.lower[row], batch.lower[row] + start.size());
  upper.insert(upper.end(), batch.upper[row], batch.upper[row] + start.size());
  return std::span(x).last(start.size());
}

std::pair<double, double> SubBatch::rank(std::size_t k) const {
  const double missed = has_usable_value(k) ? 0 : has_value(status[k]) ? violation[k] : HUGE_VAL;
  const double doubt = status[k] == Status::converged ? 0 : core::Tuning<double>::tie_share;
  return {missed, value[k] + doubt * std::abs(value[k])};
}

std::size_t SubBatch::lowest(std::size_t first, std::size_t end) const {
  std::size_t best = first;
  for (std::size_t k = first + 1; k < end; ++k) best = rank(k) < rank(best) ? k : best;
  return best;
}

void SubBatch::copy_result(std::size_t k, const SubBatch& other, std::size_t at) {
  const auto copy = [&](auto member) {
    const std::size_t width = (this->*member).size() / size();
    std::copy_n((other.*member).data() + at * width, width, (this->*member).data() + k * width);
  };
  copy(&SubBatch::x);
  copy_verdict(k, other, at);
  if (violation.empty()) return;
  copy(&SubBatch::violation), copy(&SubBatch::multipliers), copy(&SubBatch::is_feasible);
}

void SubBatch::clear_constrained(std::size_t constraints) {
  violation.assign(constraints > 0 ? size() : 0, std::nan(""));
  is_feasible.assign(violation.size(), 0);
  multipliers.assign(size() * constraints, 0);
}

void SubBatch::clear_results(std::size_t n) {
  status.assign(size(), Status::cancelled);
  value.assign(size(), std::nan(""));
  gradient_norm = value;
  value_radius.assign(size(), 0);
  radius.assign(size() * n, 0);
  iterations.assign(size(), 0);
  gradients.assign(size(), 0);
  on_kink.assign(size(), 0);
  work = {};
}

Runner::Runner(const Batch& batch, const Solver& solver, const Context& context)
    : batch_(batch), solver_(solver), context_(context.alone()) {}

Runner::Runner(const Batch& batch, Runner& parent)
    : top_(parent.top_), batch_(batch), solver_(parent.solver_), context_(parent.context_) {}

std::size_t Runner::threads() const { return thread_count(batch_, solver_, context_, SIZE_MAX); }

bool Runner::go_on() {
  if (&top_ != this) return top_.go_on();
  // Members must agree on when to stop, so they ask only while they solve their shares.
  if (communicator_ != nullptr) return !is_cancelled && !is_out_of_time;
  const double now = age_.seconds();
  is_out_of_time = is_out_of_time || (time_limit && now >= *time_limit);
  if (solver_.progress && !is_cancelled && now >= next_report_) {
    is_cancelled = !solver_.progress(done, total);
    next_report_ = now + 0.05;
  }
  return !is_cancelled && !is_out_of_time;
}

void Runner::add_outcome(const Outcome& own) {
  top_.outcome.add(own);
  top_.is_cancelled = top_.is_cancelled || is_fatal(own.device_error);
}

void Runner::solve_together(Communicator& communicator, SubBatch& sub_batch,
                            const std::function<void(SubBatch&)>& solve,
                            std::vector<double>& trace) {
  const std::size_t first = communicator.share_begin(sub_batch.size(), communicator.rank),
                    end = communicator.share_begin(sub_batch.size(), communicator.rank + 1);
  const auto share = [&](const auto& all) {
    const std::size_t width = all.size() / sub_batch.size();
    return std::vector(all.data() + first * width, all.data() + end * width);
  };
  const bool has_bounds_each = sub_batch.lower.size() == sub_batch.x.size();
  SubBatch own;
  own.rows = share(sub_batch.rows);
  own.x = share(sub_batch.x);
  own.lower = has_bounds_each ? share(sub_batch.lower) : sub_batch.lower;
  own.upper = has_bounds_each ? share(sub_batch.upper) : sub_batch.upper;
  own.constants = share(sub_batch.constants);
  solve(own);
  Packer packer;
  own.for_each_result(packer);
  packer(own.work), packer(trace), packer(top_.is_cancelled), packer(top_.is_out_of_time);
  packer.bytes = communicator.gather_all(std::move(packer.bytes));

  const auto clear = [](auto& results) { results.clear(); };
  sub_batch.for_each_result(clear);
  sub_batch.work = {};
  trace.clear();
  Unpacker unpacker{packer.bytes.data()};
  for (int member = 0; member < communicator.size; ++member) {
    bool was_cancelled = false, was_out_of_time = false;
    sub_batch.for_each_result(unpacker);
    unpacker(own.work), unpacker(trace), unpacker(was_cancelled), unpacker(was_out_of_time);
    sub_batch.work += own.work;
    top_.is_cancelled |= was_cancelled;
    top_.is_out_of_time |= was_out_of_time;
  }
}

void Runner::solve(SubBatch& sub_batch, const Function& function, const Solver& solver) {
  if (top_.communicator_ == nullptr || sub_batch.size() == 0 || !go_on())
    return solve_alone(sub_batch, function, solver);
  Communicator* communicator = std::exchange(top_.communicator_, nullptr);
  std::vector<double> no_trace;
  solve_together(
      *communicator, sub_batch, [&](SubBatch& own) { solve_alone(own, function, solver); },
      no_trace);
  top_.communicator_ = communicator;
}

void Runner::solve_alone(SubBatch& sub_batch, const Function& function, Solver solver) {
  sub_batch.clear_results(batch_.spec.n);
  if (sub_batch.size() == 0 || !go_on()) return;
  solver.progress = [&, before = top_.done](std::size_t ended, std::size_t) {
    if (sub_batch.is_counted) top_.done = std::min(before + ended, top_.total - 1);
    return go_on();
  };
  SubBatchRun run(batch_, sub_batch, function, solver);
  const Outcome own = solve_batch(run.batch, run, 0, sub_batch.size(), solver, context_);
  count_evaluations(sub_batch.work.gradients);
  add_outcome(own);
  context_.has_recovered = own.has_recovered;
  if (own.device == Device::cuda && batch_.spec.fit && batch_.recipe.loss != Loss::squares)
    run.measure_costs(threads());
}

}  // namespace superlin::detail
