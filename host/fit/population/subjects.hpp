// A population's subjects as batches, and the work that the engines do on them.
#pragma once

#include "fit/population/rules.hpp"
#include "fit/rows/points.hpp"
#include "solve/fit_range.hpp"

namespace superlin::detail {

/// A model's likelihood on every subject's rows.
class SubjectBatch {
 public:
  SubjectBatch(std::shared_ptr<const Function> model, const Data& data, const FitOptions& options);
  SubjectBatch(const SubjectBatch&) = delete;
  SubjectBatch& operator=(const SubjectBatch&) = delete;

  std::shared_ptr<const Function> model;
  UserRows rows;
  Batch batch;

 private:
  std::shared_ptr<const Lowering> lowering_;
  std::vector<double> row_numbers_, lower_, upper_;
  Data points_;
};

class Subjects {
 public:
  /// The arguments must outlive it. Every member of a communicator has all subjects, and they
  /// divide the modes, the integrals and the solves.
  Subjects(const Function& model, const Data& data, const FitOptions& options,
           const Context& context);

  [[nodiscard]] std::size_t size() const { return points.size(); }
  [[nodiscard]] bool has_odes() const;
  void set_ode_tolerance(double tolerance);
  /// The sub-batch has mode_model()'s parameters.
  void solve_modes(SubBatch& sub_batch);
  /// Writes each mode as it is after its move, even once the run is cancelled.
  void move(const ModeJob& job, double* moved);
  /// Writes each integral's terms. False once the run is cancelled.
  bool integrate(const IntegralJob& job, double* terms);

  const Function& model;
  const FitOptions& options;
  /// A subject's parameters, by their numbers among the population's values.
  const std::vector<std::size_t> numbers;
  SubjectBatch own;
  core::EffectShape shape;
  /// By subject, those that are usable.
  std::vector<std::size_t> points;
  Runner runner;
  /// A pass has several short loops over the subjects, which would not repay starting threads.
  ThreadPool pool{runner.threads()};
  /// The same batch, whose program has the value and the gradient alone.
  Batch at_nodes;
  QuadratureRules rules;

 private:
  /// `work` writes `width` numbers for each of this member's share of `count` things, and then all
  /// members have all of them. A device's fatal error cancels the run.
  void divide(std::size_t count, std::size_t width, double* found,
              const std::function<void(RowRange, const Solver&)>& work);

  Communicator* communicator_;
  SubjectBatch of_modes_;
};

}  // namespace superlin::detail
