// The seam between a population's fit and a back end that works on its subjects.
#pragma once

#include "core/effects/nodes.hpp"
#include "engine/engine.hpp"

namespace superlin::detail {

/// Moves modes, for a batch whose program gives the Hessian. They are in the order of their rows.
struct ModeJob {
  core::EffectShape shape;
  core::EffectPrior prior;
  core::ModeMove move;
  std::span<const std::size_t> rows;
  const double* modes;

  [[nodiscard]] std::size_t width() const { return core::ModeLayout{shape.n, shape.effects}.size; }
};

/// Finds each integral's terms, for a batch whose program gives the value and the gradient.
struct IntegralJob {
  core::EffectShape shape;
  core::Quadrature quadrature;
  /// The numbers that `quadrature.nodes` has.
  std::size_t node_numbers;

  [[nodiscard]] std::size_t width() const { return 1 + quadrature.prior.values; }
  [[nodiscard]] std::size_t sums_each() const {
    return core::NodeLayout{shape.n, shape.effects}.sums;
  }
};

enum class SubjectTask { move_modes, integrate };

/// An engine is opened for one task, and takes only the job of that.
class SubjectEngine {
 public:
  /// The job's `width()` numbers for each mode or integral, and whether it is left to the CPU.
  using Read = std::function<void(const double* found, const unsigned char* is_given_up)>;

  virtual ~SubjectEngine() = default;
  /// These call `read` once, unless `go_on()` turns false.
  virtual void run(const ModeJob& job, const Read& read, ThreadPool& pool,
                   const std::function<bool()>& go_on) = 0;
  virtual void run(const IntegralJob& job, const Read& read, ThreadPool& pool,
                   const std::function<bool()>& go_on) = 0;
};

template <int kEffects>
struct ShapeWith : core::EffectShape {
  static constexpr int effects = kEffects;
};

/// Calls `work` with the shape, whose number of effects is a constant where it is small.
void with_known_effects(const core::EffectShape& shape, const auto& work) {
  switch (shape.effects) {
    case 1:
      return work(ShapeWith<1>{shape});
    case 2:
      return work(ShapeWith<2>{shape});
    case 3:
      return work(ShapeWith<3>{shape});
    default:
      return work(shape);
  }
}

}  // namespace superlin::detail
