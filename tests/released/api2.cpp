// What version 2 added to the C++ interface. Positional initialisers hold the members in order.
#include <cmath>
#include <cstdio>
#include <superlin/superlin.hpp>

namespace {

using namespace superlin;
using Vector = std::vector<double>;

int failures = 0;
void expect(bool holds, int line) {
  if (!holds) std::printf("api2.cpp:%d does not hold\n", line);
  failures += holds ? 0 : 1;
}
#define EXPECT(...) expect(__VA_ARGS__, __LINE__)
bool near(double a, double b) { return std::abs(a - b) < 1e-5; }

void enumerations() {
  static_assert(Status{9} == Status::infeasible && Loss{4} == Loss::soft_l1 &&
                Loss{5} == Loss::arctan);
  static_assert(Relation{0} == Relation::at_most && Relation{1} == Relation::at_least &&
                Relation{2} == Relation::equal);
  static_assert(Strategy{0} == Strategy::starts && Strategy{1} == Strategy::hop);
  static_assert(Stop{0} == Stop::none && Stop{1} == Stop::budget && Stop{2} == Stop::target &&
                Stop{3} == Stop::time && Stop{4} == Stop::no_progress);
  static_assert(Intervals{0} == Intervals::none && Intervals{1} == Intervals::wald &&
                Intervals{2} == Intervals::profile);
  static_assert(Precision{0} == Precision::double_precision &&
                Precision{1} == Precision::single_precision);
  static_assert(std::is_same_v<decltype(Solver::max_iterations), std::size_t>);
  EXPECT(name(Status::infeasible) == "infeasible" && name(Stop::no_progress) == "no_progress" &&
         name(Precision::single_precision) == "single");
}

void members_in_order() {
  const Solver solver{Method::ocp1,
                      false,
                      {},
                      3,
                      4,
                      {},
                      {},
                      Device::cpu,
                      GpuStep::fused,
                      2,
                      {},
                      Precision::single_precision};
  const Search search{Strategy::hop, 1, 2.0, 3.0, {}};
  const Options options{{}, {}, Distinct::point, true, 0, solver, search};
  EXPECT(options.solver.precision == Precision::single_precision && options.search.budget == 1 &&
         options.search.target == 2 && options.search.time_limit == 3 && !options.search.improved);
  const FitOptions fitting{{},   Loss::squares, 1,  false,           true, solver,
                           true, {"a"},         {}, Intervals::wald, 0.5,  true};
  EXPECT(fitting.results_on_device && fitting.shared[0] == "a" && fitting.derive.empty() &&
         fitting.intervals == Intervals::wald && fitting.confidence == 0.5 && fitting.statistics);
  const Solution solution{1, Status::saddle, 2, 3, {4}, true, 5, {6}};
  EXPECT(solution.kink && solution.violation == 5 && solution.multipliers[0] == 6);
  const Statistics statistics{{1}, {2}, {3}, {4}, {5}, {6}, {7}};
  EXPECT(statistics.cost[0] == 1 && statistics.reduced_chi2[0] == 2 &&
         statistics.r_squared[0] == 3 && statistics.aic[0] == 4 && statistics.bic[0] == 5 &&
         statistics.at_bound[0] == 6 && statistics.correlation[0] == 7);
  const Bands band{{1}, {2}, {3}, {4}, {5}};
  EXPECT(band.fit[0] == 1 && band.confidence_low[0] == 2 && band.confidence_high[0] == 3 &&
         band.prediction_low[0] == 4 && band.prediction_high[0] == 5);
  const GpuInfo gpu{"a", 1, 2, 3, 4};
  EXPECT(gpu.name == "a" && gpu.memory == 1 && gpu.architecture == 2 && gpu.double_penalty == 3 &&
         gpu.driver == 4);
  const DeviceResults there{1, {}, {}, {}, {}};
  EXPECT(there.device == 1 && !there.parameters && !there.standard_errors && !there.covariance &&
         !there.rss);
  EXPECT(Minimum{1, {2}, 3, 4, true}.kink && GlobalFit{1, 2}.dof == 2 &&
         Improvement{1, 2}.value == 2);
  EXPECT(Numbers::on_device(&solution.value, 1).device_view().size() == 1);
  try {
    EXPECT(!gpus().empty());
  } catch (const DeviceError&) {
  }
}

void functions() {
  const Objective all(1, [](const Symbols& v) {
    const Expr& x = v[0];
    return erfc(x) + erfcx(x) + asinh(x) + acosh(x + 1) + atanh(x) + log2(x + 1) + hypot(x, 1) +
           sinc(x) + sign(x) + floor(x) + ceil(x) + round(x) + special::gamma(x + 1) +
           tgamma(x + 1) + lgamma(x + 1) + j0(x) + j1(x) + i0(x) + i1(x) + voigt(x, 0, 1) +
           faddeeva_real(x, 0) + faddeeva_imag(x, 0);
  });
  EXPECT(near(all.value(0.0), 9 + 1 / M_PI));
}

void minimising() {
  const Objective bowl("(x - 3)^2");
  Callback called{1, [](auto x, auto g) { return g[0] = 2 * (x[0] - 3), std::pow(x[0] - 3, 2); }};
  called.constraints = {{Relation::at_most, [](auto x, auto g) { return g[0] = 1, x[0] - 1; }, {}}};
  for (const Objective& f :
       {bowl.subject_to("x <= 1"), bowl.subject_to([](const Symbols&x) { return x[0] <= 1; }),
        bowl.subject_to([](const Symbols&x, const Symbols&) { return std::vector{x[0] == 1}; }),
        Objective(called)}) {
    const Result result = minimize(f, {.points = {0}});
    EXPECT(near(result.best->x[0], 1) && near(result.best->multipliers.at(0), 4) &&
           near(result.best->violation, 0) && near(result.starts.violation.at(0), 0));
  }
  double told = -1;
  const Result result =
      minimize(Objective("abs(x)"), {.box = {-1, 1}},
               {.search = {.strategy = Strategy::hop, .budget = 20, .improved = [&](double value) {
                             told = value;
                           }}});
  EXPECT(near(told, 0) && result.best->kink && result.lowest && !result.lowest_is_clearly_lower &&
         result.minimisations == 20 && result.stopped_by == Stop::budget &&
         !result.history.empty());
}

void fitting() {
  const Vector x{0, 1, 2, 3};
  const Data data{.x = {x}, .y = Vector{1, 3, 5, 7, 0, 2, 4, 6}};
  const Model line = Model(2, [](const Expr& t, const Symbols& p) {
                       return p[0] + p[1] * t;
                     }).with_names({"a", "b"});
  EXPECT(line.predict({x}, {1, 2}).at(3) == 7);
  const FitOptions options{.absolute_sigma = true,
                           .shared = {"b"},
                           .derive = {Objective("2*b")},
                           .intervals = Intervals::profile,
                           .statistics = true};
  const FitResult result = fit(line, data, {}, options);
  const double error = std::sqrt(0.1);
  EXPECT(result.global->dof == 5 && near(result.derived[0], 4) &&
         near(result.derived_errors[0], 2 * error) &&
         near(result.intervals[3], 2 + 1.959964 * error) && result.interval_at_bound[3] == 0 &&
         near(result.statistics.r_squared[0], 1) && result.kink[0] == 0 &&
         result.precision == Precision::double_precision && !result.on_device.rss);
  const Bands band = bands(line, result, {Numbers(1.5)}, options, 1.0);
  EXPECT(near(band.fit[0], 4) && near(band.confidence_high[0], 4 + 1.959964 / 2));

  // A result that the caller has put together from stored numbers.
  FitResult stored;
  stored.parameters = result.parameters;
  stored.covariance = result.covariance;
  stored.rss = result.rss;
  stored.dof = result.dof;
  EXPECT(near(bands(line, stored, {Numbers(1.5)}, options).confidence_high[0],
              band.confidence_high[0]));

  for (const Model& held :
       {line.subject_to("b <= 1"), line.subject_to([](const Symbols& p) { return p[1] <= 1; })}) {
    const FitResult within = fit(held, data, {.points = {0, 0}});
    EXPECT(near(within.parameters[0], 2.5) && near(within.violation.at(0), 0));
  }
  const ModelCallback level{
      1, [](std::size_t, auto p, auto out) { std::fill(out.begin(), out.end(), p[0]); }, {}};
  EXPECT(near(fit(Model(level), {.y = data.y, .points = 4}, {.points = {0}}).parameters[1], 3));
}

}  // namespace

int main() {
  enumerations();
  members_in_order();
  functions();
  minimising();
  fitting();
  return failures;
}
