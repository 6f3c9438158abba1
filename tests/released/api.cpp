// The C++ interface of version 1. Positional initialisers hold each struct's members in order.
#include <cmath>
#include <cstdio>
#include <superlin/superlin.hpp>

namespace {

using namespace superlin;
using Vector = std::vector<double>;

int failures = 0;
void expect(bool holds, int line) {
  if (!holds) std::printf("api.cpp:%d does not hold\n", line);
  failures += holds ? 0 : 1;
}
#define EXPECT(condition) expect(condition, __LINE__)
bool near(double a, double b) { return std::abs(a - b) < 1e-6; }

template <class Enum>
void expect_names(std::initializer_list<std::pair<Enum, std::string_view>> in_order) {
  int number = 0;
  for (const auto& [value, text] : in_order)
    EXPECT(static_cast<int>(value) == number++ && name(value) == text);
}

void enumerations() {
#define NAMED(Enum, value) {Enum::value, #value}
  expect_names<Status>({NAMED(Status, converged), NAMED(Status, saddle), NAMED(Status, singular),
                        NAMED(Status, max_iterations), NAMED(Status, stalled),
                        NAMED(Status, unbounded), NAMED(Status, non_finite),
                        NAMED(Status, too_few_points), NAMED(Status, cancelled)});
  expect_names<Method>({NAMED(Method, ocp1), NAMED(Method, ocp2), NAMED(Method, ocp3),
                        NAMED(Method, ocp4), NAMED(Method, horizon), NAMED(Method, trajectory),
                        NAMED(Method, newton), NAMED(Method, gradient)});
  expect_names<Device>({{Device::automatic, "auto"}, NAMED(Device, cpu), NAMED(Device, cuda)});
  static_assert(Sampler{0} == Sampler::automatic && Sampler{1} == Sampler::sobol &&
                Sampler{2} == Sampler::lhs && Sampler{3} == Sampler::uniform);
  static_assert(GpuStep{0} == GpuStep::automatic && GpuStep{1} == GpuStep::fused &&
                GpuStep{2} == GpuStep::library);
  static_assert(Loss{0} == Loss::squares && Loss{1} == Loss::poisson && Loss{2} == Loss::huber &&
                Loss{3} == Loss::cauchy);
  static_assert(Distinct{0} == Distinct::point && Distinct{1} == Distinct::value);
  static_assert(std::is_base_of_v<std::invalid_argument, InputError> &&
                std::is_base_of_v<std::runtime_error, DeviceError>);
  EXPECT(!version().empty());
}

void members_in_order() {
  const Solver solver{Method::ocp2, true,           0.5, 3, 4, 1e-3, 1e-4,
                      Device::cpu,  GpuStep::fused, 2,   {}};
  EXPECT(solver.method == Method::ocp2 && solver.exact && solver.weight.view()[0] == 0.5 &&
         solver.horizon == 3 && solver.max_iterations == 4 && solver.tolerance == 1e-3 &&
         solver.gradient_tolerance == 1e-4 && solver.device == Device::cpu &&
         solver.gpu_step == GpuStep::fused && solver.threads == 2 && !solver.progress);
  const Starts starts{1.0, 2, {3.0, 4.0}, Sampler::lhs, 5, {6}};
  EXPECT(starts.points.view()[0] == 1 && starts.count == 2 && starts.box.lower.view()[0] == 3 &&
         starts.box.upper.view()[0] == 4 && starts.sampler == Sampler::lhs && starts.seed == 5 &&
         starts.log_scale[0] == 6);
  const Options options{{1.0, 2.0}, 3.0, Distinct::value, false, 4, solver};
  EXPECT(options.bounds.upper.view()[0] == 2 && options.constants.view()[0] == 3 &&
         options.distinct == Distinct::value && !options.keep_starts && options.traces == 4 &&
         options.solver.exact);
  const FitOptions fitting{{1.0, 2.0}, Loss::huber, 3, true, false, solver};
  EXPECT(fitting.bounds.upper.view()[0] == 2 && fitting.loss == Loss::huber &&
         fitting.loss_scale == 3 && fitting.absolute_sigma && !fitting.keep_covariance &&
         fitting.solver.exact);
  const Data data{{Numbers(1.0)}, 2.0, 3.0, 4, {5}};
  EXPECT(data.x.size() == 1 && data.y.view()[0] == 2 && data.sigma.view()[0] == 3 &&
         data.points == 4 && data.offsets[0] == 5);
  const Solution solution{1, Status::saddle, 2, 3, {4}};
  const Minimum minimum{1, {2}, 3, 4};
  const Iterate iterate{1, 2, 3, 4, 5, 6, {7}};
  const Work work{1, 2, 3, 4};
  const StartResults all{{Status::saddle}, {1}, {2}, {3}, {4}};
  EXPECT(solution.start == 1 && solution.value == 2 && solution.iterations == 3 &&
         solution.x[0] == 4);
  EXPECT(minimum.value == 1 && minimum.x[0] == 2 && minimum.hits == 3 && minimum.start == 4);
  EXPECT(iterate.start == 1 && iterate.iteration == 2 && iterate.value == 3 &&
         iterate.gradient_norm == 4 && iterate.step_norm == 5 && iterate.depth == 6 &&
         iterate.x[0] == 7);
  EXPECT(work.iterations == 1 && work.gradients == 2 && work.hessians == 3 &&
         work.factorisations == 4);
  EXPECT(all.value[0] == 1 && all.gradient_norm[0] == 2 && all.iterations[0] == 3 && all.x[0] == 4);
  const Result result{solution,     {minimum},    1,   {}, all, {iterate}, {2}, work,
                      Method::ocp3, Device::cuda, "e", 3};
  EXPECT(result.unseen == 1 && result.costs[0] == 2 && result.device_error == "e" &&
         result.seconds == 3);
  const FitResult fitted{{}, {1}, {2}, {3}, {4}, {5}, {6}, {}, 7, Device::cuda, "e", 8};
  EXPECT(fitted.parameters[0] == 1 && fitted.standard_errors[0] == 2 && fitted.covariance[0] == 3 &&
         fitted.rss[0] == 4 && fitted.dof[0] == 5 && fitted.iterations[0] == 6 &&
         fitted.dropped_points == 7 && fitted.seconds == 8);
  Vector values{1, 2};
  EXPECT(Numbers(values).view().data() == values.data() &&
         Numbers(std::span(values)).view().size() == 2 &&
         Numbers(std::span<const double>(values)).view().size() == 2 && Numbers().view().empty());
}

/// Users may have functions of their own under names that later versions add.
Expr hypot(const Expr& a, const Expr& b) { return sqrt(a * a + b * b); }
Expr erfc(const Expr& a) { return 1 - erf(a); }

template <class T>
T everything(const T& x) {
  using std::abs, std::acos, std::asin, std::atan, std::atan2, std::cos, std::cosh, std::erf,
      std::exp, std::expm1, std::log, std::log10, std::log1p, std::max, std::min, std::pow,
      std::sin, std::sinh, std::sqrt, std::tan, std::tanh;
  T sum = exp(x) + log(x) + log10(x) + log1p(x) + expm1(x) + sqrt(x) + sin(x) + cos(x) + tan(x) +
          asin(x) + acos(x) + atan(x) + sinh(x) + cosh(x) + tanh(x) + erf(x) + abs(-x) + pow(x, x) +
          atan2(x, 2 + x) + min(x, T(0.1)) + max(+x, T(0.1));
  sum += select((x < 1 && x <= 1 && !(x == 2)) || (x > 3 && x >= 4 && x != 5), x, T(0));
  sum -= x / 3;
  sum *= 2;
  sum /= 7;
  return sum;
}

void minimising() {
  const Result looked = minimize(
      Objective(
          1, [](const Symbols& x) { return everything(x[0]) + hypot(x[0], 0.4) + erfc(Expr(0)); }),
      {.points = 0.3}, {.solver = {.max_iterations = 0}});
  EXPECT(near(looked.starts.value[0], everything(0.3) + 1.5));

  std::size_t reported = 0;
  const Objective wells("(x^2-c)^2", {"c"});
  const Result result = minimize(
      wells, {.count = 20, .box = {-3, 3}},
      {.constants = 4, .traces = 1, .solver = {.progress = [&](std::size_t done, std::size_t) {
                                      reported = done;
                                      return true;
                                    }}});
  EXPECT(wells.variables() == std::vector<std::string>{"x"} && reported == 20 &&
         result.minima.size() == 2);
  EXPECT(result.best && near(std::abs(result.best->x[0]), 2) &&
         result.statuses.at(Status::converged) == 20);
  EXPECT(result.traces.at(0).iteration == 0 && result.work.gradients > 0 &&
         result.method == Method::ocp1);

  const Objective shifted(1, 1,
                          [](const Symbols& x, const Symbols& c) { return pow(x[0] - c[0], 2); });
  EXPECT(near(minimize(shifted, {.points = 0.0}, {.constants = {1, 5}}).starts.x.at(1), 5));
  const Callback callback{
      1,
      [](std::span<const double> x, std::span<double> gradient) {
        gradient[0] = 2 * (x[0] - 3);
        return (x[0] - 3) * (x[0] - 3);
      },
      [](std::span<const double>, std::span<double> hessian) { hessian[0] = 2; }, true};
  EXPECT(callback.variables == 1 && callback.evaluate && callback.hessian && callback.thread_safe);
  EXPECT(near(minimize(Objective(callback), {.points = 0.0}).starts.x[0], 3));
  try {
    minimize(Objective("x+"), {});
    EXPECT(false);
  } catch (const InputError&) {
  }
}

void fitting() {
  const Data data{.x = {Vector{0, 1, 2}}, .y = Vector{1, 3, 5, 0, 1, 2}};
  for (const Model& model :
       {Model("z = a + b*t", {"t"}, "z"), Model("a + b*t", {"t"}),
        Model(2, [](const Expr&x, const Symbols&p) { return p[0] + p[1] * x; }),
        Model(2, 1, [](const Symbols&x, const Symbols&p) { return p[0] + p[1] * x[0]; })}) {
    const FitResult result = fit(model, data, {.points = {0, 0}}, {.absolute_sigma = true});
    EXPECT(model.parameters().size() == 2 && result.status.at(1) == Status::converged &&
           result.dof[0] == 1);
    EXPECT(near(result.parameters[1], 2) && near(result.parameters[3], 1) &&
           near(result.covariance[3], 0.5));
    EXPECT(near(fit(model, data).parameters[0], 1));
  }
}

}  // namespace

int main() {
  enumerations();
  members_in_order();
  minimising();
  fitting();
  return failures;
}
