// Parameters that fits share: the usual iteration, run on the reduced problem.
#pragma once

#include "fit/shared/shared_cost.hpp"
#include "inference/profile.hpp"

namespace superlin::detail {

class SharedFit final : public JointFit {
 public:
  /// `starts` has the curves, and a start for each.
  SharedFit(Sharing& sharing, SubBatch starts, std::vector<double> shared);

  /// Minimises over the shared parameters, from where it stands.
  void descend();
  /// The same, but it soon leaves out the curves that have no minimum, as each trial would spend
  /// most of its time on them.
  void descend_sifting();
  /// Leaves out the curves that have failed, and goes on without them.
  void finish();
  /// `result` has room for all fits, and they are all among its curves.
  void report(const FitRange& range, FitResult& result);

  [[nodiscard]] std::unique_ptr<JointFit> copy() const override {
    return std::make_unique<SharedFit>(*this);
  }
  [[nodiscard]] double value() const override { return cost.at().value; }
  [[nodiscard]] bool is_shared(std::size_t i) const override { return cost.sharing().is_shared(i); }
  [[nodiscard]] std::size_t value_of(std::size_t fit, std::size_t i) const override {
    return cost.sharing().value_of(fit, i);
  }
  [[nodiscard]] std::vector<double> refit(const Batch& replicate, Runner& runner) const override;
  Side::Found solve_holding(std::size_t fit, std::size_t parameter, double value) override;
  void look_around(std::span<const double> errors, std::span<const double> kicks) override;
  [[nodiscard]] Status status() const { return status_; }
  /// Whether it has converged, with every curve and every parameter determined.
  [[nodiscard]] bool is_determined() const {
    return status_ == Status::converged && cost.included() == cost.size() && cost.resolves_shared();
  }
  /// Whether it has a value, within the constraints.
  [[nodiscard]] bool is_feasible() const {
    return has_value(status_) && status_ != Status::infeasible;
  }

  SharedCost cost;

 private:
  void solve_reduced(std::size_t most_steps);
  void solve_jointly();
  /// Whether it has ended short of a minimum, and not at a limit of the user's.
  [[nodiscard]] bool is_stuck() const;
  bool follow_path(Variant variant, double first_mu, double last_mu);

  std::vector<double> lower_, upper_;
  Status status_ = Status::cancelled;
  std::uint32_t iterations_ = 0;
  double violation_ = 0;
  bool is_on_kink_ = false, is_feasible_ = false;
};

}  // namespace superlin::detail
