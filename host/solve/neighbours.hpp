// The lowest points on the surface of a small box around x, from values of f alone.
#pragma once

#include <functional>
#include <span>
#include <vector>

namespace superlin::detail {

struct Neighbourhood {
  std::span<const double> x;
  std::vector<double> radius;
  const double *lower, *upper;
};

/// At most `count` points within the bounds, lowest first, each from a search of its own. Only a
/// thorough one goes on from its first samples.
std::vector<std::vector<double>> lowest_neighbours(
    const Neighbourhood& around, std::size_t count, bool is_thorough,
    const std::function<double(std::span<const double>)>& f);

}  // namespace superlin::detail
