// Sampled starts. Each depends on the seed and its own number, never on who draws it.
#pragma once

#include <memory>

#include "run/bounds.hpp"

namespace superlin::detail {

/// A number in (0, 1) that is a function of its arguments.
double random_fraction(std::uint64_t seed, std::uint64_t index, std::uint64_t dimension,
                       std::uint64_t stream);

/// Points of the unit cube. One object serves one thread, and is fastest in order.
class UnitSampler {
 public:
  UnitSampler(const Starts& starts, std::size_t n);
  /// Far cheaper than making a new one.
  UnitSampler(const UnitSampler& other);
  UnitSampler& operator=(const UnitSampler&) = delete;
  ~UnitSampler();

  /// Redraws, with `attempt` above 0, are uniform.
  void draw(std::size_t index, int attempt, double* point);

 private:
  struct Sobol;
  [[nodiscard]] std::size_t stratum(std::size_t index, std::size_t dimension) const;

  const Starts& starts_;
  std::size_t n_;
  std::unique_ptr<Sobol> sobol_;
};

/// Where starts are sampled: the box, which defaults to the bounds and stays within them.
class Box {
 public:
  Box(const Starts& starts, const Bounds& bounds, const std::vector<std::string>& names);

  /// `row` is that of the bounds.
  [[nodiscard]] std::pair<double, double> range(std::size_t row, std::size_t i) const;
  [[nodiscard]] bool is_finite(std::size_t row, std::size_t i) const;
  [[nodiscard]] double place(std::size_t row, std::size_t i, double fraction) const;
  /// Refuses a variable that cannot be sampled.
  void require_finite() const;

 private:
  const Bounds& bounds_;
  const std::vector<std::string>& names_;
  BatchSize one_row_;
  Bounds box_;
  std::vector<char> logarithmic_;
};

}  // namespace superlin::detail
