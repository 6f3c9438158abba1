// Programs on every instruction set, against finite differences, libm and each other.
#include "base/buffer.hpp"
#include "cpu/code/evaluator.hpp"
#include "cpu/select.hpp"
#include "program/prepare.hpp"
#include "support.hpp"

namespace superlin::test {
namespace {

using namespace detail;

/// One objective on one kind of lanes. It evaluates the same point in every lane.
class Probe {
 public:
  Probe(const Objective& objective, const Kernels& kernels, bool native,
        Curvature curvature = Curvature::full)
      : prepared_(prepare(FunctionAccess::of(objective), {curvature})),
        width_(kernels.width),
        evaluator_(prepared_->program, kernels, native) {}

  /// The value, the magnitude, the gradient and the Hessian's envelope.
  Vector at(const Vector& x) {
    const Program& program = prepared_->program;
    const std::size_t cells = program.frame.value() + program.outputs;
    Buffer memory((cells + evaluator_.slots()) * width_);
    double* frame = memory.data();
    for (std::size_t i = 0; i < x.size(); ++i) std::fill_n(frame + i * width_, width_, x[i]);
    evaluator_.run({frame, frame + cells * width_, nullptr, 0});
    Vector outputs;
    for (int k = program.frame.value(); k < static_cast<int>(cells); ++k) {
      if (k < program.frame.extra() || k >= program.frame.gradient())
        outputs.push_back(frame[k * width_ + k % width_]);
    }
    return outputs;
  }

  [[nodiscard]] bool is_native() const { return evaluator_.is_native(); }

 private:
  std::shared_ptr<const Prepared> prepared_;
  std::size_t width_;
  TileEvaluator evaluator_;
};

class Lanes : public testing::TestWithParam<const Kernels*> {
 protected:
  static Vector at(const std::string& formula, const Vector& x) {
    return Probe(Objective(formula), *GetParam(), true).at(x);
  }
};

TEST_P(Lanes, DerivativesOfRandomExpressionsMatchFiniteDifferences) {
  std::mt19937 random(1);
  std::uniform_real_distribution<double> coordinate(-2, 2);
  for (int trial = 0; trial < 300; ++trial) {
    const std::string formula = "x*y*z + " + random_formula(random, 1 + trial % 4);
    const Objective objective(formula);
    Probe probe(objective, *GetParam(), true);
    const Vector x{coordinate(random), coordinate(random), coordinate(random)}, here = probe.at(x);
    const Vector diagonal = Probe(objective, *GetParam(), true, Curvature::diagonal).at(x);
    for (int j = 0; j < 3; ++j) {
      Vector ahead = x, behind = x;
      ahead[j] += 1e-6;
      behind[j] -= 1e-6;
      const Vector up = probe.at(ahead), down = probe.at(behind);
      const auto expect_slope = [&](double exact, int of) {
        EXPECT_NEAR(exact, (up[of] - down[of]) / 2e-6,
                    1e-6 * (1 + std::abs(exact) + std::abs(here[of])))
            << formula;
      };
      expect_slope(here[2 + j], 0);
      expect_slope(diagonal[5 + j], 2 + j);
      for (int i = j; i < 3; ++i) expect_slope(here[5 + i * (i + 1) / 2 + j], 2 + i);
    }
  }
}

TEST_P(Lanes, NativeCodeGivesTheInterpretersBits) {
  if (!can_compile_native(*GetParam())) GTEST_SKIP() << "these lanes are only interpreted";
  std::mt19937 random(2);
  const auto expect_same = [](const std::string& formula, const Vector& x) {
    const Objective objective(formula);
    Probe native(objective, *GetParam(), true), interpreted(objective, *GetParam(), false);
    ASSERT_TRUE(native.is_native() && !interpreted.is_native()) << formula;
    EXPECT_THAT(native.at(x), near(interpreted.at(x), 0)) << formula;
  };
  for (int trial = 0; trial < 300; ++trial)
    expect_same("x*y*z + " + random_formula(random, 1 + trial % 7), {0.01 * trial - 1, 0.4, -1.1});
  expect_same(cluster_formula(3), {0, 1, 0.3, 0.2, 0, 1, 0, 0.1, 0.4});
  for (const int rows : {2, 3, 8, 9})
    expect_same(fmt::format("sum(i=1..{}, (a*exp(-b*i/3) + sin(c+i) - i^2)^2)", rows), {1, 0.5, 2});
}

TEST_P(Lanes, PowersHaveDerivativesAtZeroAndBelow) {
  EXPECT_EQ(at("x^2", {0}), (Vector{0, 0, 0, 2}));
  EXPECT_EQ(at("x^3", {0}), (Vector{0, 0, 0, 0}));
  EXPECT_EQ(at("x^2", {-3}), (Vector{9, 9, -6, 2}));
  EXPECT_EQ(at("x^3", {-2}), (Vector{-8, 8, 12, -12}));
  EXPECT_EQ(at("x^101", {-1}), (Vector{-1, 1, 101, -10100}));
}

TEST_P(Lanes, TheBranchNotTakenBringsNoNaN) {
  EXPECT_EQ(at("if(x > 0, sqrt(x)*log(x), x^2)", {-1}), (Vector{1, 1, -2, 2}));
  EXPECT_EQ(at("if(x == 0, 1 + x, sin(x)/x)^2", {0}), (Vector{1, 1, 2, 2}));
}

TEST_P(Lanes, FunctionsAgreeWithLibmOverTheWholeRange) {
  Vector arguments{0,   NAN, HUGE_VAL, 1,       709.7,     709.9, 710.3,
                   745, 746, 5e-324,   1.7e308, 1 - 1e-16, 1e22};
  for (int k = -1020; k < 1020; k += 7) arguments.push_back(std::ldexp(1.37, k));
  for (int k = 1; k < 750; ++k) arguments.push_back(k * (k < 300 ? 0.0173 : 0.9931));
  for (const Operation& function : operations()) {
    if (function.name.empty()) continue;
    Probe probe(Objective(fmt::format("{}({})", function.name, function.arity == 1 ? "x" : "x, y")),
                *GetParam(), true, Curvature::none);
    for (std::size_t k = 0; k < 2 * arguments.size(); ++k) {
      const double x = (k % 2 == 0 ? 1 : -1) * arguments[k / 2],
                   y = arguments[k * 7 % arguments.size()];
      const double expected = function.evaluate(x, y, 0),
                   found = probe.at(function.arity == 1 ? Vector{x} : Vector{x, y})[0];
      ASSERT_THAT(found,
                  testing::NanSensitiveDoubleNear(
                      expected, std::isfinite(expected) ? 5e-16 * std::abs(expected) + 1e-322 : 0))
          << function.name << ' ' << x << ' ' << y;
    }
  }
}

template <class Real>
void expect_own_functions_within_rounding(const Kernels& kernels) {
  std::mt19937 random(1);
  Buffer memory(2 * kernels.stride());
  Real *x = reinterpret_cast<Real*>(memory.data()), *found = x + kernels.width;
  for (int trial = 0; trial < 4000; ++trial) {
    const Op op = trial % 2 == 0 ? Op::log : Op::erf;
    for (int lane = 0; lane < kernels.width; ++lane) {
      const double spread =
          std::uniform_real_distribution(-7.0, 7.0)(random) / (1 << 2 * (lane % 4));
      x[lane] = static_cast<Real>(op == Op::log ? std::exp(spread * (trial % 16 == 0 ? 12.6 : 1))
                                                : spread);
    }
    kernels.library_call(op)(found, x, x);
    for (int lane = 0; lane < kernels.width; ++lane) {
      const long double wide = x[lane], expected = op == Op::log ? std::log(wide) : std::erf(wide);
      ASSERT_LE(std::abs(found[lane] - expected),
                1.25 * std::numeric_limits<Real>::epsilon() * std::abs(expected))
          << operation(op).name << ' ' << x[lane];
    }
  }
}

TEST(OwnFunctions, AreWithinRoundingOfLongDoubleInBothPrecisions) {
  for (const Kernels* kernels : supported_kernels())
    expect_own_functions_within_rounding<double>(*kernels);
  expect_own_functions_within_rounding<float>(single_kernels());
}

std::vector<const Kernels*> all_kernels() {
  auto all = supported_kernels();
  for (const Kernels* kernels : supported_kernels()) {
    if (kernels->narrow != nullptr) all.push_back(kernels->narrow);
  }
  all.push_back(&scalar_kernels());
  return all;
}
INSTANTIATE_TEST_SUITE_P(Each, Lanes, testing::ValuesIn(all_kernels()),
                         [](const auto& info) { return info.param->name; });

TEST(Terms, OfOneShapeShareALoop) {
  const auto prepared = prepare(FunctionAccess::of(Objective(cluster_formula(38))), {});
  ASSERT_EQ(prepared->program.loops.size(), 1U);
  EXPECT_EQ(prepared->program.loops[0].rows, 703);
}

TEST(Operations, AreListedInTheOrderOfTheirCodes) {
  for (const Operation& entry : operations()) EXPECT_EQ(&operation(entry.op), &entry);
}

}  // namespace
}  // namespace superlin::test
