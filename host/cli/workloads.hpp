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

/// Curves of one model with stages, whose truths vary by a tenth, with starts up to 20% off.
struct StagedCurves {
  std::string formula;
  std::vector<std::string> predictors;
  std::vector<std::vector<double>> x;
  std::vector<double> y{}, starts{};

  [[nodiscard]] std::size_t points() const { return x[0].size(); }

  /// Two exponentials and a background, through an instrument's response, in 256 channels.
  static StagedCurves lifetimes(std::size_t count) {
    constexpr int kChannels = 256;
    constexpr double kStep = 12.5 / kChannels;
    StagedCurves curves{
        "y = conv(irf, a*exp(-t/fast) + b*exp(-t/slow)) + c", {"t", "irf"}, {{}, {}}};
    for (int k = 0; k < kChannels; ++k) {
      curves.x[0].push_back(k * kStep);
      curves.x[1].push_back(std::exp(-std::pow((k - 20) / 4.0, 2)) / 7.09);
    }
    curves.draw(count, {400, 0.5, 200, 2.5, 5}, 3, [&](const std::vector<double>& p) {
      const double fast_ratio = std::exp(-kStep / p[1]), slow_ratio = std::exp(-kStep / p[3]);
      double fast = 0, slow = 0;
      for (const double response : curves.x[1]) {
        fast = fast * fast_ratio + response, slow = slow * slow_ratio + response;
        curves.y.push_back(p[0] * fast + p[2] * slow + p[4]);
      }
    });
    return curves;
  }

  /// A drug that is absorbed from the gut, and cleared by an enzyme that saturates, at 16 times.
  static StagedCurves drug(std::size_t count) {
    StagedCurves curves{"gut' = -ka*gut; C' = ka*gut/V - Vm*C/(Km + C); gut(0) = 100; y = C",
                        {"t"},
                        {{0.25, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 20, 24}}};
    curves.draw(count, {1, 20, 0.8, 2}, 0.03, [&](const std::vector<double>& p) {
      // The midpoint rule, whose error is far below the noise.
      constexpr double kStep = 1.0 / 32;
      const auto slope = [&](double t, double c) {
        return p[0] * 100 * std::exp(-p[0] * t) / p[1] - p[2] * c / (p[3] + c);
      };
      double now = 0, c = 0;
      for (const double time : curves.x[0]) {
        while (now < time)
          c += kStep * slope(now + kStep / 2, c + kStep / 2 * slope(now, c)), now += kStep;
        curves.y.push_back(c);
      }
    });
    return curves;
  }

 private:
  void draw(std::size_t count, const std::vector<double>& typical, double noise,
            const auto& append_curve) {
    std::mt19937_64 random(1);
    const auto off = [&](double size) {
      return 1 + std::uniform_real_distribution(-size, size)(random);
    };
    for (std::size_t fit = 0; fit < count; ++fit) {
      std::vector<double> truth = typical;
      for (double& p : truth) starts.push_back((p *= off(0.1)) * off(0.2));
      append_curve(truth);
    }
    for (double& value : y) value = std::normal_distribution(value, noise)(random);
  }
};

}  // namespace superlin::cli
