#include "inference/draws/bootstrap.hpp"

#include <boost/random/binomial_distribution.hpp>
#include <boost/random/poisson_distribution.hpp>
#include <cmath>
#include <map>

#include "program/readings.hpp"
#include "solve/constraints/lagrangian.hpp"

namespace superlin::detail {
namespace {

/// Replicates are made for a sub-batch at a time, of about so many numbers.
constexpr std::size_t kNumbersInASubBatch = 1 << 20;
/// With more failures than this share, the refits that are left are a biased few.
constexpr double kMostFailed = 0.05;

class Replicator {
 public:
  Replicator(const FitRange& range, std::size_t fit, std::span<const double> estimate,
             std::int64_t dof)
      : batch_(range.batch),
        model_(*batch_.function),
        fit_(fit),
        estimate_(estimate),
        random_(batch_.starts.sampling.seed, range.runner.first_fit() + fit) {
    LaneEvaluator loaded(batch_, batch_.prepared, 1);
    count_ = loaded.load(0, fit);
    columns_.resize(model_.predictors + 2);
    for (std::size_t point = 0; point < count_; ++point) {
      for (std::size_t c = 0; c < columns_.size(); ++c)
        columns_[c].push_back(loaded.point(0, point, c));
      columns_.back()[point] = 1 / columns_.back()[point];
      groups_[model_.which == kNoNode ? 0 : columns_[model_.graph[model_.which].index()][point]]
          .push_back(point);
    }
    choose_kind(dof);
  }

  /// The model that the replicates are for, whose left side is their response as it stands.
  [[nodiscard]] std::shared_ptr<const Function> model() const {
    return model_.programs.get<Function>("for replicates", [&] {
      auto function = model_.copy();
      if (kind_ == Kind::residuals)
        function->observed = function->graph.leaf(Op::column, model_.predictors);
      return function;
    });
  }
  [[nodiscard]] std::size_t numbers_each() const {
    return count_ * (kind_ == Kind::points ? columns_.size() : 1);
  }

  /// The columns that a replicate does not change are common to all.
  void draw(std::size_t replicates, Observations& observations) {
    drawn_.assign(columns_.size(), {});
    for (std::size_t k = 0; k < replicates; ++k) add_replicate();
    const auto column = [&](std::size_t c) {
      return drawn_[c].empty() ? core::Column{columns_[c].data(), true}
                               : core::Column{drawn_[c].data()};
    };
    static_cast<core::Extents&>(observations) = {count_, nullptr};
    for (std::size_t c = 0; c + 1 < columns_.size(); ++c) observations.columns[c] = column(c);
    observations.sigma = column(columns_.size() - 1);
  }

 private:
  enum class Kind { residuals, counts, points };

  std::vector<double> read(NodeId node) const {
    LaneEvaluator evaluator(batch_, point_readings(model_, node), 1);
    evaluator.load(0, fit_);
    for (std::size_t i = 0; i < estimate_.size(); ++i) evaluator.cells(0)[i] = estimate_[i];
    std::array<std::vector<double>, kMostLanes> values;
    evaluator.read_each_point(values);
    return values[0];
  }

  void choose_kind(std::int64_t dof) {
    const auto is_family = [&](Family family) {
      return std::ranges::all_of(model_.distributions, [&](const Distribution& own) {
        return !own.response || own.family == family;
      });
    };
    const Loss loss = batch_.recipe.loss;
    const bool reads_response = model_.graph.reaches(model_.root, [&](const Node& node) {
      return node.op == Op::column && std::cmp_equal(node.index(), model_.predictors);
    });
    const bool has_counts =
        loss == Loss::poisson ||
        (loss == Loss::likelihood && (is_family(Family::poisson) || is_family(Family::binomial)));
    kind_ = reads_response             ? Kind::points
            : has_counts               ? Kind::counts
            : loss == Loss::likelihood ? Kind::points
                                       : Kind::residuals;
    if (kind_ == Kind::points) return;
    fitted_ = read(model_.root);
    if (loss == Loss::likelihood && is_family(Family::binomial))
      trials_ = read(model_.distributions[0].arguments[0]);
    if (kind_ == Kind::counts) return;
    // The residuals are centred, and widened by what the fit has taken out of them.
    residuals_ = read(model_.observed);
    const double widening = std::sqrt(static_cast<double>(count_) / static_cast<double>(dof));
    for (const auto& [which, points] : groups_) {
      double mean = 0;
      for (const std::size_t point : points)
        mean += residuals_[point] = (residuals_[point] - fitted_[point]) / columns_.back()[point];
      for (const std::size_t point : points)
        residuals_[point] =
            widening * (residuals_[point] - mean / static_cast<double>(points.size()));
    }
  }

  double new_count(std::size_t point) {
    const double mean = fitted_[point];
    if (!(mean > 0)) return 0;
    if (trials_.empty())
      return static_cast<double>(boost::random::poisson_distribution<long>(mean)(random_));
    return static_cast<double>(boost::random::binomial_distribution<long>(
        std::lround(trials_[point]), std::min(mean / trials_[point], 1.0))(random_));
  }

  // Each response is drawn from its own points, and a prior stays as it is.
  void add_replicate() {
    const std::size_t response = model_.predictors;
    for (const auto& [which, points] : groups_) {
      const bool is_prior = which >= static_cast<double>(model_.response_names.size());
      for (const std::size_t point : points) {
        const std::size_t other = points[random_.below(points.size())];
        if (kind_ != Kind::points)
          drawn_[response].push_back(is_prior ? columns_[response][point]
                                     : kind_ == Kind::counts
                                         ? new_count(point)
                                         : fitted_[point] +
                                               residuals_[other] * columns_.back()[point]);
        for (std::size_t c = 0; c < columns_.size() && kind_ == Kind::points; ++c)
          drawn_[c].push_back(columns_[c][other]);
      }
    }
  }

  const Batch& batch_;
  const Function& model_;
  std::size_t fit_, count_ = 0;
  std::span<const double> estimate_;
  FitStream random_;
  Kind kind_ = Kind::points;
  /// The usable points' columns, of which the last is sigma.
  std::vector<std::vector<double>> columns_, drawn_;
  std::map<double, std::vector<std::size_t>> groups_;
  std::vector<double> fitted_, residuals_, trials_;
};

}  // namespace

Sample bootstrap(const FitRange& range, std::size_t fit, std::span<const double> estimate,
                 std::int64_t dof) {
  const std::size_t n = range.n(), wanted = range.options.draws;
  Replicator replicator(range, fit, estimate, dof);
  const auto model = replicator.model();
  const std::size_t at_once = std::clamp<std::size_t>(
      kNumbersInASubBatch / replicator.numbers_each(), kMostLanes, wanted + kMostLanes);
  const std::vector<std::size_t> numbers(at_once, fit);
  Batch batch = range.batch;
  batch.function = model.get();
  batch.lower = batch.starts.box.lower = {range.batch.lower[fit]};
  batch.upper = batch.starts.box.upper = {range.batch.upper[fit]};
  batch.observations.numbers = numbers.data();
  batch.mirrors = {};
  Sample sample{.width = n};
  for (std::size_t done = 0; done < wanted && range.runner.go_on(); done += at_once) {
    SubBatch sub_batch;
    while (sub_batch.size() < std::min(at_once, wanted - done))
      sub_batch.add(sub_batch.size(), estimate);
    replicator.draw(sub_batch.size(), batch.observations);
    batch.most_observations = batch.observations.per_fit;
    Runner runner(batch, range.runner);
    solve_constrained(runner, sub_batch);
    for (std::size_t k = 0; k < sub_batch.size(); ++k) {
      if (sub_batch.converged(k))
        std::copy_n(&sub_batch.x[k * n], n, std::back_inserter(sample.rows));
    }
  }
  sample.failed = static_cast<std::uint32_t>(wanted - sample.size());
  sample.is_trusted = sample.failed <= kMostFailed * static_cast<double>(wanted);
  return sample;
}

}  // namespace superlin::detail
