// The results of many solves, by column.
#pragma once

#include <span>
#include <vector>

#include "core/state.hpp"
#include "superlin/options.hpp"

namespace superlin::detail {

/// The one record of how solves ended, for every engine and every pass. The columns are named as in
/// core::Verdict. A `cancelled` problem has only its status, unless its batch keeps unfinished
/// points.
struct Verdicts {
  std::vector<Status> status;
  std::vector<std::uint8_t> on_kink;
  std::vector<std::uint32_t> iterations;
  /// A fit's value is half its cost. Another result within the radius has the same value.
  std::vector<double> value, gradient_norm, value_radius;
  /// How often the function was evaluated.
  std::vector<double> gradients;

  /// Calls `visit(member)` for each column.
  static void for_each_verdict_column(const auto& visit) {
    visit(&Verdicts::status), visit(&Verdicts::on_kink), visit(&Verdicts::iterations);
    visit(&Verdicts::value), visit(&Verdicts::gradient_norm), visit(&Verdicts::value_radius);
    visit(&Verdicts::gradients);
  }
  /// Row k becomes row `at` of the other record.
  void copy_verdict(std::size_t k, const Verdicts& other, std::size_t at) {
    for_each_verdict_column([&](auto column) { (this->*column)[k] = (other.*column)[at]; });
  }
  /// A fit that is `singular` has reached its least cost too, at an asymptote.
  [[nodiscard]] bool converged(std::size_t k) const {
    return status[k] == Status::converged || status[k] == Status::singular;
  }
};

/// A block's verdicts, with their points and with what only the recovery and the totals need.
class Results : public Verdicts {
 public:
  std::vector<std::uint8_t> ill_conditioned;
  std::vector<std::uint32_t> hessians, factorisations;
  std::vector<double> magnitude;
  /// How many of a fit's observations were usable.
  std::vector<std::size_t> observations;

  void resize(const core::Spec& spec, std::size_t count);
  /// `cells` are the problem's first width() cells.
  template <class Real>
  void store(std::size_t k, const core::Verdict<double>& verdict, core::Strided<Real> cells);
  [[nodiscard]] core::Verdict<double> verdict(std::size_t k) const;
  void copy_row(std::size_t k, const Results& from) { copy_row(k, from, k); }
  void copy_row(std::size_t k, const Results& from, std::size_t at);

  /// A row is x, and then each coordinate's radius or, in a fit, the packed matrix.
  [[nodiscard]] static std::size_t width(const core::Spec& spec) {
    return spec.n + (spec.fit ? spec.entries : spec.n);
  }
  [[nodiscard]] std::span<double> x(std::size_t k) { return {&rows_[k * width_], n_}; }
  [[nodiscard]] std::span<const double> x(std::size_t k) const { return {&rows_[k * width_], n_}; }
  [[nodiscard]] double* after_x(std::size_t k) { return &rows_[k * width_ + n_]; }
  [[nodiscard]] const double* after_x(std::size_t k) const { return &rows_[k * width_ + n_]; }

 private:
  template <class Visit>
  static void for_each_column(Visit visit);

  std::size_t n_ = 0, width_ = 0;
  std::vector<double> rows_;
};

template <class Real>
void Results::store(std::size_t k, const core::Verdict<double>& verdict,
                    core::Strided<Real> cells) {
  double* row = &rows_[k * width_];
#pragma GCC unroll 4
  for (long long i = 0, end = static_cast<long long>(width_); i < end; ++i) row[i] = cells[i];
  value[k] = verdict.value;
  magnitude[k] = verdict.magnitude;
  gradient_norm[k] = verdict.gradient_norm;
  value_radius[k] = verdict.value_radius;
  gradients[k] = verdict.gradients;
  iterations[k] = verdict.iterations;
  hessians[k] = verdict.hessians;
  factorisations[k] = verdict.factorisations;
  status[k] = static_cast<Status>(verdict.status.code);
  on_kink[k] = verdict.on_kink ? 1 : 0;
  ill_conditioned[k] = verdict.ill_conditioned ? 1 : 0;
}

inline core::Verdict<double> Results::verdict(std::size_t k) const {
  return {value[k],
          magnitude[k],
          gradient_norm[k],
          value_radius[k],
          gradients[k],
          {static_cast<int>(status[k])},
          static_cast<int>(iterations[k]),
          static_cast<int>(hessians[k]),
          static_cast<int>(factorisations[k]),
          on_kink[k] != 0,
          ill_conditioned[k] != 0};
}

}  // namespace superlin::detail
