// Data like those of some fits, drawn anew from their estimates.
#pragma once

#include <map>

#include "inference/draws/sample.hpp"
#include "inference/quantiles.hpp"
#include "inference/spreads.hpp"

namespace superlin::detail {

/// Of a named family. It is NaN where an argument is not finite.
double draw_from(Family family, const Arguments& a, FitStream& random);

class Replicator {
 public:
  /// Of one fit, or of all that share parameters.
  Replicator(const FitRange& range, std::span<const std::size_t> fits, const Spreads& spreads,
             const FitResult& result);

  /// The model that the replicates are for, whose left side is their response as it stands.
  [[nodiscard]] std::shared_ptr<const Function> model() const;
  [[nodiscard]] std::size_t numbers_each() const {
    return points_.size() * (resamples_points_ ? columns_.size() : 1);
  }
  /// Whether there are enough points for resampling them to mean something.
  [[nodiscard]] bool has_points_enough() const;
  /// One fit's replicates become so many fits, and the columns that they do not change are common
  /// to all. Fits that share parameters have one replicate at a time, and keep their numbers.
  void draw(std::size_t replicates, Observations& observations);

 private:
  /// What a point's response is drawn from. A point with no family is one that was dropped.
  struct Point {
    std::optional<Family> family;
    Arguments arguments{};
    bool is_prior = false;
    /// The points that it is resampled from, or the residuals.
    std::size_t pool = 0;
  };
  /// Residuals in units of sigma, their variance and its degrees of freedom.
  struct Pool {
    std::vector<std::size_t> points;
    std::vector<double> residuals;
    double variance = 0, dof = 0;
  };

  std::vector<double> read(std::size_t k, NodeId node) const;
  void add_fit(std::size_t k, std::span<const double> variances);
  void describe(std::size_t k, std::size_t which, std::span<const std::size_t> rows,
                std::size_t first);
  void floor_empty_means(std::size_t k, std::size_t first);
  void standardise(double dof);
  double noise_from(const Pool& pool);
  void add_replicate();

  const FitRange& range_;
  const FitResult& result_;
  const Function& model_;
  std::optional<LossShape> robust_;
  bool resamples_points_;
  FitStream random_;
  /// The points' columns, of which the last is sigma.
  std::vector<std::vector<double>> columns_, drawn_;
  std::vector<std::size_t> offsets_{0};
  std::vector<Point> points_;
  std::map<std::size_t, Pool> pools_;
};

}  // namespace superlin::detail
