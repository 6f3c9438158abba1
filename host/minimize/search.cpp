#include "minimize/search.hpp"

#include <algorithm>
#include <deque>
#include <numeric>

#include "base/machine.hpp"
#include "base/refuse.hpp"
#include "engine/dispatch/starts.hpp"
#include "minimize/islands.hpp"
#include "solve/constraints/constrained.hpp"
#include "solve/constraints/constraint_evaluator.hpp"

namespace superlin::detail {
namespace {

/// A sub-batch's size depends on the work done so far, and never on the machine. It grows, so that
/// a short search wastes little and a long one fills many cores.
constexpr std::size_t kFirstIslands = 2, kWorkForAnIsland = 4000, kMostIslands = 1024;
constexpr std::size_t kFirstStarts = 64, kMostStarts = 32768, kMostSubBatchNumbers = 1 << 22;

class Searcher {
 public:
  Searcher(const Batch& batch, const Options& options, const Context& context, Summary& summary,
           Result& result)
      : batch_(batch),
        options_(options),
        search_(options.search),
        context_(context),
        summary_(summary),
        result_(result),
        n_(batch.spec.n),
        runner_(batch, options.solver, context) {
    batch.mirrors.bring_all();
    runner_.time_limit = search_.time_limit;
  }

  void run() {
    context_.begin_work();
    search_.strategy == Strategy::hop ? hop() : try_starts();
    runner_.outcome.report(result_);
    if (options_.solver.progress && !runner_.is_cancelled) options_.solver.progress(done_, done_);
  }

 private:
  [[nodiscard]] std::size_t budget() const {
    return search_.budget > 0 ? search_.budget : SIZE_MAX;
  }
  [[nodiscard]] std::size_t most_in_a_sub_batch() const {
    return std::clamp(kMostSubBatchNumbers / (n_ + batch_.function->constraints.size()),
                      Island::kWalkers, kMostStarts);
  }

  void hop() {
    const bool samples = batch_.samples();
    std::vector<double> low(n_), high(n_);
    for (std::size_t i = 0; i < n_; ++i) {
      const auto range = batch_.starts.box.range(0, static_cast<int>(i));
      const double centre = samples
                                ? 0
                                : core::clamped(batch_.starts.given[0][i], range.low, range.high),
                   reach = std::max(std::abs(centre), 1.0);
      low[i] = std::isfinite(range.low) ? range.low : centre - reach;
      high[i] = std::isfinite(range.high) ? range.high : centre + reach;
    }
    Island::Terrain terrain{n_,
                            seed_,
                            batch_.starts.box,
                            {batch_.starts.given.data, samples ? 0 : batch_.problems * n_},
                            options_.distinct == Distinct::value};
    terrain.box.low = low.data();
    terrain.box.high = high.data();

    const std::size_t asked = (batch_.problems + Island::kWalkers - 1) / Island::kWalkers,
                      most = std::max(
                          asked, std::min(kMostIslands, most_in_a_sub_batch() / Island::kWalkers));
    require_memory(static_cast<double>(most * Island::kWalkers) * 64 * static_cast<double>(n_),
                   "the walkers");
    std::deque<Island> islands;
    for (SubBatch sub_batch; goes_on(); sub_batch = {}) {
      while (islands.size() < std::clamp(kFirstIslands + done_ / kWorkForAnIsland, asked, most))
        islands.emplace_back(terrain, islands.size());
      for (Island& island : islands) island.propose(sub_batch);
      sub_batch.rows.resize(std::min(sub_batch.size(), budget() - done_));
      sub_batch.x.resize(sub_batch.size() * n_);
      solve(sub_batch);
      for (std::size_t k = 0; k < islands.size(); ++k)
        islands[k].learn(sub_batch, k * Island::kWalkers);
      record(sub_batch);
    }
  }

  void try_starts() {
    const bool may_stop = search_.target || search_.time_limit;
    const std::size_t count = std::min(batch_.problems, budget());
    for (std::size_t first = 0; first < count && goes_on();) {
      SubBatch sub_batch;
      sub_batch.rows.resize(std::min(
          {count - first, most_in_a_sub_batch(), may_stop ? kFirstStarts + first / 4 : count}));
      std::iota(sub_batch.rows.begin(), sub_batch.rows.end(), first);
      draw(sub_batch);
      solve(sub_batch);
      record(sub_batch);
      first += sub_batch.size();
    }
    if (goes_on() && may_stop) result_.stopped_by = Stop::budget;
    if (runner_.is_cancelled && !may_stop) result_.statuses[Status::cancelled] = count - done_;
  }

  /// A sample where f is not finite is drawn again.
  void draw(SubBatch& sub_batch) {
    sub_batch.x.resize(sub_batch.size() * n_);
    std::vector<std::size_t> open(sub_batch.size());
    std::iota(open.begin(), open.end(), 0);
    draw_until_usable(open, [&](int attempt) {
      SubBatch drawn;
      for (const std::size_t k : open) {
        core::draw_start(batch_.starts, batch_.samples(), sub_batch.rows[k], attempt,
                         &sub_batch.x[k * n_]);
        drawn.add(sub_batch.rows[k], {&sub_batch.x[k * n_], n_});
      }
      if (!batch_.samples()) return open.clear();
      std::vector<char> is_usable(sub_batch.size());
      ConstraintEvaluator(batch_).measure(
          drawn, runner_.threads(), [&](std::size_t k, const Measurement& found) {
            const double sum = std::accumulate(
                found.gaps.begin(), found.gaps.end(),
                std::accumulate(found.gradient.begin(), found.gradient.end(), found.value));
            is_usable[open[k]] = static_cast<char>(std::isfinite(sum));
          });
      std::erase_if(open, [&](std::size_t k) { return is_usable[k] != 0; });
    });
  }

  void solve(SubBatch& sub_batch) {
    trace_.clear();
    const auto solve_share = [&](SubBatch& own) { solve_constrained(runner_, own, &trace_); };
    if (context_.communicator == nullptr) return solve_share(sub_batch);
    runner_.solve_together(*context_.communicator, sub_batch, solve_share, trace_);
  }

  void record(const SubBatch& sub_batch) {
    summary_.add(sub_batch, search_.strategy == Strategy::hop ? done_ : sub_batch.rows[0], trace_);
    for (std::size_t k = 0; k < sub_batch.size(); ++k) {
      if (sub_batch.status[k] == Status::cancelled) continue;
      ++done_;
      const bool is_new_best =
          sub_batch.status[k] == Status::converged &&
          (result_.history.empty() ||
           sub_batch.value[k] < result_.history.back().value - sub_batch.value_radius[k]);
      if (is_new_best) result_.history.push_back({done_, sub_batch.value[k]});
      if (is_new_best && search_.improved) search_.improved(sub_batch.value[k]);
      has_reached_target_ |= search_.target && sub_batch.status[k] == Status::converged &&
                             sub_batch.value[k] <= *search_.target;
    }
    if (options_.keep_starts) keep(sub_batch);
  }

  /// Hopping keeps only its last sub-batch, so that memory does not grow with the budget.
  void keep(const SubBatch& sub_batch) {
    StartResults& kept = result_.starts;
    if (search_.strategy == Strategy::hop) kept = {};
    const auto append = [](auto& to, const auto& from) {
      to.insert(to.end(), from.begin(), from.end());
    };
    require_memory(static_cast<double>(kept.status.size()) * static_cast<double>(16 * n_ + 58),
                   "a result for each start");
    append(kept.status, sub_batch.status), append(kept.value, sub_batch.value),
        append(kept.gradient_norm, sub_batch.gradient_norm);
    append(kept.iterations, sub_batch.iterations), append(kept.x, sub_batch.x),
        append(kept.violation, sub_batch.violation);
  }

  /// Without a budget or a time limit, hopping ends once it has gone this long without a new best.
  [[nodiscard]] std::size_t end_of_patience() const {
    const std::size_t best_at = result_.history.empty() ? 0 : result_.history.back().minimisations;
    return best_at + std::max(2000 + 200 * n_, best_at);
  }

  bool goes_on() {
    const bool is_patient =
        search_.strategy == Strategy::hop && search_.budget == 0 && !search_.time_limit;
    const std::size_t planned =
        search_.strategy == Strategy::hop ? budget() : std::min(budget(), batch_.problems);
    runner_.done = done_;
    runner_.total = is_patient ? end_of_patience() : planned;
    if (search_.time_limit && done_ > 0)
      runner_.total = static_cast<std::size_t>(
          std::min({static_cast<double>(planned), 1e15,
                    static_cast<double>(done_) * *search_.time_limit / age_.seconds()}));
    runner_.total = std::clamp<std::size_t>(runner_.total, done_ + 1, 1'000'000'000'000'000);
    result_.stopped_by = has_reached_target_                        ? Stop::target
                         : done_ >= budget()                        ? Stop::budget
                         : runner_.is_out_of_time                   ? Stop::time
                         : is_patient && done_ >= end_of_patience() ? Stop::no_progress
                                                                    : Stop::none;
    return result_.stopped_by == Stop::none && !runner_.is_cancelled;
  }

  const Batch& batch_;
  const Options& options_;
  const Search& search_;
  const Context& context_;
  Summary& summary_;
  Result& result_;
  std::size_t n_;
  std::uint64_t seed_ = batch_.starts.sampling.seed;
  Runner runner_;
  Stopwatch age_;
  std::size_t done_ = 0;
  bool has_reached_target_ = false;
  std::vector<double> trace_;
};

}  // namespace

bool goes_by_sub_batches(const Function& function, const Options& options) {
  const Search& search = options.search;
  return !function.constraints.empty() || search.strategy == Strategy::hop || search.budget > 0 ||
         search.target || search.time_limit;
}

void check_search(const Function& function, const Options& options) {
  const Search& search = options.search;
  if (search.time_limit && !(*search.time_limit > 0))
    refuse("time limit = {}: it must be above 0", *search.time_limit);
  if (search.target && std::isnan(*search.target)) refuse("target = nan: it must be a number");
  if (options.solver.method == Method::trajectory && goes_by_sub_batches(function, options))
    refuse("method = trajectory: it takes no constraints, and no search");
}

void run_search(const Batch& batch, const Options& options, const Context& context,
                Summary& summary, Result& result) {
  if (options.search.strategy == Strategy::hop &&
      (batch.lower.stride > 0 || batch.upper.stride > 0 || batch.constants.stride > 0))
    refuse("search = hop: it solves one problem, so give one row of bounds and of constants");
  Searcher(batch, options, context, summary, result).run();
}

}  // namespace superlin::detail
