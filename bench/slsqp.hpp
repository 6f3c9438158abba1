// NLopt's SLSQP with exact, compiled gradients.
#pragma once

#include <nlopt.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <functional>
#include <vector>

namespace superlin::bench {

/// A number with its gradient, which the compiler unrolls much as a hand would.
template <int N>
struct Dual {
  double value = 0;
  std::array<double, N> slopes{};
  Dual(double constant = 0) : value(constant) {}
  static Dual mix(double value, double p, const Dual& a, double q, const Dual& b) {
    Dual sum(value);
    for (int i = 0; i < N; ++i) sum.slopes[i] = p * a.slopes[i] + q * b.slopes[i];
    return sum;
  }
  friend Dual operator+(const Dual& a, const Dual& b) { return mix(a.value + b.value, 1, a, 1, b); }
  friend Dual operator-(const Dual& a, const Dual& b) {
    return mix(a.value - b.value, 1, a, -1, b);
  }
  friend Dual operator/(const Dual& a, const Dual& b) {
    const double inverse = 1 / b.value, ratio = a.value * inverse;
    return mix(ratio, inverse, a, -ratio * inverse, b);
  }
  friend Dual log(const Dual& a) { return mix(std::log(a.value), 1 / a.value, a, 0, a); }
  friend Dual sin(const Dual& a) { return mix(std::sin(a.value), std::cos(a.value), a, 0, a); }
  friend Dual cos(const Dual& a) { return mix(std::cos(a.value), -std::sin(a.value), a, 0, a); }
  friend Dual operator*(const Dual& a, const Dual& b) {
    return mix(a.value * b.value, b.value, a, a.value, b);
  }
};

template <int N>
class Slsqp {
 public:
  using Duals = std::vector<Dual<N>>;

  /// `write(x, out)` lists f, then what must be at most 0, and last the `equalities` that must be
  /// 0.
  Slsqp(std::function<void(const Duals&, Duals&)> write, std::size_t equalities,
        const std::vector<double>& lower, const std::vector<double>& upper)
      : write_(std::move(write)), equalities_(equalities) {
    run(lower.data());
    const std::vector<double> tolerances(out_.size(), 1e-8);
    // NLopt asks for f first, so one evaluation serves the constraints at that point too.
    nlopt_set_min_objective(
        solver_,
        [](unsigned, const double* x, double* slopes, void* own) {
          double value = 0;
          static_cast<Slsqp*>(own)->run(x);
          static_cast<Slsqp*>(own)->copy(0, 1, &value, slopes);
          return value;
        },
        this);
    nlopt_add_inequality_mconstraint(
        solver_, out_.size() - 1 - equalities,
        [](unsigned count, double* values, unsigned, const double*, double* slopes, void* own) {
          static_cast<Slsqp*>(own)->copy(1, count, values, slopes);
        },
        this, tolerances.data());
    nlopt_add_equality_mconstraint(
        solver_, equalities,
        [](unsigned count, double* values, unsigned, const double*, double* slopes, void* own) {
          const auto& found = *static_cast<Slsqp*>(own);
          found.copy(found.out_.size() - count, count, values, slopes);
        },
        this, tolerances.data());
    nlopt_set_lower_bounds(solver_, lower.data());
    nlopt_set_upper_bounds(solver_, upper.data());
    nlopt_set_xtol_rel(solver_, 1e-9);
    nlopt_set_maxeval(solver_, 500);
  }
  Slsqp(const Slsqp&) = delete;
  Slsqp& operator=(const Slsqp&) = delete;
  ~Slsqp() { nlopt_destroy(solver_); }

  /// From x, in place. Returns f there, or NaN where it misses a constraint.
  double minimize(double* x) {
    double value = 0;
    nlopt_optimize(solver_, x, &value);
    run(x);
    for (std::size_t k = 1; k < out_.size(); ++k) {
      if ((k + equalities_ < out_.size() ? out_[k].value : std::abs(out_[k].value)) > 1e-6)
        return std::nan("");
    }
    return value;
  }

 private:
  void run(const double* point) {
    for (int i = 0; i < N; ++i) x_[i].value = point[i], x_[i].slopes[i] = 1;
    out_.clear();
    write_(x_, out_);
  }
  void copy(std::size_t first, unsigned count, double* values, double* slopes) const {
    for (unsigned k = 0; k < count; ++k) {
      values[k] = out_[first + k].value;
      if (slopes != nullptr) std::ranges::copy(out_[first + k].slopes, slopes + std::size_t{k} * N);
    }
  }

  std::function<void(const Duals&, Duals&)> write_;
  std::size_t equalities_;
  Duals x_ = Duals(N), out_;
  nlopt_opt solver_ = nlopt_create(NLOPT_LD_SLSQP, N);
};

}  // namespace superlin::bench
