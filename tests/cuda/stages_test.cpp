// Stages and chains on every back end. ODEs are held to CVODES, in solutions and in sensitivities.
#include <cvodes/cvodes.h>
#include <nvector/nvector_serial.h>
#include <sunlinsol/sunlinsol_dense.h>
#include <sunmatrix/sunmatrix_dense.h>

#include <Eigen/Dense>
#include <complex>

#include "cli/workloads.hpp"
#include "cuda/emulated.hpp"
#include "cuda/spy.hpp"
#include "superlin/fits/population.hpp"

namespace superlin::test {
namespace {

using Complex = std::complex<double>;

struct Kinetics {
  std::string formula;
  Vector initial, truth, times;
  void (*slopes)(const Complex* p, const Complex* y, Complex* dy);
};

struct Equations {
  const Kinetics& system;
  const Vector& parameters;

  /// The states' slopes or, by a complex step, those of their sensitivities `by` a parameter.
  int write(N_Vector state, N_Vector by, int parameter, N_Vector slopes) const {
    constexpr double kStep = 1e-100;
    std::vector<Complex> p(parameters.begin(), parameters.end()), y, dy(system.initial.size());
    p[parameter].imag(kStep);
    for (std::size_t k = 0; k < dy.size(); ++k)
      y.emplace_back(N_VGetArrayPointer(state)[k],
                     by != nullptr ? kStep * N_VGetArrayPointer(by)[k] : 0);
    system.slopes(p.data(), y.data(), dy.data());
    for (std::size_t k = 0; k < dy.size(); ++k)
      N_VGetArrayPointer(slopes)[k] = by != nullptr ? dy[k].imag() / kStep : dy[k].real();
    return 0;
  }
};

/// By row: the second state, and then its slope by each parameter.
Eigen::MatrixXd by_cvodes(const Kinetics& system, Vector p) {
  const int states = static_cast<int>(system.initial.size()), n = static_cast<int>(p.size());
  SUNContext context = nullptr;
  SUNContext_Create({}, &context);
  N_Vector y = N_VNew_Serial(states, context);
  std::ranges::copy(system.initial, N_VGetArrayPointer(y));
  N_Vector* slopes = N_VCloneVectorArray(n, y);
  for (int i = 0; i < n; ++i) N_VConst(0, slopes[i]);
  SUNMatrix matrix = SUNDenseMatrix(states, states, context);
  SUNLinearSolver linear = SUNLinSol_Dense(y, matrix, context);
  void* solver = CVodeCreate(CV_BDF, context);
  Equations given{system, p};
  const auto right_side = [](double, N_Vector state, N_Vector slope, void* data) {
    return static_cast<Equations*>(data)->write(state, nullptr, 0, slope);
  };
  const auto sensitivity = [](int, double, N_Vector state, N_Vector, int which, N_Vector by,
                              N_Vector slope, void* data, N_Vector, N_Vector) {
    return static_cast<Equations*>(data)->write(state, by, which, slope);
  };
  CVodeInit(solver, right_side, 0, y);
  CVodeSetUserData(solver, &given);
  CVodeSStolerances(solver, 1e-9, 1e-14);
  CVodeSetMaxNumSteps(solver, 100'000);
  CVodeSetLinearSolver(solver, linear, matrix);
  CVodeSensInit1(solver, n, CV_STAGGERED, sensitivity, slopes);
  CVodeSensEEtolerances(solver);
  CVodeSetSensParams(solver, nullptr, p.data(), nullptr);
  CVodeSetSensErrCon(solver, 1);
  Eigen::MatrixXd rows(system.times.size(), n + 1);
  for (int k = 0; k < rows.rows(); ++k) {
    double reached = 0;
    EXPECT_EQ(CVode(solver, system.times[k], y, &reached, CV_NORMAL), CV_SUCCESS);
    CVodeGetSens(solver, &reached, slopes);
    for (int i = -1; i < n; ++i) rows(k, i + 1) = N_VGetArrayPointer(i < 0 ? y : slopes[i])[1];
  }
  CVodeFree(&solver), SUNLinSolFree(linear), SUNMatDestroy(matrix);
  N_VDestroyVectorArray(slopes, n), N_VDestroy(y), SUNContext_Free(&context);
  return rows;
}

class Staged : public Backend {
 protected:
  static void expect_as_cvodes(const Kinetics& system) {
    Eigen::VectorXd y = by_cvodes(system, system.truth).col(0);
    const double noise = 0.003 * y.maxCoeff();
    for (int k = 0; k < y.size(); ++k) y[k] += noise * std::sin(k * k + 1);
    const FitResult found =
        GetParam().fit(Model(system.formula, {"t"}),
                       {.x = {system.times}, .y = Vector(y.begin(), y.end()), .sigma = {noise}},
                       {.points = system.truth}, {.absolute_sigma = true});
    ASSERT_EQ(found.status[0], Status::converged);
    const Eigen::MatrixXd rows = by_cvodes(system, found.parameters) / noise,
                          jacobian = rows.rightCols(rows.cols() - 1);
    const Eigen::VectorXd residuals = rows.col(0) - y / noise,
                          step = jacobian.colPivHouseholderQr().solve(residuals),
                          errors =
                              (jacobian.transpose() * jacobian).inverse().diagonal().cwiseSqrt();
    EXPECT_NEAR(found.rss[0], residuals.squaredNorm(), 1e-3);
    for (int i = 0; i < step.size(); ++i) {
      EXPECT_LT(std::abs(step[i]), 0.01 * errors[i]);
      EXPECT_NEAR(found.standard_errors[i] / errors[i], 1, 2e-3);
    }
  }
};

TEST_P(Staged, ADrugsKineticsAreThoseOfCvodes) {
  const auto drug = cli::StagedCurves::drug(0);
  expect_as_cvodes({drug.formula,
                    {100, 0},
                    {1, 20, 0.8, 2},
                    drug.x[0],
                    [](const Complex* p, const Complex* y, Complex* dy) {
                      dy[0] = -p[0] * y[0],
                      dy[1] = p[0] * y[0] / p[1] - p[2] * y[1] / (p[3] + y[1]);
                    }});
}

TEST_P(Staged, RobertsonsStiffSystemIsThatOfCvodes) {
  expect_as_cvodes(
      {"A' = -k1*A + k3*B*C; B' = k1*A - k3*B*C - 3e7*B^2; C' = 3e7*B^2; A(0) = 1; y = B",
       {1, 0, 0},
       {0.04, 1e4},
       {1e-4, 1e-3, 0.01, 0.1, 1, 3, 10, 30, 100, 1e3, 1e4},
       [](const Complex* p, const Complex* y, Complex* dy) {
         dy[0] = -p[0] * y[0] + p[1] * y[1] * y[2], dy[2] = 3e7 * y[1] * y[1],
         dy[1] = -dy[0] - dy[2];
       }});
}

TEST_P(Staged, LifetimesAreThoseOfTheCpu) {
  const auto curves = cli::StagedCurves::lifetimes(3);
  const Model model(curves.formula, curves.predictors);
  const Data data{.x = {curves.x[0], curves.x[1]}, .y = curves.y};
  const FitResult found = GetParam().fit(model, data, {.points = curves.starts}),
                  want = kCpu.fit(model, data, {.points = curves.starts});
  EXPECT_EQ(found.statuses.at(Status::converged), 3U);
  EXPECT_NEAR(found.parameters[1], 0.5, 0.06);
  for (std::size_t k = 0; k < want.parameters.size(); ++k)
    EXPECT_NEAR(found.parameters[k], want.parameters[k], 1e-3 * want.standard_errors[k]);
}

// With its rows in order a fit takes one fused loop, and otherwise the stages and then the points.
TEST_P(Staged, AConvolutionGoesOnThroughMissingPointsInAnyOrderOfRows) {
  auto curves = cli::StagedCurves::lifetimes(2);
  for (const std::size_t k : {0, 21, 22, 300, 511}) curves.y[k] = NAN;
  const Model model(curves.formula, curves.predictors);
  const std::vector<float> response(curves.x[1].begin(), curves.x[1].end());
  Vector t = curves.x[0], irf(response.begin(), response.end()), y = curves.y;
  const FitResult want = kCpu.fit(model, {.x = {t, irf}, .y = y}, {.points = curves.starts});
  std::vector<float> each = response;
  each.insert(each.end(), response.begin(), response.end());
  const FitResult in_order =
      GetParam().fit(model, {.x = {t, each}, .y = y}, {.points = curves.starts});
  std::swap(t[19], t[40]), std::swap(irf[19], irf[40]);
  std::swap(y[19], y[40]), std::swap(y[256 + 19], y[256 + 40]);
  const FitResult shuffled =
      GetParam().fit(model, {.x = {t, irf}, .y = y}, {.points = curves.starts});
  for (const FitResult* found : {&in_order, &shuffled}) {
    EXPECT_EQ(found->dof, want.dof);
    EXPECT_THAT(found->rss, near(want.rss, 1e-8));
    for (std::size_t k = 0; k < want.parameters.size(); ++k)
      EXPECT_NEAR(found->parameters[k], want.parameters[k], 1e-3 * want.standard_errors[k]);
  }
}

TEST_P(Staged, ARowAtRestAndAnInfusionHaveTheirClosedForms) {
  const Vector t{0.5, 1, 2, 4, HUGE_VAL}, finite(t.begin(), t.end() - 1);
  Vector rising, infused;
  for (const double time : t) rising.push_back(3 / 0.7 * (1 - std::exp(-0.7 * time)));
  for (const double time : finite)
    infused.push_back(2 / 0.7 * (1 - std::exp(-0.7 * std::min(time, 1.5))) *
                      std::exp(-0.7 * std::max(time - 1.5, 0.0)));
  const FitOptions options{.ode_tolerance = 1e-9};
  EXPECT_THAT(
      GetParam()
          .fit(Model("y' = r - k*y", {"t"}), {.x = {t}, .y = rising}, {.points = {2, 1}}, options)
          .parameters,
      near({3, 0.7}, 1e-6));
  EXPECT_THAT(GetParam()
                  .fit(Model("y' = -k*y; dose y = 3, at = 0, over = d", {"t"}),
                       {.x = {finite}, .y = infused}, {.points = {1, 1.3}}, options)
                  .parameters,
              near({0.7, 1.5}, 1e-6));
}

TEST_P(Staged, ManyStartsOfSeveralRunsFindTheirClosedForm) {
  Vector t, run, y;
  for (const double time : {0.5, 1.0, 2.0, 4.0}) {
    for (const double input : {1.0, 2.0, 5.0}) {
      t.push_back(time), run.push_back(input);
      y.push_back((3 - input * std::expm1(-0.7 * time)) / 0.7 + 1e-4 * std::sin(9 * time * input));
    }
  }
  const Model model("u = run; y' = u + r - k*y; start steady, u = 0; restart by run", {"t", "run"});
  const FitResult found =
      GetParam().fit(model, {.x = {t, run}, .y = y}, {.count = 6, .log_scale = {0, 1}},
                     {.bounds = {0.01, 100}, .keep_starts = true});
  EXPECT_THAT(found.parameters, near({3, 0.7}, 1e-3));
  EXPECT_EQ(found.ends.cost.size(), 6U);
  EXPECT_GT(found.hits[0], 1U);
}

TEST_P(Staged, ASplineOnAGridOfACubicIsThatCubic) {
  const auto cubic = [](double u, double v, double w) {
    return u * u * u + u * v * v - 3 * v * w * w + w;
  };
  Vector grid, t, y;
  for (int u = 0; u < 4; ++u) {
    for (int v = 0; v < 5; ++v) {
      for (int w = 0; w < 6; ++w) grid.push_back(cubic(u, v, w));
    }
  }
  for (int k = 0; k < 12; ++k)
    t.push_back(k / 5.0), y.push_back(cubic(t[k] + 0.3, 1.4 * t[k], 4.6 - t[k]));
  const Model model =
      Model::of("g(t + a, b*t, c - t)",
                {.predictors = {"t"},
                 .curves = {{"g", MeasuredCurve::on_grid({4, 5, 6}, grid, Interpolation::cubic)}}});
  EXPECT_THAT(GetParam().fit(model, {.x = {t}, .y = y}, {.points = {0.35, 1.35, 4.5}}).parameters,
              near({0.3, 1.4, 4.6}, 1e-8));
}

TEST_P(Staged, ChainsDrawAGammaPosterior) {
  const FitResult found = GetParam().fit(
      Model("y ~ poisson(mean + 0*t)", {"t"}), {.x = {Vector{0, 1, 2, 3}}, .y = {1, 0, 4, 2}},
      {.points = {1}}, {.bounds = {0, HUGE_VAL}, .intervals = Intervals::posterior});
  EXPECT_EQ(found.draws.ok[0], 1);
  EXPECT_NEAR(found.draws.mean[0], 8.0 / 4, 0.07);
  EXPECT_NEAR(found.draws.sd[0], std::sqrt(8.0) / 4, 0.06);
}

// With equal counts, the estimates of a random mean are those of the analysis of variance.
TEST_P(Staged, NodesGiveTheComponentsOfVariance) {
  const FitResult found =
      GetParam().fit(Model("mean + 0*t", {"t"}).with_random({"mean"}),
                     {.x = {Vector{0, 1}}, .y = {1, 3, 6, 8, 11, 13}}, {.points = {5, 1, 1}});
  const double within = 2, between = 50.0 / 3;
  EXPECT_THAT(found.population->values.parameters,
              near({7, std::sqrt(within), std::sqrt(between - within / 2)}, 0.005));
}

// So many subjects have their modes moved by a device too. The state is the mean throughout.
TEST_P(Staged, ManySubjectsGiveTheComponentsOfVariance) {
  constexpr int kSubjects = 260;
  std::mt19937 random(1);
  std::normal_distribution<double> normal;
  Vector y;
  double sum = 0, squares = 0, within = 0;
  for (int k = 0; k < kSubjects; ++k) {
    const double mean = 7 + 3 * normal(random), half = normal(random);
    y.insert(y.end(), {mean - half, mean + half});
    sum += mean, squares += mean * mean, within += 2 * half * half / kSubjects;
  }
  const double mean = sum / kSubjects, between = squares / kSubjects - mean * mean;
  for (const char* formula : {"mean + 0*t", "y' = mean - y; y(0) = mean"}) {
    const FitResult found = GetParam().fit(Model(formula, {"t"}).with_random({"mean"}),
                                           {.x = {Vector{0, 0.01}}, .y = y}, {.points = {5, 1, 1}});
    EXPECT_THAT(found.population->values.parameters,
                near({mean, std::sqrt(within), std::sqrt(between - within / 2)}, 0.002));
  }
}

INSTANTIATE_TEST_SUITE_P(On, Staged,
                         testing::Values(kCpu, kFused, Place{"real_fused", Place::real}),
                         testing::PrintToStringParamName());

TEST_F(Emulated, StagedFitsSurviveParkingAndOnlyOneWithTooManyDosesIsLeftToTheCpu) {
  SpyModule spy;
  spy.edit = [](gpu::Design& design) { design.rounds = 1; };
  const Place place{"spied", Place::emulated, GpuStep::fused, emulated::Order::shuffled, &spy};
  const Vector t{0.3, 1.1, 2.2, 3.3};
  Vector y, counts;
  for (const int count : {1, 200, 3}) {
    for (const double time : t) {
      double sum = 0;
      for (int k = 0; k < count; ++k)
        sum += time > k / 64.0 ? 2 * std::exp(-0.7 * (time - k / 64.0)) : 0;
      y.push_back(sum * (1 + 1e-5 * std::sin(9 * time)));
      counts.push_back(time == t[0] ? count : 0);
    }
  }
  const FitResult found = place.fit(
      Model("y' = -k*y; dose y = a, at = 0, every = 1/64, count = n", {"t", "n"}),
      {.x = {t, counts}, .y = y, .points = 4}, {.points = {1, 1}}, {.ode_tolerance = 1e-8});
  EXPECT_THAT(found.parameters, near({0.7, 2, 0.7, 2, 0.7, 2}, 1e-3));
  EXPECT_EQ(spy.deferred, 1U);
}

// The second curve is so precise that the first integration's error is many standard errors.
TEST_F(Emulated, TheDeviceConfirmsOnlyTheFitsThatATighterIntegrationLeavesAlone) {
  struct Spy : SpyModule {
    std::unique_ptr<detail::Engine> open(const detail::Batch& batch, int device) override {
      sizes.push_back(batch.problems);
      return SpyModule::open(batch, device);
    }
    std::vector<std::size_t> sizes;
  } spy;
  const Place place{"spied", Place::emulated, GpuStep::fused, emulated::Order::shuffled, &spy};
  const Vector t{0.3, 1.1, 2.2, 3.3, 5, 8};
  Vector y;
  for (const double noise : {1e-2, 1e-9, HUGE_VAL, 1e-2}) {
    for (const double time : t)
      y.push_back(noise < 1 ? 2 / (1 + 1.4 * time) + noise * std::sin(9 * time) : NAN);
  }
  const Data data{.x = {t}, .y = y};
  const FitResult found =
                      place.fit(Model("y' = -k*y^2; y(0) = a", {"t"}), data, {.points = {1, 1}}),
                  exact = kCpu.fit(Model("1/(k*t + 1/a)", {"t"}), data, {.points = {1, 1}});
  EXPECT_EQ(found.status, exact.status);
  for (const std::size_t fit : {0, 1, 3}) {
    for (std::size_t k = 2 * fit; k < 2 * fit + 2; ++k)
      EXPECT_NEAR(found.parameters[k], exact.parameters[k], 0.02 * exact.standard_errors[k]);
  }
  // A confirmed fit has the tighter integration's rss, whose error is a hundredth of the first's.
  EXPECT_NEAR(found.rss[0] / exact.rss[0], 1, 2e-6);
  EXPECT_EQ(device().lookups["confirm"], 1);
  EXPECT_THAT(std::span(spy.sizes).subspan(1),
              testing::AllOf(testing::Not(testing::IsEmpty()), testing::Each(1U)));
}

TEST_F(Emulated, TheGridOfStagedFitsFollowsTheFreeMemory) {
  const auto curves = cli::StagedCurves::lifetimes(40'000);
  const Model model(curves.formula, curves.predictors);
  const auto places_with = [&](std::size_t memory) {
    reset_device();
    device().multiprocessors = 132;
    device().memory = memory;
    unsigned places = 0;
    device().stand_in = [&](const std::string& kernel, const void* argument) {
      const auto& a = *static_cast<const gpu::Arguments*>(argument);
      if (kernel == "solve")
        places = std::max(places, a.stages.places), a.control->finished = a.problems;
      return kernel != "conclude";
    };
    kFused.fit(model, {.x = {curves.x[0], curves.x[1]}, .y = curves.y}, {.points = curves.starts});
    return places;
  };
  const unsigned scarce = places_with(200 << 20);
  EXPECT_GT(scarce, 1000U);
  EXPECT_GT(places_with(std::size_t{2} << 30), 4 * scarce);
}

TEST_F(Emulated, StagesPastAThreadsLimitAreRefusedInPlainWords) {
  const Model wide("y = cumsum(sum(j = 1..25, a[j]*cos(j*t)))", {"t"});
  const Vector t(30, 1);
  EXPECT_THAT([&] { kFused.fit(wide, {.x = {t}, .y = t}, {.points = Vector(25, 1)}); },
              testing::ThrowsMessage<DeviceError>(HasSubstr("may have 24 parameters")));
}

}  // namespace
}  // namespace superlin::test
