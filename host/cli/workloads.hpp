// Problems with known answers, for `superlin bench` and the benchmarks against other libraries.
#pragma once

#include <fmt/format.h>

#include <cmath>
#include <random>
#include <string>
#include <vector>

namespace superlin::cli {

inline std::string rosenbrock_formula(int n) {
  return fmt::format("sum(i = 1..{}, 100*(x[i+1] - x[i]^2)^2 + (1 - x[i])^2)", n - 1);
}

inline std::string cluster_formula(int atoms) {
  return fmt::format(
      "d(i,j) = (x[i]-x[j])^2 + (y[i]-y[j])^2 + (z[i]-z[j])^2; sum(i = 1..{0}, sum(j = i+1..{0}, "
      "4*(d(i,j)^-6 - d(i,j)^-3)))",
      atoms);
}

/// Noisy Gaussian peaks, with starts up to 20% off: 5 x 5 spots, or curves of 50 points.
struct Peaks {
  static constexpr double kNoise = 5;
  std::string formula;
  std::vector<std::string> predictors;
  std::size_t points;
  std::vector<double> u, v, y, starts;

  Peaks(std::size_t count, bool spots)
      : formula(spots ? "a*exp(-((u-u0)^2 + (v-v0)^2)/(2*s^2)) + b"
                      : "a*exp(-(u-u0)^2/(2*s^2)) + b"),
        predictors{"u"},
        points(spots ? 25 : 50) {
    if (spots) predictors.emplace_back("v");
    for (int k = 0; k < static_cast<int>(points); ++k) {
      u.push_back(spots ? k % 5 : (k - 5) / 10.0);
      v.push_back(spots ? std::floor(k / 5.0) : 0);
    }
    std::mt19937_64 random(1);
    std::normal_distribution<double> noise(0, kNoise);
    const auto off = [&](double size) {
      return std::uniform_real_distribution(-size, size)(random);
    };
    y.reserve(count * points);
    for (std::size_t fit = 0; fit < count; ++fit) {
      const double a = 500 + off(50), u0 = 2 + off(0.5), v0 = spots ? 2 + off(0.5) : 0;
      for (std::size_t k = 0; k < points; ++k)
        y.push_back(a * std::exp(-((u[k] - u0) * (u[k] - u0) + (v[k] - v0) * (v[k] - v0)) / 2) +
                    10 + noise(random));
      starts.insert(starts.end(), {a * (1 + off(0.2)), u0 + off(0.2)});
      if (spots) starts.push_back(v0 + off(0.2));
      starts.insert(starts.end(), {1 + off(0.2), 10 + off(2)});
    }
  }
};

}  // namespace superlin::cli
