// A fit's programs, against finite differences of their own value and of the model.
#include "engine/dispatch/evaluator.hpp"
#include "support.hpp"

namespace superlin::test {
namespace {

using namespace detail;

class FitProgram : public testing::TestWithParam<Loss> {
 protected:
  FitProgram() {
    batch_.function = &FunctionAccess::of(model_);
    batch_.recipe = {.loss = GetParam(), .loss_scale = 0.7};
    batch_.spec.fit = true;
    batch_.observations.columns = {{x_.data()}, {y_.data()}};
    batch_.observations.per_fit = x_.size();
    batch_.most_observations = x_.size();
  }

  /// The whole frame, with parameter `moved` displaced.
  Vector frame_at(PointEvaluator& evaluator, int moved = 0, double by = 0) {
    Vector p = p_;
    p[moved] += by;
    const double* cells = evaluator.at(0, p, 0.3);
    return {cells, cells + evaluator.frame().hessian() + 6};
  }

  double slope(PointEvaluator& evaluator, int cell, int i) {
    return (frame_at(evaluator, i, 1e-6)[cell] - frame_at(evaluator, i, -1e-6)[cell]) / 2e-6;
  }

  double model_slope(std::size_t point, int i) {
    Vector ahead = p_, behind = p_;
    ahead[i] += 1e-6;
    behind[i] -= 1e-6;
    return (model_.predict({x_}, ahead)[point] - model_.predict({x_}, behind)[point]) / 2e-6;
  }

  double weight(std::size_t point) {
    const double mean = model_.predict({x_}, p_)[point], size = std::abs(mean - y_[point]) / 0.7;
    const double by_loss[] = {1, 1 / mean, std::min(1.0, 1 / size), 1 / (1 + size * size)};
    return by_loss[static_cast<int>(GetParam())];
  }

  const Model model_{"a*exp(-abs(x-c)/w)", {"x"}};
  const Vector x_{0, 0.7, 1.3, 2.1, 3.4, 6}, y_{1, 3, 2, 5, 0, 0}, p_{4, 1.5, 1.1};
  Batch batch_;
};

TEST_P(FitProgram, TheGradientIsThatOfTheValueInEveryForm) {
  for (const Variant variant : {Variant::plain, Variant::smoothed, Variant::orthogonal}) {
    PointEvaluator evaluator(batch_, variant);
    const Frame frame = evaluator.frame();
    for (int i = 0; i < 3; ++i)
      EXPECT_NEAR(frame_at(evaluator)[frame.gradient() + i], slope(evaluator, frame.value(), i),
                  1e-7);
  }
}

TEST_P(FitProgram, TheMatrixAndItsRootAreTheWeightedJacobiansSquare) {
  PointEvaluator plain(batch_, Variant::plain), rooted(batch_, Variant::orthogonal);
  const Vector cells = frame_at(plain), with_root = frame_at(rooted);
  const auto root = [&](int i, int k) {
    return with_root[rooted.frame().extra() + 3 + i * (i + 1) / 2 + k];
  };
  for (int i = 0; i < 3; ++i) {
    for (int j = 0; j <= i; ++j) {
      double expected = 0, product = 0;
      for (std::size_t point = 0; point < x_.size(); ++point)
        expected += weight(point) * model_slope(point, i) * model_slope(point, j);
      for (int k = 0; k <= j; ++k)
        product += (k == i ? 1 : root(i, k)) * root(k, k) * (k == j ? 1 : root(j, k));
      EXPECT_NEAR(cells[plain.frame().hessian() + i * (i + 1) / 2 + j], expected, 1e-7);
      EXPECT_NEAR(product, expected, 1e-7);
    }
  }
}

TEST_P(FitProgram, TheSmoothedMatrixIsTheWholeHessian) {
  PointEvaluator evaluator(batch_, Variant::smoothed);
  const Frame frame = evaluator.frame();
  for (int i = 0; i < 3; ++i) {
    for (int j = 0; j <= i; ++j) {
      EXPECT_NEAR(frame_at(evaluator)[frame.hessian() + i * (i + 1) / 2 + j],
                  slope(evaluator, frame.gradient() + i, j), 1e-6);
    }
  }
}

INSTANTIATE_TEST_SUITE_P(Each, FitProgram,
                         testing::Values(Loss::squares, Loss::poisson, Loss::huber, Loss::cauchy));

}  // namespace
}  // namespace superlin::test
