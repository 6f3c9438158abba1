// Noisy fits of common models. A result is false where a damped Gauss-Newton step from it, made
// from differences and confined to the bounds, lowers the cost.
#include <fmt/ranges.h>

#include "audit/audit.hpp"

namespace superlin::audit {
namespace {

constexpr std::size_t kPoints = 24;

/// A parameter's range, and its unit as powers of those of x and y.
struct Parameter {
  double low, high;
  int of_x, of_y;
};

struct Curve {
  const char* formula;
  Wide (*value)(Wide x, const Column& p);
  std::vector<Parameter> parameters;
  bool counts = false;
};

const std::vector<Curve>& curves() {
  static const std::vector<Curve> all{
      {"a+b*x",
       [](Wide x, const Column& p) { return p[0] + p[1] * x; },
       {{1, 9, 0, 1}, {-1, 2, -1, 1}}},
      {"a+b*x+c*x^2",
       [](Wide x, const Column& p) { return p[0] + (p[1] + p[2] * x) * x; },
       {{-2, 5, 0, 1}, {-1, 2, -1, 1}, {-0.2, 0.3, -2, 1}}},
      {"a*exp(-x/tau)+c",
       [](Wide x, const Column& p) { return p[0] * std::exp(-x / p[1]) + p[2]; },
       {{4, 9, 0, 1}, {1, 4, 1, 0}, {0, 1, 0, 1}},
       true},
      {"a*exp(-(x-m)^2/(2*w^2))+c",
       [](Wide x, const Column& p) {
         return p[0] * std::exp(-(x - p[1]) * (x - p[1]) / (2 * p[2] * p[2])) + p[3];
       },
       {{4, 9, 0, 1}, {4, 6, 1, 0}, {1, 2, 1, 0}, {0, 0.5, 0, 1}},
       true},
      {"a*w^2/((x-m)^2+w^2)",
       [](Wide x, const Column& p) {
         return p[0] * p[1] * p[1] / ((x - p[2]) * (x - p[2]) + p[1] * p[1]);
       },
       {{4, 9, 0, 1}, {1, 2, 1, 0}, {4, 6, 1, 0}}},
      {"v*x/(k+x)",
       [](Wide x, const Column& p) { return p[0] * x / (p[1] + x); },
       {{4, 9, 0, 1}, {0.5, 4, 1, 0}},
       true},
      {"a/(1+exp(-k*(x-m)))",
       [](Wide x, const Column& p) { return p[0] / (1 + std::exp(-p[1] * (x - p[2]))); },
       {{4, 9, 0, 1}, {0.7, 2, -1, 0}, {4, 6, 1, 0}}}};
  return all;
}

/// One fit, in units of 1.
struct Fit {
  const Curve& curve;
  Loss loss;
  Column y, lower, upper;

  static Wide x(Eigen::Index point) { return 0.4L * static_cast<Wide>(point) + 0.25L; }
  [[nodiscard]] Column model(const Column& p) const {
    return Column::NullaryExpr(kPoints,
                               [&](Eigen::Index point) { return curve.value(x(point), p); });
  }
  [[nodiscard]] Wide cost(const Column& p) const {
    const Column mean = model(p);
    if (loss == Loss::squares) return (mean - y).squaredNorm() / 2;
    Wide sum = 0;
    for (Eigen::Index k = 0; k < y.size(); ++k) {
      if (mean[k] < 0) return HUGE_VAL;
      sum += mean[k] - y[k] - (y[k] > 0 ? y[k] * std::log(mean[k] / y[k]) : 0);
    }
    return sum;
  }

  /// The largest share of the cost that any of a few steps from p removes.
  [[nodiscard]] Wide best_gain(const Column& p) const {
    const Eigen::Index n = p.size();
    const Column mean = model(p), size = p.cwiseAbs().cwiseMax(1e-3L);
    Matrix jacobian(kPoints, n);
    for (Eigen::Index i = 0; i < n; ++i)
      jacobian.col(i) =
          (model(p + 1e-9L * size[i] * Column::Unit(n, i)) - mean) / (1e-9L * size[i]);
    const Column weight =
        loss == Loss::squares ? Column(Column::Ones(kPoints)) : mean.cwiseMax(1e-9L).cwiseInverse();
    const Matrix h = jacobian.transpose().lazyProduct(weight.asDiagonal() * jacobian);
    const Column g = jacobian.transpose().lazyProduct(weight.cwiseProduct(mean - y));
    const Wide here = cost(p);
    Wide gain = 0;
    for (const Wide damping : {1e-12L, 1e-2L}) {
      const Matrix damped = h + Matrix((damping * h.diagonal()).asDiagonal());
      const Column step = solve_box_quadratic(damped, g, lower - p, upper - p);
      for (const Wide share : {1.0L, 0.03L})
        gain = std::max(gain, 1 - cost(p + share * step) / here);
    }
    return gain;
  }
};

class Batch {
 public:
  Batch(const Curve& curve, Loss loss, bool bounded, Draw& draw)
      : curve_(curve), loss_(loss), bounded_(bounded), draw_(draw) {}

  void add() {
    const auto n = static_cast<Eigen::Index>(curve_.parameters.size());
    const double x_unit = draw_.unit(), y_unit = loss_ == Loss::squares ? draw_.unit() : 1;
    const double height = loss_ == Loss::squares ? 1 : std::pow(10, draw_.between(0.3, 3));
    Fit fit{curve_, loss_, {}, Column::Constant(n, -HUGE_VAL), Column::Constant(n, HUGE_VAL)};
    Column truth(n);
    for (Eigen::Index i = 0; i < n; ++i) {
      const Parameter& parameter = curve_.parameters[i];
      const double scale = std::pow(height, parameter.of_y);
      const double value = scale * draw_.between(parameter.low, parameter.high);
      const double span = scale * (parameter.high - parameter.low), kind = draw_.between(0, 1);
      truth[i] = value;
      if (bounded_ && (kind < 0.5 || loss_ == Loss::poisson)) fit.lower[i] = 0;
      if (bounded_ && kind > 0.7) {
        // A box near the truth, which it leaves out half of the time.
        fit.lower[i] = std::max<Wide>(fit.lower[i], value + span * draw_.between(-0.4, 0.1));
        fit.upper[i] = fit.lower[i] + span * draw_.between(0.05, 0.5);
      }
      const double unit = std::pow(x_unit, parameter.of_x) * std::pow(y_unit, parameter.of_y);
      units_.push_back(unit);
      starts_.push_back(unit * (parameter.low > 0 ? value * draw_.between(0.75, 1.3)
                                                  : span * draw_.between(0.1, 1)));
      lower_.push_back(unit * static_cast<double>(fit.lower[i]));
      upper_.push_back(unit * static_cast<double>(fit.upper[i]));
    }
    const double noise = std::pow(10, draw_.between(-4, -0.5));
    fit.y = fit.model(truth);
    for (Eigen::Index k = 0; k < fit.y.size(); ++k) {
      const auto mean = static_cast<double>(fit.y[k]);
      x_.push_back(x_unit * static_cast<double>(Fit::x(k)));
      y_.push_back(loss_ == Loss::squares ? y_unit * (mean + noise * draw_.normal())
                                          : draw_.count(mean));
      fit.y[k] = static_cast<Wide>(y_.back()) / y_unit;
    }
    fits_.push_back(std::move(fit));
  }

  void check(const Model& model, Method method, Precision precision, Tally& tally) const {
    const FitResult result =
        fit(model, {.x = {x_}, .y = y_, .points = kPoints}, {.points = starts_},
            {.bounds = {lower_, upper_},
             .loss = loss_,
             .solver = {.method = method, .device = audited_device, .precision = precision}});
    const std::size_t n = curve_.parameters.size();
    for (std::size_t k = 0; k < fits_.size(); ++k) {
      const Column p = Column::NullaryExpr(static_cast<Eigen::Index>(n), [&](Eigen::Index i) {
        return static_cast<Wide>(result.parameters[k * n + i]) / units_[k * n + i];
      });
      const Wide gain = result.status[k] == Status::converged ? fits_[k].best_gain(p) : 0;
      // In single precision, this is a step of a hundredth of a standard error.
      const bool right = gain < (precision == Precision::single_precision ? 1e-4 / kPoints : 1e-8);
      tally.count(
          result.status[k], right,
          right ? ""
                : fmt::format("{} gains {:.2g} from {} in {}:{}, with y = {}", curve_.formula, gain,
                              std::span(p.data(), n), std::span(fits_[k].lower.data(), n),
                              std::span(fits_[k].upper.data(), n),
                              std::span(fits_[k].y.data(), kPoints)));
    }
  }

 private:
  const Curve& curve_;
  Loss loss_;
  bool bounded_;
  Draw& draw_;
  std::vector<Fit> fits_;
  std::vector<double> x_, y_, starts_, lower_, upper_, units_;
};

}  // namespace

void audit_fits(std::size_t problems, Draw& draw, Tallies& tallies) {
  struct Kind {
    const char* name;
    Loss loss;
    bool bounded;
  };
  constexpr Kind kKinds[] = {{"free fits", Loss::squares, false},
                             {"bounded fits", Loss::squares, true},
                             {"Poisson fits", Loss::poisson, true}};
  constexpr Method kMethods[] = {Method::ocp1, Method::newton, Method::ocp2};
  const std::size_t batches =
      std::size(kMethods) *
      (2 * curves().size() + std::ranges::count(curves(), true, &Curve::counts));
  for (const Curve& curve : curves()) {
    const Model model(curve.formula, {"x"});
    for (const Kind& kind : kKinds) {
      if (kind.loss == Loss::poisson && !curve.counts) continue;
      for (const Method method : kMethods) {
        if (is_thinned() && method != Method::ocp1 && &curve != &curves().front()) continue;
        Batch batch(curve, kind.loss, kind.bounded, draw);
        for (std::size_t k = 0; k <= problems / batches; ++k) batch.add();
        batch.check(model, method, Precision::double_precision,
                    tallies[fmt::format("{}, {}", kind.name, name(method))]);
        if (method == Method::ocp1)
          batch.check(model, method, Precision::single_precision,
                      tallies[fmt::format("{}, single", kind.name)]);
      }
    }
  }
}

}  // namespace superlin::audit
