// The audit draws seeded problems whose answers can be checked, and checks every verdict. It
// knows the solver through the public API alone, and does its own arithmetic in long double.
#pragma once

#include <Eigen/Core>
#include <map>
#include <random>
#include <string>

#include "superlin/superlin.hpp"

namespace superlin::audit {

using Wide = long double;
using Column = Eigen::Matrix<Wide, Eigen::Dynamic, 1>;
using Matrix = Eigen::Matrix<Wide, Eigen::Dynamic, Eigen::Dynamic>;

constexpr int kMostVariables = 5;

/// Where the problems are solved.
inline Device audited_device = Device::cpu;
/// A GPU compiles a kernel for each model, size and method, so it gets fewer of their combinations.
inline bool is_thinned() { return audited_device != Device::cpu; }

struct Tally {
  std::size_t problems = 0;
  /// Those with a verdict: `converged`, or `infeasible` where no point is feasible.
  std::size_t solved = 0;
  std::size_t false_verdicts = 0;
  /// The first false result, in words.
  std::string example;

  /// For a problem that has a solution.
  void count(Status status, bool is_minimum, const std::string& what);
  void count_infeasible(Status status);
  Tally& operator+=(const Tally& other);
};

/// By family and method.
using Tallies = std::map<std::string, Tally>;

class Draw {
 public:
  explicit Draw(std::uint64_t seed) : engine_(seed) {}
  double between(double low, double high) {
    return std::uniform_real_distribution(low, high)(engine_);
  }
  double normal() { return std::normal_distribution()(engine_); }
  double count(double mean) { return mean > 0 ? std::poisson_distribution(mean)(engine_) : 0; }
  bool chance(double share) { return between(0, 1) < share; }
  /// 1 half of the time, and otherwise from 1e-12 to 1e12.
  double unit() { return chance(0.5) ? 1 : std::pow(10, between(-12, 12)); }
  /// 0 most of the time, and otherwise up to 1e9.
  double origin() { return chance(0.7) ? 0 : std::pow(10, between(0, 9)); }

 private:
  std::mt19937_64 engine_;
};

/// The minimiser of g.d + d.H.d / 2 within the box, by trying every set of active bounds.
Column solve_box_quadratic(const Matrix& h, const Column& g, const Column& lower,
                           const Column& upper);

/// Each draws about `problems` in all.
void audit_quadratics(std::size_t problems, Draw& draw, Tallies& tallies);
void audit_built_optima(std::size_t problems, Draw& draw, Tallies& tallies);
void audit_constraints(std::size_t problems, Draw& draw, Tallies& tallies);
void audit_chains(std::size_t problems, Draw& draw, Tallies& tallies);
void audit_constrained_kinks(std::size_t problems, Draw& draw, Tallies& tallies);
void audit_verdicts(std::size_t problems, Draw& draw, Tallies& tallies);
void audit_fits(std::size_t problems, Draw& draw, Tallies& tallies);
Tallies audit_all(std::size_t problems, std::uint64_t seed);

}  // namespace superlin::audit
