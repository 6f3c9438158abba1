// Problems whose difficulty is the verdict: constraints with no slope at the bounds, constraints
// that contradict each other, and kinks that are not convex.
#include <fmt/ranges.h>

#include <Eigen/Geometry>

#include "audit/audit.hpp"

namespace superlin::audit {
namespace {

struct Problems {
  std::vector<double> constants, starts, lower, upper;

  [[nodiscard]] StartResults solve(const Objective& f) const {
    return minimize(f, {.points = starts},
                    {.bounds = {lower, upper},
                     .constants = constants,
                     .solver = {.device = audited_device}})
        .starts;
  }
};

std::span<const double> row_of(const std::vector<double>& rows, std::size_t k, std::size_t count) {
  return std::span(rows).subspan(k * (rows.size() / count), rows.size() / count);
}

void count(Tally& tally, const Problems& batch, const StartResults& found, std::size_t k,
           bool right) {
  const auto row = [&](const std::vector<double>& rows) {
    return row_of(rows, k, found.status.size());
  };
  tally.count(found.status[k], right,
              right ? ""
                    : fmt::format("{} at {} from {} in {}:{} with {}", name(found.status[k]),
                                  row(found.x), row(batch.starts), row(batch.lower),
                                  row(batch.upper), row(batch.constants)));
}

// The least sum of a_i x_i, with the product of x_i / b_i at least 1, or the sum of b_i / x_i at
// most 1. Both have closed forms.
void audit_cheapest(int n, bool by_product, std::size_t problems, Draw& draw, Tally& tally) {
  const Objective cost(n, 2 * static_cast<std::size_t>(n), [&](const Symbols& x, const Symbols& c) {
    Expr sum = 0;
    for (int i = 0; i < n; ++i) sum += c[i] * x[i];
    return sum;
  });
  const Objective f = cost.subject_to([&](const Symbols& x, const Symbols& c) {
    Expr product = 1, least = 1, ratios = 0;
    for (int i = 0; i < n; ++i) product *= x[i], least *= c[n + i], ratios += c[n + i] / x[i];
    return by_product ? product >= least : ratios <= 1;
  });
  Problems batch;
  std::vector<double> answers;
  for (std::size_t k = 0; k < problems; ++k) {
    std::vector<double> a(n), b(n);
    const double unit_of_f = draw.unit();
    double mean = 1, roots = 0;
    for (int i = 0; i < n; ++i) {
      b[i] = std::sqrt(draw.unit());
      a[i] = unit_of_f * draw.between(0.2, 5) / b[i];
      mean *= std::pow(a[i] * b[i], 1.0 / n);
      roots += std::sqrt(a[i] * b[i]);
    }
    batch.constants.insert(batch.constants.end(), a.begin(), a.end());
    batch.constants.insert(batch.constants.end(), b.begin(), b.end());
    for (int i = 0; i < n; ++i) {
      const double x =
          answers.emplace_back(by_product ? mean / a[i] : std::sqrt(b[i] / a[i]) * roots);
      batch.starts.push_back(x * std::pow(10, draw.between(-1.5, 1.5)));
      batch.lower.push_back(draw.chance(0.5) ? 0 : 1e-10 * x);
      batch.upper.push_back(draw.chance(0.5) ? HUGE_VAL : x * std::pow(10, draw.between(1, 9)));
    }
  }
  const StartResults found = batch.solve(f);
  for (std::size_t k = 0; k < problems; ++k) {
    bool right = true;
    for (std::size_t i = k * n; i < (k + 1) * n; ++i)
      right = right && std::abs(found.x[i] / answers[i] - 1) < 1e-5;
    count(tally, batch, found, k, right);
  }
}

// A ball of radius 1 about a far origin, and a half space that ends at some gap outside it.
void audit_contradictions(int n, std::size_t problems, Draw& draw, Tally& tally) {
  const auto u = [](const Symbols& x, const Symbols& c, int i) { return (x[i] - c[0]) / c[1]; };
  const Objective f = Objective(n, 4, [&](const Symbols& x, const Symbols& c) {
                        return pow(u(x, c, n - 1) - c[3], 2);
                      }).subject_to([&](const Symbols& x, const Symbols& c) {
    Expr squares = 0, sum = 0;
    for (int i = 0; i < n; ++i) squares += pow(u(x, c, i), 2), sum += u(x, c, i);
    return Conditions({squares <= 1, sum / std::sqrt(n) >= 1 + c[2]});
  });
  Problems batch;
  for (std::size_t k = 0; k < problems; ++k) {
    const double unit = draw.unit(), origin = draw.origin() * unit;
    batch.constants.insert(batch.constants.end(),
                           {origin, unit, std::pow(10, draw.between(-4, 1)), draw.normal()});
    for (int i = 0; i < n; ++i) batch.starts.push_back(origin + draw.between(-3, 3) * unit);
  }
  for (const Status status : batch.solve(f).status) tally.count_infeasible(status);
}

constexpr int kSpace = 3, kSummedKinks = 4;
using Ray = Eigen::Vector3d;

/// `c` has the tilt, and then each kink's weight and normal. Around u, the slope is linear within
/// the cones between the kinks and bounds that u is on, so their edges are enough to try.
bool has_way_down(const Ray& u, std::span<const double> c, std::span<const double> lower) {
  constexpr double kOn = 1e-6;
  const auto normal = [&](int k) { return Ray(&c[kSpace + k * (kSpace + 1) + 1]); };
  std::vector<Ray> planes{Ray::UnitX(), Ray::UnitY(), Ray::UnitZ()};
  for (int k = 0; k < kSummedKinks; ++k) planes.push_back(normal(k));
  for (const Ray& a : planes) {
    for (const Ray& b : planes) {
      const Ray d = a.cross(b).normalized();
      double slope = (u + Ray(c.data())).dot(d);
      for (int k = 0; k < kSummedKinks; ++k) {
        const double here = normal(k).dot(u), across = normal(k).dot(d);
        slope += c[kSpace + k * (kSpace + 1)] * (std::abs(here) < kOn ? std::abs(across)
                                                 : here > 0           ? across
                                                                      : -across);
      }
      bool is_open = true;
      for (int i = 0; i < kSpace; ++i) is_open = is_open && (u[i] > lower[i] + kOn || d[i] >= 0);
      if (is_open && slope < -1e-3) return true;
    }
  }
  return false;
}

void audit_mixed_kinks(bool as_branches, std::size_t problems, Draw& draw, Tally& tally) {
  const Objective f(kSpace, kSpace + kSummedKinks * (kSpace + 1) + 1,
                    [&](const Symbols& x, const Symbols& c) {
                      Expr sum = 0;
                      for (int i = 0; i < kSpace; ++i)
                        sum += (x[i] / c.back() / 2 + c[i]) * x[i] / c.back();
                      for (int k = 0, at = kSpace; k < kSummedKinks; ++k, at += kSpace + 1) {
                        Expr u = 0;
                        for (int i = 0; i < kSpace; ++i) u += c[at + 1 + i] * x[i] / c.back();
                        sum += c[at] * (as_branches ? select(u < 0, -u, u) : abs(u));
                      }
                      return sum;
                    });
  Problems batch;
  for (std::size_t k = 0; k < problems; ++k) {
    for (int i = 0; i < kSpace; ++i) batch.constants.push_back(0.3 * draw.normal());
    for (int kink = 0; kink < kSummedKinks; ++kink) {
      batch.constants.push_back(kink == 0 ? draw.between(-1, 0) : draw.between(0.5, 2));
      for (int i = 0; i < kSpace; ++i) batch.constants.push_back(draw.normal());
    }
    const double unit = batch.constants.emplace_back(std::sqrt(draw.unit()));
    const bool starts_on_kinks = draw.chance(0.1) && unit == 1;
    for (int i = 0; i < kSpace; ++i) {
      batch.starts.push_back(starts_on_kinks ? 0 : draw.between(-2, 2) * unit);
      batch.lower.push_back(draw.chance(0.2) ? 0 : -HUGE_VAL);
      batch.upper.push_back(HUGE_VAL);
    }
  }
  const StartResults found = batch.solve(f);
  for (std::size_t k = 0; k < problems; ++k) {
    const auto c = row_of(batch.constants, k, problems);
    const Ray u = Ray(&found.x[k * kSpace]) / c.back();
    count(tally, batch, found, k, !has_way_down(u, c, row_of(batch.lower, k, problems)));
  }
}

}  // namespace

void audit_verdicts(std::size_t problems, Draw& draw, Tallies& tallies) {
  const std::size_t batch = problems / 4 / kMostVariables + 1;
  for (int n = 1; n <= kMostVariables; n += is_thinned() ? 3 : 1) {
    audit_cheapest(n, true, batch, draw, tallies["a product, ocp1"]);
    audit_cheapest(n, false, batch, draw, tallies["ratios, ocp1"]);
    audit_contradictions(n, batch, draw, tallies["contradictions, ocp1"]);
  }
  audit_mixed_kinks(false, problems / 8 + 1, draw, tallies["mixed kinks, ocp1"]);
  audit_mixed_kinks(true, problems / 8 + 1, draw, tallies["mixed corners, ocp1"]);
}

}  // namespace superlin::audit
