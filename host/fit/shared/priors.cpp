#include "fit/shared/priors.hpp"

#include <algorithm>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "inference/groups/parameter_map.hpp"
#include "model/distributions/families.hpp"
#include "model/stages.hpp"

namespace superlin::detail {
namespace {

/// The places among the shared parameters of all that the prior reads. Nothing if it reads another.
std::optional<std::vector<std::size_t>> shared_places(const Function& model,
                                                      const Distribution& prior,
                                                      const std::vector<std::size_t>& shared) {
  std::vector<NodeId> roots = prior.arguments;
  roots.push_back(prior.observed);
  std::vector<std::size_t> places;
  for (const NodeId root : roots) {
    for (const std::size_t i : variables_under(model.graph, root)) {
      places.push_back(std::ranges::find(shared, i) - shared.begin());
      if (places.back() == shared.size()) return std::nullopt;
    }
  }
  return places;
}

bool is_fixed_for_all(const Limits& bounds, std::size_t i, std::size_t n) {
  const Numbers::Raw lower = bounds.lower.raw(), upper = bounds.upper.raw();
  return !lower.is_on_device && !upper.is_on_device && lower.size >= n && upper.size >= n &&
         bounds.lower.view()[i] == bounds.upper.view()[i];
}

}  // namespace

std::vector<double> prior_shares(const Function& model, const FitOptions& options,
                                 const std::vector<bool>& is_included) {
  const std::size_t fits = is_included.size(), responses = model.response_names.size();
  if (options.shared.empty() || model.distributions.size() <= responses) return {};
  const std::size_t priors = model.distributions.size() - responses;
  const ParameterMap map(model, options, fits);
  std::vector<double> shares(fits * priors, 1);
  for (std::size_t k = 0; k < priors; ++k) {
    const auto places = shared_places(model, model.distributions[responses + k], map.shared);
    if (!places) continue;
    const auto group_of = [&](std::size_t fit) {
      std::vector<std::size_t> values;
      for (const std::size_t s : *places) values.push_back(map.value_of(fit, s));
      return values;
    };
    // A group that has lost all its fits keeps its shares, so that they need no second solve.
    std::map<std::vector<std::size_t>, std::pair<double, double>> sizes;
    for (std::size_t fit = 0; fit < fits; ++fit) {
      auto& [all, included] = sizes[group_of(fit)];
      all += 1, included += is_included[fit] ? 1 : 0;
    }
    for (std::size_t fit = 0; fit < fits; ++fit) {
      const auto [all, included] = sizes[group_of(fit)];
      shares[fit * priors + k] = 1 / (included > 0 ? included : all);
    }
  }
  return shares;
}

void check_prior_widths(const Function& model, const FitOptions& options) {
  const std::vector<SharedEntry> entries = shared_entries(model, options);
  const auto entry_of = [&](std::size_t i) {
    return std::ranges::find(entries, i, &SharedEntry::parameter);
  };
  for (const Distribution& prior : model.distributions) {
    for (std::size_t k = 0; k < prior.arguments.size() && !prior.response; ++k) {
      for (const std::size_t width : variables_under(model.graph, prior.arguments[k])) {
        if (!is_spread(prior.family, k) || entry_of(width) == entries.end() ||
            is_fixed_for_all(options.bounds, width, model.variables.size()))
          continue;
        for (const std::size_t i : variables_under(model.graph, prior.observed)) {
          const auto own = entry_of(i);
          if (own == entries.end() ||
              (!own->within.empty() && own->within != entry_of(width)->within))
            refuse(
                "the prior on {0} has a shared, fitted width {1}, and the most likely fit would "
                "put that at 0. Make {0} a random effect instead (--random {0}), or fix {1}",
                printable(model.variables[i]), printable(model.variables[width]));
        }
      }
    }
  }
}

}  // namespace superlin::detail
