#include "fit/shared/separable.hpp"

#include <cmath>
#include <cstring>
#include <numeric>

#include "core/step/orthogonal.hpp"
#include "engine/load.hpp"
#include "model/linear_parts.hpp"

namespace superlin::detail {
namespace {

/// As shares of a column's length: an own parameter's must keep the first once the earlier columns
/// are taken out, and what a slope keeps below the second is rounding.
constexpr double kLeastOwnRest = 1e-7, kLeastSlopeRest = 1e-13;

/// Null unless the model is one equation for the response, and linear in the own parameters.
std::shared_ptr<const Stages> parts_of(const Function& model, std::span<const std::size_t> own) {
  const Graph& graph = model.graph;
  const auto is_response = [&](const Node& node) {
    return node.op == Op::column && std::cmp_equal(node.index(), model.predictors);
  };
  const Stages* staged = model.stages.get();
  if (model.calls_back() || model.penalty != kNoNode || model.which != kNoNode ||
      !is_response(graph[model.observed]) || graph.reaches(model.root, is_response) ||
      (staged != nullptr && plan_of(*staged)->has(Op::solution)))
    return nullptr;
  const auto parts = std::make_shared<Stages>();
  parts->graph = staged != nullptr ? staged->graph : graph;
  parts->variables = model.variables.size();
  parts->columns = staged != nullptr ? staged->columns : model.predictors + 1;
  parts->axis = staged != nullptr ? staged->axis : 0;
  const NodeId root = staged != nullptr ? staged->outputs[0] : model.root,
               response = parts->graph.leaf(Op::column, parts->columns - 1);
  auto found = linear_parts(parts->graph, root, own);
  if (!found || std::ranges::binary_search(parts->graph.reachable({&root, 1}), response))
    return nullptr;
  parts->outputs = std::move(*found);
  return parts;
}

bool are_same(const core::Extents& extents, const core::Column& column, std::size_t a,
              std::size_t b) {
  return extents.size(a) == extents.size(b) &&
         (column.data == nullptr || column.is_common ||
          std::memcmp(extents.values(column, a).data, extents.values(column, b).data,
                      extents.size(a) * column.element_bytes()) == 0);
}

/// The points' predictors that are data, and are not filled by stages.
std::span<const core::Column> given_predictors(const Batch& batch) {
  return std::span(batch.observations.columns)
      .first(batch.function->predictors - slot_columns(*batch.function));
}

bool are_alike(const Batch& batch, std::size_t a, std::size_t b) {
  const Observations& points = batch.observations;
  const auto in_points = [&](const core::Column& column) { return are_same(points, column, a, b); };
  const auto in_rows = [&](const core::Column& column) {
    return are_same(*points.source, column, points.number(a), points.number(b));
  };
  return in_points(points.sigma) && std::ranges::all_of(given_predictors(batch), in_points) &&
         (!batch.function->stages ||
          std::ranges::all_of(
              std::span(points.source->columns).first(points.source->columns.size() - 1), in_rows));
}

/// Whether its predictors and weights have no gap, and point k is its row k.
bool is_whole(const Batch& batch, std::size_t fit) {
  const Observations& points = batch.observations;
  double unread = 0;
  for (std::size_t c = 0; c < given_predictors(batch).size(); ++c) {
    if (!load_column(points, c, fit, &unread, 0)) return false;
  }
  for (std::size_t row = 0; row < points.size(fit) && batch.function->stages; ++row) {
    if (points.values(points.columns[batch.function->stages->row_column], fit)[row] !=
        static_cast<double>(row))
      return false;
  }
  return points.size(fit) > 0 && load_column(points, points.columns.size(), fit, &unread, 0);
}

}  // namespace

std::unique_ptr<SeparableCurves> SeparableCurves::of(const Batch& batch,
                                                     std::span<const std::size_t> own,
                                                     std::span<const std::size_t> shared) {
  if (own.empty() || batch.recipe.loss != Loss::squares || batch.spec.kinks || batch.spec.exact ||
      !batch.function->constraints.empty())
    return nullptr;
  const std::size_t fits = batch.problems / batch.group();
  const auto parts = parts_of(*batch.function, own);
  if (!parts) return nullptr;
  // Boyer and Moore's vote finds a fit that is like most, if there is one.
  std::size_t typical = 0;
  for (std::size_t fit = 0, lead = 0; fit < fits; ++fit) {
    if (lead == 0) typical = fit;
    are_alike(batch, typical, fit) ? ++lead : --lead;
  }
  std::vector<char> is_alike(fits);
  for (std::size_t fit = 0; fit < fits; ++fit)
    is_alike[fit] = are_alike(batch, typical, fit) ? 1 : 0;
  if (2 * std::ranges::count(is_alike, 1) <= std::ssize(is_alike) || !is_whole(batch, typical))
    return nullptr;
  return std::make_unique<SeparableCurves>(batch, own, shared, parts, typical, std::move(is_alike));
}

SeparableCurves::SeparableCurves(const Batch& batch, std::span<const std::size_t> own,
                                 std::span<const std::size_t> shared,
                                 std::shared_ptr<const Stages> parts, std::size_t typical,
                                 std::vector<char> is_alike)
    : batch_(batch),
      own_(own),
      shared_(shared),
      parts_(std::move(parts)),
      is_alike_(std::move(is_alike)),
      points_(batch.observations.size(typical)),
      stride_((points_ + kMostLanes - 1) / kMostLanes * kMostLanes),
      weights_(stride_) {
  const Observations& points = batch.observations;
  load_column(points, points.columns.size(), typical, weights_.data(), 1);
  const bool is_staged = batch.function->stages != nullptr;
  const std::size_t number = points.number(typical);
  rows_.per_fit = rows_.most_rows = is_staged ? points.source->size(number) : points_;
  for (const core::Column& column : is_staged ? points.source->columns : points.columns)
    rows_.columns.push_back(is_staged ? points.source->values(column, number)
                                      : points.values(column, typical));
  rows_.tolerances = {0};
  // After a fault it reads NaN, and no basis is regular.
  (engine_ = open_stages(*parts_, rows_))->load(0, std::vector<std::string>(parts_->columns));
  for (std::size_t part = 0; part <= own.size(); ++part) {
    const std::vector<std::size_t> moving = variables_under(parts_->graph, parts_->outputs[part]);
    for (std::size_t s = 0; s < shared.size(); ++s) {
      if (std::ranges::binary_search(moving, shared[s])) slopes_.push_back({part, s});
    }
  }
}

std::shared_ptr<const Basis> SeparableCurves::at(std::span<const double> shared) {
  std::vector<double> x(parts_->variables);
  for (std::size_t s = 0; s < shared.size(); ++s) x[shared_[s]] = shared[s];
  engine_->run(x.data());
  const auto basis = std::make_shared<Basis>(*this, shared);
  return basis->is_regular() ? basis : nullptr;
}

Basis::Basis(const SeparableCurves& curves, std::span<const double> shared)
    : curves_(curves),
      shared_(shared.begin(), shared.end()),
      count_(curves.own_.size() + curves.slopes_.size()),
      offsets_(curves.stride_),
      q_(count_ * curves.stride_),
      r_(count_ * count_),
      products_(r_.size()) {
  const std::size_t own = curves.own_.size();
  std::vector<double> values(points());
  for (std::size_t k = 0; k < count_ && is_regular_; ++k) {
    for (std::size_t row = 0; row < points(); ++row)
      values[row] = k < own ? curves.engine_->read(k + 1, row, {})
                            : curves.engine_->read(curves.slopes_[k - own].part, row,
                                                   curves.shared_[curves.slopes_[k - own].shared]);
    is_regular_ = add_column(k, values.data()) && (k >= own || r(k, k) > 0);
  }
  for (std::size_t row = 0; row < points(); ++row)
    offsets_.data()[row] = curves.weights_.data()[row] * curves.engine_->read(0, row, {});
  for (std::size_t at = 0; at < products_.size(); ++at) {
    const double* column = &r_[at / count_ * count_];
    products_[at] = std::inner_product(column, column + count_, &r_[at % count_ * count_], 0.0);
  }
}

// By Gram and Schmidt, twice over, which leaves the columns orthogonal to rounding.
bool Basis::add_column(std::size_t k, const double* values) {
  const std::size_t stride = curves_.stride_;
  double *rest = q_.data() + k * stride, *column = &r_[k * count_];
  Buffer ones(stride);
  std::fill_n(ones.data(), stride, 1);
  std::vector<double> again(k + 1);
  const auto earlier = static_cast<int>(k);
  OrthonormalColumns onto{points(), stride, curves_.weights_.data(), offsets_.data(), q_.data(),
                          earlier,  earlier};
  curves_.project_(onto, values, rest, column);
  const double length = std::sqrt(std::inner_product(column, column + k, column, column[k]));
  onto.weights = ones.data();
  curves_.project_(onto, rest, rest, again.data());
  std::transform(column, column + k, again.begin(), column, std::plus());
  const double least = length * (k < curves_.own_.size() ? kLeastOwnRest : kLeastSlopeRest);
  column[k] = std::sqrt(again[k]) > least ? std::sqrt(again[k]) : 0;
  for (double& entry : std::span(rest, stride)) entry = column[k] > 0 ? entry / column[k] : 0;
  return std::isfinite(length);
}

void Basis::write_matrix(const double* x, double* matrix) const {
  const std::size_t own = curves_.own_.size(), n = own + shared_.size();
  const auto parameter = [&](std::size_t k) {
    return k < own ? curves_.own_[k] : curves_.shared_[curves_.slopes_[k - own].shared];
  };
  const auto factor = [&](std::size_t k) {
    return k < own ? 1 : height(curves_.slopes_[k - own], x);
  };
  std::fill_n(matrix, n * (n + 1) / 2, 0);
  for (std::size_t a = 0; a < count_; ++a) {
    const std::size_t i = parameter(a);
    const double of_row = factor(a);
    for (std::size_t b = 0; b < count_; ++b) {
      if (const std::size_t j = parameter(b); j <= i)
        matrix[i * (i + 1) / 2 + j] += of_row * factor(b) * products_[a * count_ + b];
    }
  }
}

Projected::Projected(const Basis& basis)
    : basis_(basis),
      curves_(basis.curves_),
      rest_(curves_.stride_),
      widened_(curves_.points_),
      products_(basis.count_ + 1),
      x_(curves_.parts_->variables),
      row_(basis.shared_.size()) {
  for (std::size_t s = 0; s < row_.size(); ++s) x_[curves_.shared_[s]] = basis.shared_[s];
}

bool Projected::solve(std::size_t fit, double* x) {
  if (curves_.is_alike_[fit] == 0) return false;
  const Batch& batch = curves_.batch_;
  const Observations& points = batch.observations;
  const core::Column y = points.values(points.columns.back(), fit);
  const bool is_narrow = y.element != core::Element::float64;
  if (is_narrow) load_column(points, points.columns.size() - 1, fit, widened_.data(), 1);
  const std::span<const std::size_t> own = curves_.own_;
  curves_.project_(
      {curves_.points_, curves_.stride_, curves_.weights_.data(), basis_.offsets_.data(),
       basis_.q_.data(), static_cast<int>(basis_.count_), static_cast<int>(own.size())},
      is_narrow ? widened_.data() : static_cast<const double*>(y.data), rest_.data(),
      products_.data());
  for (std::size_t i = own.size(); i-- > 0;) {
    double sum = products_[i];
    for (std::size_t k = i + 1; k < own.size(); ++k) sum -= basis_.r(i, k) * x_[own[k]];
    const double best = x_[own[i]] = sum / basis_.r(i, i);
    if (!(batch.lower[fit][own[i]] < best && best < batch.upper[fit][own[i]])) return false;
  }
  if (!std::isfinite(value())) return false;
  std::ranges::copy(x_, x);
  return true;
}

void Projected::add_to(double* gradient, double* triangle) {
  const std::size_t own = curves_.own_.size();
  for (std::size_t i = own; i < basis_.count_; ++i) {
    if (basis_.r(i, i) == 0) continue;
    for (std::size_t k = i; k < basis_.count_; ++k) {
      const SeparableCurves::Slope& slope = curves_.slopes_[k - own];
      row_[slope.shared] += basis_.r(i, k) * basis_.height(slope, x_.data());
    }
    for (std::size_t s = 0; s < row_.size(); ++s) gradient[s] -= row_[s] * products_[i];
    core::rotate_in<double>(static_cast<int>(row_.size()), 1, row_.data(), triangle);
  }
}

}  // namespace superlin::detail
