// minimize(): checks its inputs, and joins the starts, the driver and the summary.
#include <algorithm>
#include <cmath>
#include <mutex>

#include "base/machine.hpp"
#include "base/refuse.hpp"
#include "engine/dispatch/entry.hpp"
#include "engine/dispatch/plan.hpp"
#include "engine/dispatch/starts.hpp"
#include "minimize/islands.hpp"
#include "minimize/ordering.hpp"
#include "minimize/search.hpp"
#include "solve/recovery.hpp"

namespace superlin {
namespace detail {
namespace {

template <class Visit>
void for_each_array(StartResults& results, Visit& visit) {
  visit(results.status);
  visit(results.value);
  visit(results.gradient_norm);
  visit(results.iterations);
  visit(results.x);
}

class Minimisation final : public Client {
 public:
  Minimisation(const Function& function, const Starts& starts, const Options& options,
               const Context& context)
      : options_(options),
        n_(function.variables.size()),
        given_starts_(mirrored(starts, context)),
        given_bounds_(context.mirror(options.bounds, batch_.mirrors)),
        bounds_(given_bounds_, function.variables, size_, "bounds"),
        starts_(given_starts_, bounds_, function.variables),
        summary_(batch_.spec, options.distinct, direction_,
                 is_hopping() ? MinimaSet::kMostFromHops : MinimaSet::kMostListed) {
    batch_.starts = starts_.plan_minimising(size_);
    const Numbers constants =
        context.mirror(options.constants, batch_.mirrors,
                       options.constants.device_view().size() > function.constants);
    batch_.constants = size_.rows_of(constants.view(), function.constants, "constants");
    batch_.lower = bounds_.lower;
    batch_.upper = bounds_.upper;
    batch_.problems = size_.rows();
    batch_.traced = is_hopping() ? 0 : std::min(options.traces, batch_.problems);
    if (options.observe) observe_iterates();
    plan_batch(function, options.solver, {}, bounds_.any, batch_);
    if (batch_.problems == 1) plan_lone_start(batch_);
    for (std::size_t i = 0; i < n_; ++i) {
      const auto [low, high] = batch_.starts.box.range(0, static_cast<int>(i));
      direction_.push_back((1 + core::random_fraction(0, 0, i, 0)) /
                           (std::isnormal(high - low) ? high - low : 1));
    }
    if (batch_.constants.stride > 0)
      batch_.mirrors.bring(constants.view().data(), constants.view().size_bytes());
    summary_.tell_apart_by(batch_.constants, function.constants);
    batch_.wanted = {.starts = options.keep_starts || batch_.constants.stride > 0,
                     .by_value = options.distinct == Distinct::value,
                     .direction = direction_};
  }

  Result run(const Context& context) {
    if (goes_by_sub_batches(*batch_.function, options_)) {
      run_search(batch_, options_, context, summary_, result_);
      summary_.report(0, result_);
      return std::move(result_);
    }
    const auto [first, end] = context.share(batch_.problems);
    first_ = first;
    // A trace has a few dozen rows, each stored twice on its way out.
    require_memory(static_cast<double>(batch_.traced) * 20 * static_cast<double>(16 * n_ + 128),
                   "the traces");
    if (options_.keep_starts) reserve(end - first);
    journaled_ = first;
    journal_ = options_.keep_starts ? context.journal : nullptr;
    if (journal_ != nullptr) journal_->recall([&](const std::string& record) { replay(record); });
    Outcome outcome = solve_batch(batch_, *this, journaled_, end, options_.solver, context);
    for (const auto& [number, summary] : early_) summary_.merge(summary);
    gather(
        context, outcome,
        [&](Packer& packer) {
          summary_.pack(packer);
          for_each_array(result_.starts, packer);
        },
        [&](Unpacker& unpacker) {
          summary_.merge_packed(unpacker);
          for_each_array(result_.starts, unpacker);
        });
    summary_.report(batch_.problems, result_);
    outcome.report(result_);
    return std::move(result_);
  }

  // Blocks are merged in their own order, whichever finishes first.
  void collect(Block& block) override {
    for (std::size_t index = 0; index < block.count && options_.keep_starts; ++index) {
      if (block.results.status[index] == Status::cancelled) continue;
      kept_.store(block.first + index - first_, batch_.spec.n, block.results.verdict(index),
                  block.results.x(index).data());
    }
    Summary summary(batch_.spec, options_.distinct, direction_);
    summary.tell_apart_by(batch_.constants, batch_.function->constants);
    summary.add(block);
    const std::scoped_lock lock(mutex_);
    early_.emplace(block.number, std::move(summary));
    if (journal_ != nullptr && std::ranges::count(block.results.status, Status::cancelled) == 0)
      whole_blocks_.emplace(block.number, std::pair(block.first, block.count));
    for (; !early_.empty() && early_.begin()->first == merged_; ++merged_) {
      const auto next = early_.extract(early_.begin());
      if (const auto whole = whole_blocks_.extract(merged_);
          whole && whole.mapped().first == journaled_)
        record(next.mapped(), whole.mapped().second);
      summary_.merge(next.mapped());
    }
  }

  void collect(const ReducedResults& reduced) override {
    core::StartColumns::for_each(n_, [&](auto column, std::size_t width) {
      if (options_.keep_starts)
        reduced.pool->copy(kept_.*column + (reduced.first - first_) * width, reduced.starts.*column,
                           reduced.count * width * sizeof *(kept_.*column));
    });
    const std::scoped_lock lock(mutex_);
    summary_.add(reduced);
  }

 private:
  [[nodiscard]] bool is_hopping() const { return options_.search.strategy == Strategy::hop; }

  /// Visits the bytes of each kept column, for the next `count` starts after those in the journal.
  void pass_rows(std::size_t count, const auto& visit) {
    core::StartColumns::for_each(n_, [&](auto column, std::size_t width) {
      auto* rows = kept_.*column + (journaled_ - first_) * width;
      visit(reinterpret_cast<char*>(rows), count * width * sizeof *rows);
    });
    journaled_ += count;
  }

  void record(const Summary& summary, std::size_t count) {
    Packer packer;
    packer(count);
    summary.pack(packer);
    pass_rows(count, [&](const char* rows, std::size_t size) { packer.bytes.append(rows, size); });
    journal_->keep(std::move(packer.bytes));
  }

  void replay(const std::string& record) {
    Unpacker unpacker{record.data()};
    std::size_t count = 0;
    unpacker(count);
    summary_.merge_packed(unpacker);
    pass_rows(count, [&](char* rows, std::size_t size) { unpacker.read(rows, size); });
  }

  void observe_iterates() {
    if (batch_.problems > 1 || is_hopping())
      refuse("a callback follows a single start: give one start, and no search");
    batch_.traced = 1;
    batch_.observe = [this](const double* row) { options_.observe(iterate_in(row, n_)); };
  }

  Starts mirrored(Starts starts, const Context& context) {
    const Search& search = options_.search;
    if (starts.count == 0 && starts.points.device_view().empty() && starts.points.view().empty())
      starts.count = is_hopping()        ? Island::kWalkers
                     : search.budget > 0 ? search.budget
                     : search.time_limit ? StartSource::kMostStarts
                                         : 0;
    if (const std::size_t size = starts.points.device_view().size(); size > 0)
      starts.points = context.mirror(starts.points, batch_.mirrors, size > n_);
    return starts;
  }

  void reserve(std::size_t count) {
    require_memory(static_cast<double>(batch_.problems) * static_cast<double>(8 * n_ + 21),
                   "a result for each start");
    const double missing = std::nan("");
    StartResults& kept = result_.starts;
    fill_large(kept.status, count, Status::cancelled);
    fill_large(kept.value, count, missing);
    fill_large(kept.gradient_norm, count, missing);
    fill_large(kept.iterations, count, 0);
    fill_large(kept.x, count * n_, missing);
    kept_ = {reinterpret_cast<unsigned char*>(kept.status.data()), kept.value.data(),
             kept.gradient_norm.data(), kept.x.data(), kept.iterations.data()};
  }

  const Options& options_;
  std::size_t n_;
  Batch batch_;
  Starts given_starts_;
  Limits given_bounds_;
  BatchSize size_;
  Bounds bounds_;
  StartSource starts_;
  std::vector<double> direction_;
  std::size_t first_ = 0;
  Result result_;
  core::StartColumns kept_;
  std::mutex mutex_;
  Summary summary_;
  std::map<std::size_t, Summary> early_;
  std::size_t merged_ = 0;
  Journal* journal_ = nullptr;
  /// The journal has the starts before this one.
  std::size_t journaled_ = 0;
  /// By number, the first start and the count of each early block of which nothing was cancelled.
  std::map<std::size_t, std::pair<std::size_t, std::size_t>> whole_blocks_;
};

}  // namespace

Result run_minimize(const Function& function, const Starts& starts, const Options& options,
                    const Context& context) {
  const Stopwatch stopwatch;
  check_solver(options.solver);
  check_search(function, options);
  const Method method = effective_method(function, options.solver);
  if (options.observe && (options.solver.device == Device::cuda || method == Method::trajectory))
    refuse("a callback needs the CPU, and a method other than trajectory");
  if (options.observe && options.solver.device != Device::cpu) {
    Options on_cpu = options;
    on_cpu.solver.device = Device::cpu;
    return run_minimize(function, starts, on_cpu, context);
  }
  const auto solve = [&](const Function& ordered, const Starts& from, const Options& how) {
    return Minimisation(ordered, from, how, context).run(context);
  };
  Result result = method == Method::trajectory
                      ? run_trajectory(function, starts, options, context)
                      : solve_in_best_order(function, starts, options, solve);
  if (options.observe && options.traces == 0) result.traces.clear();
  result.method = method;
  result.seconds = stopwatch.seconds();
  return result;
}

}  // namespace detail

Result minimize(const Objective& objective, const Starts& starts, const Options& options) {
  // A plain batch needs only the function's programs, which can take its products as they are.
  const detail::Function& recorded = detail::FunctionAccess::as_recorded(objective);
  const bool is_plain = !detail::goes_by_sub_batches(recorded, options) &&
                        options.solver.method != Method::trajectory;
  return detail::run_minimize(is_plain ? recorded : recorded.written_out(), starts, options, {});
}

}  // namespace superlin
