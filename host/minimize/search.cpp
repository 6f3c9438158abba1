#include "minimize/search.hpp"

#include <algorithm>
#include <deque>
#include <numeric>

#include "base/machine.hpp"
#include "base/refuse.hpp"
#include "engine/dispatch/starts.hpp"
#include "minimize/islands.hpp"
#include "solve/constraints/lagrangian.hpp"
#include "solve/constraints/meter.hpp"

namespace superlin::detail {
namespace {

/// A wave's size depends on the work done so far, and never on the machine. It grows, so that a
/// short search wastes little and a long one fills many cores.
constexpr std::size_t kFirstIslands = 2, kWorkForAnIsland = 4000, kMostIslands = 1024;
constexpr std::size_t kFirstStarts = 64, kMostStarts = 32768, kMostWaveNumbers = 1 << 22;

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
        waves_(batch, options.solver, context) {
    batch.mirrors.bring_all();
    waves_.time_limit = search_.time_limit;
  }

  void run() {
    context_.begin_work();
    search_.strategy == Strategy::hop ? hop() : try_starts();
    result_.device = waves_.outcome.device;
    result_.device_error = waves_.outcome.device_error;
    if (options_.solver.progress && !waves_.is_cancelled) options_.solver.progress(done_, done_);
  }

 private:
  [[nodiscard]] std::size_t budget() const {
    return search_.budget > 0 ? search_.budget : SIZE_MAX;
  }
  [[nodiscard]] std::size_t most_in_a_wave() const {
    return std::clamp(kMostWaveNumbers / (n_ + batch_.function->constraints.size()),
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
                      most = std::max(asked,
                                      std::min(kMostIslands, most_in_a_wave() / Island::kWalkers));
    require_memory(static_cast<double>(most * Island::kWalkers) * 64 * static_cast<double>(n_),
                   "the walkers");
    std::deque<Island> islands;
    for (Wave wave; goes_on(); wave = {}) {
      while (islands.size() < std::clamp(kFirstIslands + done_ / kWorkForAnIsland, asked, most))
        islands.emplace_back(terrain, islands.size());
      for (Island& island : islands) island.propose(wave);
      wave.rows.resize(std::min(wave.size(), budget() - done_));
      wave.x.resize(wave.size() * n_);
      solve(wave);
      for (std::size_t k = 0; k < islands.size(); ++k) islands[k].learn(wave, k * Island::kWalkers);
      record(wave);
    }
  }

  void try_starts() {
    const bool may_stop = search_.target || search_.time_limit;
    const std::size_t count = std::min(batch_.problems, budget());
    for (std::size_t first = 0; first < count && goes_on();) {
      Wave wave;
      wave.rows.resize(
          std::min({count - first, most_in_a_wave(), may_stop ? kFirstStarts + first / 4 : count}));
      std::iota(wave.rows.begin(), wave.rows.end(), first);
      draw(wave);
      solve(wave);
      record(wave);
      first += wave.size();
    }
    if (goes_on() && may_stop) result_.stopped_by = Stop::budget;
    if (waves_.is_cancelled && !may_stop) result_.statuses[Status::cancelled] = count - done_;
  }

  /// A sample where f is not finite is drawn again.
  void draw(Wave& wave) {
    wave.x.resize(wave.size() * n_);
    std::vector<std::size_t> open(wave.size());
    std::iota(open.begin(), open.end(), 0);
    draw_until_usable(open, [&](int attempt) {
      Wave drawn;
      for (const std::size_t k : open) {
        core::draw_start(batch_.starts, batch_.samples(), wave.rows[k], attempt, &wave.x[k * n_]);
        drawn.add(wave.rows[k], {&wave.x[k * n_], n_});
      }
      if (!batch_.samples()) return open.clear();
      std::vector<char> is_usable(wave.size());
      Meter(batch_).measure(drawn, waves_.threads(), [&](std::size_t k, const Measurement& found) {
        const double sum = std::accumulate(
            found.gaps.begin(), found.gaps.end(),
            std::accumulate(found.gradient.begin(), found.gradient.end(), found.value));
        is_usable[open[k]] = static_cast<char>(std::isfinite(sum));
      });
      std::erase_if(open, [&](std::size_t k) { return is_usable[k] != 0; });
    });
  }

  void solve(Wave& wave) {
    trace_.clear();
    const auto solve_share = [&](Wave& own) { solve_constrained(waves_, own, &trace_); };
    if (context_.team == nullptr) return solve_share(wave);
    waves_.solve_together(*context_.team, wave, solve_share, trace_);
  }

  void record(const Wave& wave) {
    summary_.add(wave, search_.strategy == Strategy::hop ? done_ : wave.rows[0], trace_);
    for (std::size_t k = 0; k < wave.size(); ++k) {
      if (wave.status[k] == Status::cancelled) continue;
      ++done_;
      const bool is_new_best =
          wave.status[k] == Status::converged &&
          (result_.history.empty() ||
           wave.value[k] < result_.history.back().value - wave.value_radius[k]);
      if (is_new_best) result_.history.push_back({done_, wave.value[k]});
      if (is_new_best && search_.improved) search_.improved(wave.value[k]);
      has_reached_target_ |=
          search_.target && wave.status[k] == Status::converged && wave.value[k] <= *search_.target;
    }
    if (options_.keep_starts) keep(wave);
  }

  /// Hopping keeps only its last wave, so that memory does not grow with the budget.
  void keep(const Wave& wave) {
    StartResults& kept = result_.starts;
    if (search_.strategy == Strategy::hop) kept = {};
    const auto append = [](auto& to, const auto& from) {
      to.insert(to.end(), from.begin(), from.end());
    };
    require_memory(static_cast<double>(kept.status.size()) * static_cast<double>(16 * n_ + 58),
                   "a result for each start");
    append(kept.status, wave.status), append(kept.value, wave.value),
        append(kept.gradient_norm, wave.gradient_norm);
    append(kept.iterations, wave.iterations), append(kept.x, wave.x),
        append(kept.violation, wave.violation);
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
    waves_.done = done_;
    waves_.total = is_patient ? end_of_patience() : planned;
    if (search_.time_limit && done_ > 0)
      waves_.total = static_cast<std::size_t>(
          std::min({static_cast<double>(planned), 1e15,
                    static_cast<double>(done_) * *search_.time_limit / age_.seconds()}));
    waves_.total = std::clamp<std::size_t>(waves_.total, done_ + 1, 1'000'000'000'000'000);
    result_.stopped_by = has_reached_target_                        ? Stop::target
                         : done_ >= budget()                        ? Stop::budget
                         : waves_.is_out_of_time                    ? Stop::time
                         : is_patient && done_ >= end_of_patience() ? Stop::no_progress
                                                                    : Stop::none;
    return result_.stopped_by == Stop::none && !waves_.is_cancelled;
  }

  const Batch& batch_;
  const Options& options_;
  const Search& search_;
  const Context& context_;
  Summary& summary_;
  Result& result_;
  std::size_t n_;
  std::uint64_t seed_ = batch_.starts.sampling.seed;
  Waves waves_;
  Stopwatch age_;
  std::size_t done_ = 0;
  bool has_reached_target_ = false;
  std::vector<double> trace_;
};

}  // namespace

bool goes_by_waves(const Function& function, const Options& options) {
  const Search& search = options.search;
  return !function.constraints.empty() || search.strategy == Strategy::hop || search.budget > 0 ||
         search.target || search.time_limit;
}

void check_search(const Function& function, const Options& options) {
  const Search& search = options.search;
  if (search.time_limit && !(*search.time_limit > 0))
    refuse("time limit = {}: it must be above 0", *search.time_limit);
  if (search.target && std::isnan(*search.target)) refuse("target = nan: it must be a number");
  if (options.solver.method == Method::trajectory && goes_by_waves(function, options))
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
