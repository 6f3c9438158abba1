#include "engine/batch.hpp"

#include "program/linear_forms.hpp"
#include "program/stages/plan.hpp"

namespace superlin::detail {

Batch Batch::resumed() const {
  Batch later = *this;
  later.spec.resumed = true;
  later.layout = core::lay_out(later.spec);
  later.descent_evaluations = 0;
  return later;
}

double Batch::evaluation_operations() const {
  double operations = 0;
  // Products of matrices take a small share of the time that as many instructions would.
  if (const auto& forms = program().forms)
    operations = static_cast<double>(forms->projection->offsets.size()) * spec.n *
                 (forms->curvature == Curvature::none ? 1 : 1 + spec.n / 8.0);
  for (const Loop& loop : program().loops)
    operations +=
        static_cast<double>(loop.body.size() * (loop.rows > 0 ? loop.rows : most_observations));
  if (function->stages) operations += plan_of(*function->stages)->operations(most_observations);
  return spec.differences && !spec.curvature_on_demand ? operations * (spec.n + 1) : operations;
}

double Batch::round_operations() const {
  constexpr double kRules = 200;
  const double n = spec.n;
  const bool has_matrices =
      spec.scheme == core::Scheme::dense || spec.scheme == core::Scheme::inverse;
  const double step = has_matrices ? n * n * n : spec.entries / n * spec.entries;
  return kRules + step + evaluation_operations();
}

void Batch::bring_rows(std::size_t first, std::size_t end) const {
  if (mirrors.device() < 0) return;
  for (const Rows& rows : {starts.given, constants})
    mirrors.bring(rows[first], (end - first) * rows.stride * sizeof(double));
  const auto bring = [&](const core::Column& column) {
    if (column.data != nullptr && !column.is_common)
      mirrors.bring(observations.values(column, first).data,
                    (observations.begin(end) - observations.begin(first)) * column.element_bytes());
  };
  for (const core::Column& column : observations.columns) bring(column);
  bring(observations.sigma);
}

}  // namespace superlin::detail
