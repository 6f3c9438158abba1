// One suite for every back end. Each is held to known answers, and to the CPU's.
#include "cuda/places.hpp"

namespace superlin::test {
namespace {

/// These compare a device with the CPU, which therefore is not among their places.
class AsOnCpu : public Backend {
 protected:
  static Result expect_as_on_cpu(const std::string& formula, const Starts& starts,
                                 const Options& options = {}) {
    const Result expected = kCpu.minimize(Objective(formula), starts, options);
    Result result = GetParam().minimize(Objective(formula), starts, options);
    EXPECT_EQ(result.device_error, "");
    EXPECT_EQ(result.starts.status, expected.starts.status)
        << formula << ' ' << name(options.solver.method);
    EXPECT_THAT(result.starts.x, near(expected.starts.x, 1e-6))
        << formula << ' ' << name(options.solver.method);
    EXPECT_EQ(result.minima.size(), expected.minima.size());
    return result;
  }

  static void expect_same_iterates(const std::string& formula, const Starts& starts,
                                   Options options) {
    options.traces = SIZE_MAX;
    const auto expected = kCpu.minimize(Objective(formula), starts, options).traces;
    const auto traces = GetParam().minimize(Objective(formula), starts, options).traces;
    ASSERT_EQ(traces.size(), expected.size()) << name(options.solver.method);
    for (std::size_t k = 0; k < traces.size(); ++k) {
      EXPECT_EQ(std::tie(traces[k].start, traces[k].iteration, traces[k].depth),
                std::tie(expected[k].start, expected[k].iteration, expected[k].depth));
      ASSERT_THAT(traces[k].x, near(expected[k].x, 1e-10))
          << name(options.solver.method) << " at iteration " << traces[k].iteration;
    }
  }
};

TEST_P(Backend, ReachesThePapersThirdIterate) {
  const Options options{
      .solver = {.method = Method::ocp2, .exact = true, .weight = 0.1, .max_iterations = 3}};
  EXPECT_THAT(GetParam().minimize(Objective(kPaper), {.points = {1, -0.25}}, options).starts.x,
              near({0.201471650998, -0.265518223201}, 1e-12));
}

TEST_P(Backend, SolvesUnderConstraints) {
  const Result result = GetParam().minimize(Objective("x + 2*y; subject to x^2 + y^2 <= 5"),
                                            {.count = 6, .box = {-3, 3}});
  EXPECT_EQ(result.statuses.at(Status::converged), 6U);
  EXPECT_THAT(result.best.value().x, near({-1, -2}, 1e-7));
  EXPECT_THAT(result.best.value().multipliers, near({0.5}, 1e-6));
}

TEST_P(Backend, HopsToTheGlobalMinimum) {
  const Result result = GetParam().minimize(
      Objective("sum(i = 1..3, x[i]^2 + 10 - 10*cos(2*pi*x[i]))"), {.box = {-5, 5}},
      {.search = {.strategy = Strategy::hop, .budget = 2000, .target = 1e-9}});
  EXPECT_EQ(result.stopped_by, Stop::target);
  EXPECT_THAT(result.best.value().x, near({0, 0, 0}, 1e-8));
}

// The second curve is exact, which only double precision can resolve.
TEST_P(Backend, FitsInSinglePrecision) {
  Vector x, y;
  for (int k = 0; k < 20; ++k) x.push_back(k / 4.0);
  for (const double noise : {0.05, 0.0}) {
    for (const double t : x) y.push_back(3 * std::exp(-t / 1.5) + 1 + noise * std::sin(40 * t));
  }
  const Model model("a*exp(-x/tau) + c", {"x"});
  const FitResult wanted = kCpu.fit(model, {.x = {x}, .y = y}, {.points = {2, 1, 0}}),
                  found = GetParam().fit(model, {.x = {x}, .y = y}, {.points = {2, 1, 0}},
                                         {.solver = {.precision = Precision::single_precision}});
  EXPECT_EQ(found.precision, Precision::single_precision);
  EXPECT_EQ(found.statuses.at(Status::converged), 2U);
  for (int i = 0; i < 3; ++i)
    EXPECT_NEAR(found.parameters[i], wanted.parameters[i], 0.01 * wanted.standard_errors[i]);
  EXPECT_NE(found.rss[0], wanted.rss[0]);
  EXPECT_THAT(std::span(found.parameters).subspan(3), near({3, 1.5, 1}, 1e-10));
}

// Two lines with one slope, which is the mean of their own. A line's profile is its Wald interval.
TEST_P(Backend, SharesAParameterAndProfilesIt) {
  const Data data{.x = {Vector{-1, 0, 1}}, .y = Vector{0, 1, 2, 1, 3, 5}};
  const FitResult result = GetParam().fit(Model("a + b*x", {"x"}), data, {},
                                          {.shared = {"b"}, .intervals = Intervals::profile});
  const double error = std::sqrt(1.0 / 3 / 4), students_t = 3.182446305;
  EXPECT_THAT(result.parameters, near({1, 1.5, 3, 1.5}, 1e-7));
  EXPECT_NEAR(result.standard_errors[1], error, 1e-7);
  EXPECT_NEAR(result.intervals[3], 1.5 + students_t * error, 1e-5);
}

TEST_P(AsOnCpu, ExactIteratesAgree) {
  const Vector full{0.1, 0.02, 0.02, 0.07}, diagonal{0.1, 0.07};
  for (const Method method :
       {Method::ocp1, Method::ocp2, Method::ocp3, Method::ocp4, Method::horizon, Method::newton,
        Method::gradient, Method::trajectory}) {
    Options options{.solver = {.method = method,
                               .exact = true,
                               .horizon = 3,
                               .max_iterations = method == Method::trajectory ? 100U : 3U}};
    if (method != Method::newton)
      options.solver.weight = method == Method::ocp3 || method == Method::ocp4 ? diagonal : full;
    expect_same_iterates(kPaper, {.count = 7, .box = {0.4, 1}}, options);
  }
}

TEST_P(AsOnCpu, AnIndefiniteSumIsSolvedWithPivoting) {
  expect_same_iterates("3*x*y + y*z - 0.5*x^2 + z^4", {.count = 5, .box = {0.5, 1}},
                       {.solver = {.exact = true, .max_iterations = 3}});
}

TEST_P(AsOnCpu, MixedDepthsAndFailedFactorisationsTakeTheSameSteps) {
  for (const Method method : {Method::ocp1, Method::ocp2, Method::ocp4}) {
    expect_same_iterates(rosenbrock_formula(3), {.count = 21, .box = {-2, 2}},
                         {.solver = {.method = method, .max_iterations = 6}});
  }
}

TEST_P(AsOnCpu, EverySafeguardedMethodFindsHimmelblausMinima) {
  for (const Method method : kSafeguarded) {
    EXPECT_EQ(
        expect_as_on_cpu(kHimmelblau, {.count = 33, .box = {-5, 5}}, {.solver = {.method = method}})
            .minima.size(),
        4U);
  }
}

TEST_P(AsOnCpu, BatchesOfAwkwardSizes) {
  for (const std::size_t count : {1, 31, 129})
    expect_as_on_cpu(kHimmelblau, {.count = count, .box = {-5, 5}});
}

TEST_P(AsOnCpu, EverySizeAroundThePathsLimits) {
  for (const int n : {1, 4, 8, 9, 33, 64, 65}) {
    expect_as_on_cpu(
        fmt::format("sum(i=1..{0}, cosh(x[i]-sin(i))) + sum(i=2..{0}, (x[i]-x[i-1])^2)", n),
        {.count = 3, .box = {-1, 1}});
  }
}

TEST_P(AsOnCpu, FailuresLeaveTheirNeighboursAlone) {
  const Result result =
      expect_as_on_cpu("x - log(x) - y^2 + y^4", {.points = {2, 1, -1, 1, 0.5, -1, NAN, 0}});
  EXPECT_EQ(result.starts.status, (std::vector{Status::converged, Status::non_finite,
                                               Status::converged, Status::non_finite}));
  EXPECT_EQ(
      expect_as_on_cpu("x - log(x)", {.count = 40, .box = {-1, 3}}).statuses.at(Status::converged),
      40U);
  expect_as_on_cpu("x^3 + y^2", {.points = {0, 1, 1, 1}},
                   {.solver = {.method = Method::newton, .exact = true, .max_iterations = 4}});
}

TEST_P(Backend, SaddlesPlateausAndRunaways) {
  const auto run = [](const char* formula, const Vector& start) {
    return GetParam().minimize(Objective(formula), {.points = start}).best.value();
  };
  EXPECT_NEAR(run("x^2 - y^2 + y^4", {0, 0}).value, -0.25, 1e-12);
  EXPECT_EQ(run("-x^2", {1}).status, Status::unbounded);
  EXPECT_EQ(run("-exp(-x^2)", {100}).status, Status::stalled);
}

TEST_P(Backend, EachProblemHasItsBoundsAndConstants) {
  for (const Method method : kSafeguarded) {
    const Options options{
        .bounds = {{0, 2, 4}, {1, 3, 9}}, .constants = {5, 5, 6}, .solver = {.method = method}};
    EXPECT_THAT(GetParam().minimize(Objective("(x-c)^2", {"c"}), {.points = 0.5}, options).starts.x,
                near({1, 3, 6}, 1e-7));
  }
}

TEST_P(AsOnCpu, ManyTermsAreSpreadOverThreads) {
  expect_as_on_cpu("sum(i=1..12, sum(j=i+1..12, (x[i]-x[j]-i/j)^2)) + sum(i=1..12, x[i]^4)",
                   {.count = 2, .box = {-1, 1}});
}

TEST_P(AsOnCpu, EveryOperationAgrees) {
  std::mt19937 random(5);
  std::string formula = "x*y*z";
  for (int term = 0; term < 40; ++term) formula += '+' + random_formula(random, 2);
  const auto look = [&](const Place& place) {
    return place
        .minimize(Objective(formula), {.count = 9, .box = {-2, 2}},
                  {.solver = {.max_iterations = 0}})
        .starts;
  };
  const StartResults expected = look(kCpu), found = look(GetParam());
  EXPECT_THAT(found.value, near(expected.value, 1e-10));
  EXPECT_THAT(found.gradient_norm, near(expected.gradient_norm, 1e-10));
}

TEST_P(AsOnCpu, LongTracesComeBackInBlocks) {
  expect_same_iterates(
      kPaper, {.count = 3, .box = {0, 1}},
      {.solver = {
           .method = Method::gradient, .exact = true, .weight = 0.01, .max_iterations = 70}});
}

TEST_P(AsOnCpu, FitsOfUnequalLengthAgree) {
  cli::Peaks peaks(6, false);
  Vector x;
  for (int fit = 0; fit < 6; ++fit) x.insert(x.end(), peaks.u.begin(), peaks.u.end());
  peaks.y[7] = NAN;
  const Data data{.x = {x}, .y = peaks.y, .offsets = {0, 50, 97, 100, 150, 200, 300}};
  const Model model(peaks.formula, peaks.predictors);
  for (const Loss loss : {Loss::squares, Loss::cauchy}) {
    const FitOptions options{.loss = loss, .loss_scale = 100};
    const FitResult expected = kCpu.fit(model, data, {.points = {500, 2, 1, 10}}, options),
                    found = GetParam().fit(model, data, {.points = {500, 2, 1, 10}}, options);
    EXPECT_EQ(found.status, expected.status);
    EXPECT_EQ(found.status[2], Status::too_few_points);
    EXPECT_THAT(found.parameters, near(expected.parameters, 1e-4));
    EXPECT_THAT(found.standard_errors, near(expected.standard_errors, 1e-4));
  }
}

TEST_P(Backend, LikelihoodsAndPriorsHaveTheirClosedForms) {
  const Data events{.y = {1, 2, 4, 9}};
  const FitResult normal =
      GetParam().fit(Model("y ~ normal(m, s)", {}), events, {.points = {3, 2}});
  EXPECT_THAT(normal.parameters, near({4, std::sqrt(9.5)}, 1e-6));
  EXPECT_THAT(normal.standard_errors, near({std::sqrt(9.5 / 4), std::sqrt(9.5 / 8)}, 1e-5));
  const FitResult rate =
      GetParam().fit(Model("y ~ exponential(r); r ~ gamma(3, 2)", {}), events, {.points = {1}});
  EXPECT_THAT(rate.parameters, near({6.0 / 18}, 1e-6));
}

TEST_P(Backend, FitsOfNarrowDataAreThoseOfTheSameNumbersInDouble) {
  const cli::Peaks spots(40, true);
  const Model model(spots.formula, spots.predictors);
  const auto check = [&]<class T>(T least, Precision precision) {
    std::vector<T> narrow;
    for (const double y : spots.y) narrow.push_back(static_cast<T>(std::abs(y) / 5 + least));
    const std::vector<std::uint8_t> u(spots.u.begin(), spots.u.end()), sigma(narrow.size(), 3);
    const Vector wide(narrow.begin(), narrow.end()), start{100, 2, 2, 1, 1.0 + least};
    const FitResult expected = kCpu.fit(model, {.x = {spots.u, spots.v}, .y = wide, .sigma = 3},
                                        {.points = start}),
                    found = GetParam().fit(model, {.x = {u, spots.v}, .y = narrow, .sigma = sigma},
                                           {.points = start}, {.solver = {.precision = precision}});
    EXPECT_EQ(found.status, expected.status);
    EXPECT_EQ(found.dof, expected.dof);
    EXPECT_THAT(found.parameters,
                near(expected.parameters, precision == Precision::double_precision ? 1e-5 : 1e-2));
    EXPECT_THAT(found.covariance, near(expected.covariance, 1e-3));
  };
  check(std::uint16_t{40'000}, Precision::double_precision);
  check(std::int16_t{-50}, Precision::single_precision);
  check(std::uint8_t{130}, Precision::single_precision);
  check(std::int8_t{-100}, Precision::double_precision);
  check(0.5F, Precision::single_precision);
}

TEST_P(Backend, CancellingAtOnceConvergesNothing) {
  const Options options{
      .solver = {.threads = 1, .progress = [](std::size_t, std::size_t) { return false; }}};
  EXPECT_EQ(GetParam()
                .minimize(Objective(kHimmelblau), {.count = 50, .box = {-5, 5}}, options)
                .statuses.at(Status::cancelled),
            50U);
}

TEST_P(Backend, BoundsKinksAndIllConditionedFitsReachTheirAnswers) {
  const Result bounded = GetParam().minimize(Objective("(x+y-3)^2 + (x+1.1*y-2)^2 + (z-x)^2"),
                                             {.count = 9, .box = {0, 5}}, {.bounds = {0.0, 9.0}});
  ASSERT_EQ(bounded.minima.size(), 1U);
  EXPECT_THAT(bounded.minima[0].x, near({2.5, 0, 2.5}, 1e-9));
  const Result kinked =
      GetParam().minimize(Objective("abs(x-y) + (x+y-4)^2/10"), {.count = 5, .box = {-9, 9}});
  EXPECT_THAT(kinked.best.value().x, near({2, 2}, 1e-7));
  EXPECT_TRUE(kinked.best->kink);
  const Data line{.x = {Vector{1e9, 1e9 + 1, 1e9 + 2, 1e9 + 3}}, .y = Vector{0, 1, 1, 2}};
  EXPECT_NEAR(GetParam().fit(Model("a+b*t", {"t"}), line, {.points = {0, 0}}).parameters[1], 0.6,
              1e-6);
}

TEST_P(Backend, AStartOfZeroOrOneServesAParameterOfAnySize) {
  const Model peak("a*exp(-((x - shift)/w - 4)^2/2) + c", {"x"}),
      hinge("a*max(x - s, 0) + c", {"x"});
  const auto expect_found = [&](const Model& model, const Vector& truth, const Vector& start,
                                double step, auto value) {
    Vector x, y;
    for (int k = 0; k <= 40; ++k) {
      x.push_back(k * step);
      y.push_back(value(k * 0.25) * (1 + 1e-5 * std::sin(k * k)));
    }
    const FitResult result = GetParam().fit(model, {.x = {x}, .y = y}, {.points = start});
    EXPECT_EQ(result.status[0], Status::converged) << step << ' ' << truth[0];
    for (std::size_t i = 0; i < truth.size(); ++i)
      EXPECT_NEAR(result.parameters[i] / truth[i], 1, 1e-3) << step << ' ' << truth[0];
  };
  for (const double unit : {1e6, 1e12, 1e15, 1e27}) {
    const auto bump = [](double at) { return 3 * std::exp(-(at - 4.5) * (at - 4.5) / 2) + 1; };
    for (const double start : {0, 1})
      expect_found(peak, {3, unit / 2, unit, 1}, {2, start, unit, 0.5}, unit / 4, bump);
    expect_found(peak, {3 * unit, 0.5e-9, 1e-9, unit}, {2 * unit, 0, 1.3e-9, 0}, 0.25e-9,
                 [&](double at) { return unit * bump(at); });
    expect_found(hinge, {unit / 2, 3.1, unit}, {unit / 3, 2, 0}, 0.25,
                 [&](double at) { return unit * (std::max(at - 3.1, 0.0) / 2 + 1); });
  }
}

TEST_P(Backend, AStartOfOneServesAParameterFarBelowItsRounding) {
  for (const double unit : {1e-15, 1e-18, 1e-30}) {
    // The noise has no mean and no trend, so the best line is the true one.
    const Vector x = {0, 1, 2, 3}, y = {3.1 * unit, 4.9 * unit, 6.9 * unit, 9.1 * unit};
    const FitResult result =
        GetParam().fit(Model("a*x + b", {"x"}), {.x = {x}, .y = y}, {.points = Vector{1, 1}});
    EXPECT_EQ(result.status[0], Status::converged) << unit;
    EXPECT_NEAR(result.parameters[0] / unit, 2, 1e-6) << unit;
    EXPECT_NEAR(result.parameters[1] / unit, 3, 1e-6) << unit;
  }
}

constexpr Place kDevices[] = {
    kFused,
    kLibrary,
    {"emulated_backward", Place::emulated, GpuStep::library, emulated::Order::backward},
    {"real_fused", Place::real, GpuStep::fused},
    {"real_library", Place::real, GpuStep::library}};
INSTANTIATE_TEST_SUITE_P(Cpu, Backend, testing::Values(kCpu), testing::PrintToStringParamName());
INSTANTIATE_TEST_SUITE_P(On, Backend, testing::ValuesIn(kDevices),
                         testing::PrintToStringParamName());
INSTANTIATE_TEST_SUITE_P(On, AsOnCpu, testing::ValuesIn(kDevices),
                         testing::PrintToStringParamName());

}  // namespace
}  // namespace superlin::test
