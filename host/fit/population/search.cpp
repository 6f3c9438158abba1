#include "fit/population/search.hpp"

#include <cmath>
#include <numeric>

#include "engine/dispatch/starts.hpp"
#include "fit/hits.hpp"
#include "fit/staged.hpp"
#include "fit/watcher.hpp"
#include "model/distributions/effects.hpp"
#include "model/distributions/families.hpp"
#include "model/stages.hpp"
#include "model/structure.hpp"

namespace superlin::detail {
namespace {

using Eigen::Index;

/// Starts are compared on so many subjects, where there are more than twice as many.
constexpr std::size_t kSampledSubjects = 64;
/// In log-likelihood: ends that are this near are the same, and one that is this far behind on the
/// sample is given up. At most so many are followed on all subjects.
constexpr double kSameEnd = 0.05, kHopelessEnd = 10;
constexpr std::size_t kMostFollowed = 4;
/// A value that ends at 0 is tried at sizes that grow from the first, by this factor.
constexpr double kFirstProbe = 1e-15, kProbeGrowth = 4;
/// So many pairs of parameters change places, each for a fit of so many iterations, whose rss must
/// come within this share of the first's.
constexpr std::size_t kMostTwins = 10, kTwinIterations = 30;
constexpr double kTwinShare = 1e-3;
/// Where no start has led to a minimum, so many are sampled.
constexpr std::size_t kLastResortStarts = 8;

/// Some subjects' rows, as one fit or as one each.
Data pooled_rows(const Subjects& subjects, std::span<const std::size_t> chosen, bool as_one) {
  const UserRows& rows = subjects.own.rows;
  const auto gathered = [&](const core::Column& column) {
    std::vector<double> values;
    for (const std::size_t k : chosen) {
      for (std::size_t row = 0; row < rows.source.size(k); ++row)
        values.push_back(rows.source.values(column, k)[row]);
    }
    return Numbers(std::move(values));
  };
  Data data{.sigma = Numbers::borrow(rows.data.sigma.raw()), .offsets = {0}};
  for (std::size_t c = 0; c < rows.source.columns.size(); ++c) {
    const std::size_t predictors = rows.data.x.size();
    (c < predictors    ? data.x.emplace_back()
     : c == predictors ? data.y
                       : data.further_y.emplace_back()) = gathered(rows.source.columns[c]);
  }
  if (rows.checked.observations.sigma.data != nullptr)
    data.sigma = gathered(rows.checked.observations.sigma);
  for (const std::size_t k : chosen)
    data.offsets.push_back(data.offsets.back() + rows.source.size(k));
  if (as_one) data.offsets = {0, data.offsets.back()};
  return data;
}

class PopulationSearch {
 public:
  PopulationSearch(const PopulationProblem& problem, const Starts& starts)
      : problem_(problem),
        subjects_(problem.subjects),
        starts_(starts),
        given_(population_start(problem, starts)) {
    for (std::size_t k = 0; k < subjects_.size(); ++k) {
      if (subjects_.points[k] > 0) usable_.push_back(k);
    }
    const std::size_t count =
        usable_.size() > 2 * kSampledSubjects ? kSampledSubjects : usable_.size();
    for (std::size_t k = 0; k < count; ++k) sample_.push_back(usable_[k * usable_.size() / count]);
  }

  // A fit of all points with no effects is the most robust start. The user's own, and one from
  // guesses, are tried until two agree.
  PopulationOutcome run() {
    const bool has_start = std::ranges::any_of(subjects_.numbers, [&](std::size_t i) {
      return !std::isnan(given_[i]) && !problem_.is_fixed(i);
    });
    const Pooled first = pool(given_);
    pooled_ = first.values;
    try_start(pooled_);
    if (!has_start) try_twins(first);
    if (has_start) try_start(completed(given_));
    if (has_start && !has_agreement())
      try_start(pool(std::vector(given_.size(), std::nan(""))).values);
    if (starts_.count > 0) sample_starts(starts_.count);
    PopulationOutcome outcome = follow_best();
    if (starts_.count > 0 || outcome.fit.status == Status::converged || !subjects_.runner.go_on())
      return outcome;
    ends_.clear(), order_.clear();
    sample_starts(kLastResortStarts);
    if (ends_.empty()) return outcome;
    PopulationOutcome other = follow_best();
    return std::move(rank_of(other.fit) < rank_of(outcome.fit) ? other : outcome);
  }

 private:
  using Rank = std::pair<std::size_t, double>;
  struct Pooled {
    std::vector<double> values;
    double rss = std::nan("");
  };

  template <class Row>
  [[nodiscard]] std::vector<double> of_subject(const Row& all) const {
    std::vector<double> own;
    for (const std::size_t i : subjects_.numbers) own.push_back(all[i]);
    return own;
  }

  /// The box and the log scales of the subject's parameters.
  [[nodiscard]] Starts subject_starts(const std::vector<double>& start, std::size_t count) const {
    Starts own{of_subject(start), count, starts_.box, starts_.sampler, starts_.seed};
    for (Numbers* side : {&own.box.lower, &own.box.upper}) {
      if (side->view().size() > 1) *side = of_subject(side->view());
    }
    for (std::size_t i = 0; i < subjects_.numbers.size(); ++i) {
      if (std::ranges::count(starts_.log_scale, subjects_.numbers[i]) > 0)
        own.log_scale.push_back(i);
    }
    return own;
  }

  /// Where it fails, the start stays as it was.
  Pooled pool(std::vector<double> start, bool is_brief = false) {
    const Function& model = subjects_.model;
    const FitOptions& asked = subjects_.options;
    std::vector<double> lower = problem_.lower, upper = problem_.upper, own = start;
    for (const auto& [response, i] : problem_.effects.residual_sds)
      own[i] = lower[i] = upper[i] = 1;
    FitOptions options{
        .bounds = {of_subject(lower), of_subject(upper)},
        .loss = asked.loss,
        .absolute_sigma = asked.absolute_sigma,
        .solver = {.max_iterations = is_brief ? kTwinIterations : kAutomaticIterations,
                   .device = Device::cpu,
                   .threads = subjects_.runner.threads(),
                   .progress = [&](std::size_t, std::size_t) { return subjects_.runner.go_on(); }},
        .ode_tolerance = asked.ode_tolerance.value_or(kFirstOdeTolerance)};
    // As fits that share all their parameters, they survive a subject that has no likelihood.
    for (const bool as_one : {true, false}) {
      if (sample_.empty() || (as_one && subjects_.own.batch.function->stages)) continue;
      for (std::size_t i = 0; i < subjects_.numbers.size() && !as_one; ++i) {
        if (const std::size_t number = subjects_.numbers[i]; lower[number] < upper[number])
          options.shared.push_back(model.variables[number]);
      }
      const FitResult found =
          run_fit(*pooled_model(model), pooled_rows(subjects_, sample_, as_one),
                  subject_starts(own, is_brief ? 0 : starts_.count), options, {});
      subjects_.runner.count_evaluations(found.evaluations * (as_one ? sample_.size() : 1));
      if (take_pooled(found, start))
        return {start,
                std::accumulate(found.rss.begin(), found.rss.end(), 0.0,
                                [](double sum, double own) { return sum + std::fmax(own, 0); })};
      if (is_brief) break;
    }
    return {start};
  }

  // Two rates that change places may give the same curve, as absorption and elimination do. Only
  // the subjects' spread tells which of them is the random one.
  void try_twins(const Pooled& first) {
    const std::vector<std::size_t>&numbers = subjects_.numbers, &random = problem_.effects.means;
    const std::vector<std::size_t> nonlinear =
        structure_of(*pooled_model(subjects_.model))->nonlinear;
    std::size_t tried = 0;
    for (std::size_t at = 0; at < nonlinear.size() * nonlinear.size() && tried < kMostTwins; ++at) {
      const std::size_t i = numbers[nonlinear[at / nonlinear.size()]],
                        j = numbers[nonlinear[at % nonlinear.size()]];
      if (i >= j || std::ranges::count(random, i) + std::ranges::count(random, j) == 0) continue;
      std::vector<double> swapped = first.values;
      std::swap(swapped[i], swapped[j]);
      const auto is_allowed = [&](std::size_t k) {
        return swapped[k] >= problem_.lower[k] && swapped[k] <= problem_.upper[k];
      };
      if (std::isnan(first.rss) || !is_allowed(i) || !is_allowed(j) || !subjects_.runner.go_on())
        continue;
      ++tried;
      const Pooled twin = pool(swapped, true);
      const auto has_moved = [&](std::size_t k) {
        return std::abs(twin.values[k] - first.values[k]) > std::abs(swapped[i] - swapped[j]) / 4;
      };
      if (!(twin.rss < first.rss * (1 + kTwinShare)) || !(has_moved(i) || has_moved(j))) continue;
      const Rank best = std::ranges::min(order_);
      const std::size_t before = ends_.size();
      try_start(twin.values);
      // An equal maximum would only change the order of the components.
      if (ends_.size() > before && !(order_.back() < Rank{best.first, best.second - kSameEnd}))
        ends_.pop_back(), order_.pop_back();
    }
  }

  bool take_pooled(const FitResult& found, std::vector<double>& start) const {
    const std::size_t n = subjects_.numbers.size(),
                      responses = subjects_.model.response_names.size();
    std::vector<double> squares(responses), points(responses);
    std::optional<std::size_t> solved;
    for (std::size_t k = 0; k < found.rss.size(); ++k) {
      if (std::isnan(found.rss[k])) continue;
      solved = k;
      for (std::size_t r = 0; r < responses; ++r) {
        squares[r] += responses > 1 ? found.response_rss[k * responses + r] : found.rss[k];
        points[r] += responses > 1 ? found.response_points[k * responses + r]
                                   : static_cast<double>(std::max<std::int64_t>(found.dof[k], 1));
      }
    }
    if (!solved) return false;
    for (std::size_t i = 0; i < n; ++i)
      start[subjects_.numbers[i]] = found.parameters[*solved * n + i];
    for (const auto& [response, i] : problem_.effects.residual_sds)
      start[i] = std::sqrt(squares[response] / points[response]);
    return true;
  }

  [[nodiscard]] std::vector<double> completed(std::vector<double> start) const {
    for (std::size_t i = 0; i < start.size(); ++i)
      start[i] = std::isnan(start[i]) ? pooled_[i] : start[i];
    return start;
  }

  /// The effects together are taken to explain half of what a subject's points miss by.
  void guess_sds(Eigen::VectorXd& values) {
    const std::vector<double> x = of_subject(values.data());
    const Batch& batch = subjects_.own.batch;
    const int count = subjects_.shape.effects;
    Eigen::MatrixXd information(count, std::ssize(sample_));
    subjects_.set_ode_tolerance(kFirstOdeTolerance);
    evaluate_fits(
        subjects_.runner, batch.prepared, sample_.size(), [&](std::size_t k) { return sample_[k]; },
        [&](std::size_t) { return x.data(); },
        [&] {
          return [&](std::size_t k, auto cells, std::size_t points) {
            for (int j = 0; j < count; ++j) {
              const int i = subjects_.shape.place(j);
              const double own = cells[batch.program().frame.hessian() + i * (i + 3) / 2];
              information(j, static_cast<Index>(k)) =
                  std::isfinite(own)
                      ? std::abs(own) / std::max(static_cast<double>(points) / (2 * count), 0.5)
                      : 0;
            }
          };
        });
    for (int j = 0; j < count; ++j) {
      double& sd = values[static_cast<Index>(problem_.effects.sds[j])];
      const double guess =
          1 / std::sqrt(information.row(j).sum() / static_cast<double>(sample_.size()));
      if (std::isnan(sd)) sd = std::isnormal(guess) ? guess : 1;
    }
  }

  void try_start(const std::vector<double>& start) {
    if (!ends_.empty() && !subjects_.runner.go_on()) return;
    Eigen::VectorXd values = Eigen::Map<const Eigen::VectorXd>(start.data(), problem_.size());
    const auto bring_inside = [&](std::size_t i, double otherwise) {
      double& value = values[static_cast<Index>(i)];
      value =
          std::clamp(std::isnan(value) ? otherwise : value, problem_.lower[i], problem_.upper[i]);
    };
    for (const std::size_t i : subjects_.numbers) bring_inside(i, 1);
    guess_sds(values);
    for (Index i = 0; i < values.size(); ++i) bring_inside(i, 0);
    if (problem_.kind == Correlations::partial) to_partial_correlations(problem_.effects, values);
    PopulationFit fit = descend_from(values);
    ranks_.push_back(rank_of(fit));
    ends_.push_back(std::move(fit));
    order_.push_back(ranks_.back());
    // An end keeps its modes, which are large, only while it may be followed.
    if (ends_.size() <= 4 * kMostFollowed) return;
    const auto worst = std::ranges::max_element(order_) - order_.begin();
    ends_.erase(ends_.begin() + worst), order_.erase(order_.begin() + worst);
  }

  /// The lowest of the points that have ever larger values of parameter i, until the cost rises.
  [[nodiscard]] Eigen::VectorXd away_from_zero(PopulationFit& fit, Index i) const {
    Eigen::VectorXd best = fit.values, probe = best;
    double lowest = fit.cost();
    probe[i] =
        std::copysign(std::max(std::abs(best[i]), kFirstProbe), problem_.upper[i] > 0 ? 1 : -1);
    while (std::abs(probe[i] *= kProbeGrowth) < 1 / kFirstProbe && probe[i] >= problem_.lower[i] &&
           probe[i] <= problem_.upper[i]) {
      const double cost = fit.at(probe).cost;
      if (!(cost < lowest + kSameEnd)) break;
      if (cost < lowest - kSameEnd) lowest = cost, best = probe;
    }
    return best;
  }

  // A parameter that enters as its square, as a part of the noise does, has no slope at 0 whatever
  // the data say. A fit without effects, or one long step, often leaves it there.
  PopulationFit descend_from(const Eigen::VectorXd& start) {
    PopulationFit fit(problem_, sample_, start);
    fit.descend(PopulationFit::kRough);
    for (const std::size_t number : subjects_.numbers) {
      const auto i = static_cast<Index>(number);
      if (problem_.is_fixed(i) || !has_value(fit.status) || std::isnan(fit.cost())) continue;
      const double information = std::abs(fit.at(fit.values).information(i, i));
      if (std::abs(fit.values[i]) * std::sqrt(information) > PopulationFit::kRough) continue;
      const Eigen::VectorXd away = away_from_zero(fit, i);
      if (away == fit.values) continue;
      fit.values = away;
      fit.descend(PopulationFit::kRough);
    }
    return fit;
  }

  static Rank rank_of(PopulationFit& fit) {
    const double cost =
        has_value(fit.status) && fit.status != Status::infeasible ? fit.cost() : std::nan("");
    if (std::isnan(cost)) return {SIZE_MAX, HUGE_VAL};
    return {fit.likelihood.left_out(), cost + (fit.status == Status::converged ? 0 : kSameEnd / 2)};
  }

  /// A minimum on a bound is often not the one that the user has in mind.
  [[nodiscard]] bool has_agreement() const {
    const auto is_clean = [&](const PopulationFit& fit) {
      return fit.status == Status::converged &&
             std::ranges::none_of(subjects_.numbers, [&](std::size_t i) {
               const double value = fit.values[static_cast<Index>(i)];
               return !problem_.is_fixed(i) &&
                      (value <= problem_.lower[i] || value >= problem_.upper[i]);
             });
    };
    return ends_.size() == 2 && std::abs(order_[0].second - order_[1].second) < kSameEnd &&
           std::ranges::all_of(ends_, is_clean);
  }

  /// A sample's spreads would mostly be impossible, so they are the pooled fit's.
  void sample_starts(std::size_t count) {
    const Function& model = *subjects_.own.model;
    std::vector<std::size_t> spreads;
    for (const Distribution& own : model.distributions) {
      for (std::size_t k = 0; k < own.arguments.size(); ++k) {
        if (!is_spread(own.family, k)) continue;
        for (const std::size_t i : variables_under(model.graph, own.arguments[k])) {
          if (std::ranges::count(variables_under(model.graph, own.arguments[0]), i) == 0)
            spreads.push_back(i);
        }
      }
    }
    for (const auto& [response, i] : model.effects->residual_sds) spreads.push_back(i);
    const Starts own = subject_starts(given_, count);
    const Limits limits{of_subject(problem_.lower), of_subject(problem_.upper)};
    BatchSize one_row;
    const Bounds bounds(limits, model.variables, one_row, "bounds");
    StartSource source(own, bounds, model.variables);
    Batch batch = subjects_.own.batch;
    batch.starts = source.plan_fits(one_row, 1);
    FitStartDrawer drawer(batch);
    std::vector<double> x(model.variables.size()), start = given_;
    for (std::size_t k = batch.group() - count; k < batch.group() && subjects_.runner.go_on();
         ++k) {
      drawer.draw(k, 0, x.data());
      for (const std::size_t i : spreads) x[i] = pooled_[subjects_.numbers[i]];
      for (std::size_t i = 0; i < x.size(); ++i) start[subjects_.numbers[i]] = x[i];
      try_start(start);
    }
  }

  PopulationOutcome follow_best() {
    std::vector<std::size_t> order(ends_.size());
    std::iota(order.begin(), order.end(), 0);
    std::ranges::stable_sort(order, {}, [&](std::size_t k) { return order_[k]; });
    const Rank lowest = order_[order[0]];
    std::optional<std::pair<Rank, PopulationFit>> best;
    double last = -HUGE_VAL;
    for (std::size_t at = 0, followed = 0; at < order.size() && followed < kMostFollowed; ++at) {
      const auto [left_out, cost] = order_[order[at]];
      if (best && (left_out > lowest.first || !(cost < lowest.second + kHopelessEnd) ||
                   cost < last + kSameEnd || !subjects_.runner.go_on()))
        continue;
      last = cost, ++followed;
      PopulationFit& end = ends_[order[at]];
      PopulationFit fit = sample_.size() < usable_.size()
                              ? PopulationFit(problem_, usable_, end.values)
                              : std::move(end);
      if (subjects_.options.watch) fit.watch = Watcher(subjects_.options, subjects_.own.batch);
      fit.settle();
      fit.watch = {};
      const Rank rank = rank_of(fit);
      if (!best || rank < best->first) best.emplace(rank, std::move(fit));
    }
    PopulationOutcome outcome{std::move(best.value().second)};
    if (starts_.count == 0) return outcome;
    std::vector<double> costs;
    for (const auto& [left_out, cost] : ranks_) {
      if (left_out == lowest.first && std::isfinite(cost)) costs.push_back(cost);
    }
    outcome.hits = costs.empty() ? 0 : hits_among(costs, lowest.second, 1, true);
    outcome.start_costs = sorted_costs(std::move(costs));
    return outcome;
  }

  const PopulationProblem& problem_;
  Subjects& subjects_;
  const Starts& starts_;
  std::vector<double> given_, pooled_;
  std::vector<std::size_t> usable_, sample_;
  /// The lowest ends on the sample, each with its rank in `order_`; and every start's rank.
  std::vector<PopulationFit> ends_;
  std::vector<Rank> order_, ranks_;
};

}  // namespace

// Where each subject has a row, as after an interruption, the first that has a number counts.
std::vector<double> population_start(const PopulationProblem& problem, const Starts& starts) {
  const std::vector<std::string>& names = problem.subjects.model.variables;
  BatchSize size;
  size.require(problem.subjects.size(), "the subjects");
  const Limits limits{problem.lower, problem.upper};
  const Bounds bounds(limits, names, size, "bounds");
  const core::StartPlan plan = StartSource(starts, bounds, names).plan_fits(size, 1);
  std::vector<double> start(names.size(), std::nan(""));
  for (std::size_t at = 0; at < starts.points.view().size(); ++at) {
    if (std::isnan(start[at % names.size()])) start[at % names.size()] = plan.given.data[at];
  }
  for (std::size_t i = 0; i < start.size(); ++i)
    start[i] = problem.is_fixed(i) ? problem.lower[i] : start[i];
  return start;
}

PopulationOutcome search_population(const PopulationProblem& problem, const Starts& starts) {
  return PopulationSearch(problem, starts).run();
}

}  // namespace superlin::detail
