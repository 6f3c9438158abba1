#include "program/prepare.hpp"

#include <fmt/format.h>

#include "program/linear_forms.hpp"

namespace superlin::detail {

std::shared_ptr<const Prepared> prepare(const Function& function, const Recipe& recipe) {
  const std::string key =
      fmt::format("{} {} {} {} {} {} {} {}", recipe.is_rough, recipe.least_empty_mean,
                  static_cast<int>(recipe.curvature), static_cast<int>(recipe.loss),
                  recipe.loss_scale, static_cast<int>(recipe.variant), recipe.allows_forms,
                  recipe.single && recipe.variant == Variant::plain);
  const auto projection = recipe.allows_forms ? projection_of(function) : nullptr;
  return function.programs.get<Prepared>(key, [&] {
    if (projection) return std::make_shared<Prepared>(compile_with_forms(projection, recipe));
    return std::make_shared<Prepared>(function.is_model()
                                          ? compile_model(function, recipe)
                                          : compile_objective(function.written_out(), recipe));
  });
}

}  // namespace superlin::detail
