// What version 3 added to the C++ interface. Positional initialisers hold the members in order.
#include <cmath>
#include <cstdio>
#include <filesystem>
#include <fstream>
#include <superlin/superlin.hpp>

namespace {

using namespace superlin;
using namespace superlin::special;
using Vector = std::vector<double>;

int failures = 0;
void expect(bool holds, int line) {
  if (!holds) std::printf("api3.cpp:%d does not hold\n", line);
  failures += holds ? 0 : 1;
}
#define EXPECT(...) expect(__VA_ARGS__, __LINE__)
bool near(double a, double b) { return std::abs(a - b) < 1e-4; }

const Vector times{0, 1, 2, 3}, counts{1, 3, 5, 7};

/// At the last point, with a parameter of 1.
double last_value(const std::function<Expr(const Expr&, const Expr&)>& f) {
  return Model(1, [&](const Expr& t, const Symbols& p) { return f(t, p[0]); })
      .predict({times}, 1)
      .back();
}
#define LAST(...) \
  last_value([&]([[maybe_unused]] const Expr& t, const Expr& a) { return __VA_ARGS__; })

void functions() {
  static_assert(Loss{6} == Loss::likelihood && Intervals{3} == Intervals::posterior &&
                Intervals{4} == Intervals::bootstrap && Interpolation{1} == Interpolation::cubic &&
                Element{1} == Element::float32 && Element{5} == Element::int16);
  EXPECT(near(LAST(i0e(a) + i1e(a)), 0.465760 + 0.207910));
  EXPECT(near(LAST(k0(a) + k1(a)), 0.421024 + 0.601907));
  EXPECT(near(LAST(log_ndtr(a - 1) + digamma(a)), -0.693147 - 0.577216));
  EXPECT(near(LAST(gammainc(a, t) + lambertw(a)), 1 - std::exp(-3) + 0.567143));
  EXPECT(near(LAST(real(exp(ComplexExpr(0, t) * a)) + imag(conj(ComplexExpr(0, a)))),
              std::cos(3) - 1));
  EXPECT(near(LAST(abs(pow(sqrt(ComplexExpr(t, 4 * a)), Expr(2))) + arg(ComplexExpr(a, 0))), 5));

  const Derivatives found = Objective("x^3").derivatives(2);
  EXPECT(near(found.gradient.at(0), 12) && near(found.hessian.at(0), 12));
  std::size_t seen = 0;
  Options options;
  options.observe = [&](const Iterate&) { ++seen; };
  minimize(Objective("(x - 1)^2"), {.points = {0}}, options);
  EXPECT(seen > 0);
}

void operators() {
  EXPECT(near(LAST(cumsum(a * t) + total(a * t) + largest(a * t) + integral(a * t)), 19.5));
  EXPECT(near(LAST(conv(t, a * t)), 4) && near(LAST(conv_periodic(t, a * t)), 4));
  EXPECT(near(LAST(conv_same(t, a * t)), 10) && near(LAST(expconv(t, a)), 2 + std::exp(-3)));
  EXPECT(near(LAST(along_axis(t, t - a / 2)), 2.5));
  const SparseRows first{{0, 0, 0, 0, 1}, {1}, {5}};
  EXPECT(near(LAST(linear_map(first, a * t)), 5));
  const MeasuredCurve line(times, counts, Interpolation::linear),
      sloped(times, counts, {2, 2, 2, 2}, true),
      grid = MeasuredCurve::on_grid({2, 2}, {0, 1, 2, 3}, Interpolation::linear);
  EXPECT(near(LAST(line(t - a / 2) + sloped(t + a) + grid({a, t / 6})), 6 + 9 + 2.5));
  EXPECT(grid.dimensions() == 2);
  EXPECT(near(last_value([](const Expr& t, const Expr& a) {
                const OdeSystem system{
                    {a},
                    [&](const std::vector<Expr>& y) { return std::vector{-a * y[0]}; },
                    0,
                    {Dose{0, 2, Expr(1), 0, 0, 1}}};
                return solve_ode(t, system)[0];
              }),
              std::exp(-3) + 2 * std::exp(-2)));
}

void likelihoods() {
  const std::vector<std::uint16_t> narrow{1, 3, 5, 7};
  const Model level = Model("y = m + 0*t", {"t"}).with_likelihood("poisson(fit)");
  const FitOptions options{.intervals = Intervals::posterior,
                           .statistics = true,
                           .draws = 200,
                           .keep_draws = true,
                           .first_fit = 3};
  const FitResult result = fit(level, {{times}, narrow}, {.points = {1}}, options);
  EXPECT(near(result.parameters[0], 4) && result.statistics.log_likelihood.at(0) < 0);
  const Draws& draws = result.draws;
  EXPECT(std::abs(draws.mean.at(0) - 4.25) < draws.sd.at(0) && draws.median.size() == 1 &&
         draws.ess.size() == 1 && draws.rhat.size() == 1 && draws.ok.size() == 1 &&
         draws.kept.size() == 200);
  EXPECT(near(fit(level.with_prior("m", "exponential(4)"), {{times}, counts}, {.points = {1}})
                  .parameters[0],
              2));

  const ModelInputs inputs{{"t"}, {"u", "v"}, "t", {}};
  const auto both = [](const Symbols& x, const Symbols& p) {
    return Symbols{p[0] * x[0], p[1] * x[0] + 1};
  };
  for (const Model& model :
       {Model::of("u = a*t; v = b*t + 1", inputs), Model::of(2, inputs, both)}) {
    const FitResult two = fit(model, {{times}, times, {}, 4, {}, {counts}, {}}, {.points = {0, 0}});
    EXPECT(near(two.parameters[1], 2) && two.response_rss.size() == 2 &&
           two.response_points.at(1) == 4);
  }
}

void report() {
  const Model line("y = a + b*t", {"t"});
  const Data data{.x = {times}, .y = counts, .sigma_x = 0.1};
  const FitResult result = fit(line, data, {.points = {0, 1}}, {.ode_tolerance = 1e-6});
  EXPECT(near(result.parameters[1], 2) && result.notes.empty() && result.hits.empty());

  // The page replaces the file that is named, and nothing else in its folder.
  std::string folder = std::filesystem::temp_directory_path() / "superlin-XXXXXX";
  EXPECT(mkdtemp(folder.data()) != nullptr);
  for (const char* name : {"/page.html", "/notes"}) std::ofstream(folder + name) << "mine";
  write_report(folder + "/page.html", line, data, result, {}, {"first"});
  bool is_refused = false;
  try {
    write_report(folder, line, data, result);
  } catch (const InputError&) {
    is_refused = true;
  }
  EXPECT(is_refused && std::filesystem::file_size(folder + "/notes") == 4 &&
         std::filesystem::file_size(folder + "/page.html") > 1000);
  EXPECT(std::filesystem::remove_all(folder) == 3);
}

}  // namespace

int main() {
  functions();
  operators();
  likelihoods();
  report();
  return failures;
}
