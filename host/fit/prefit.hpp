// A first fit of an easier form of the problem, whose answers are the real fit's starts.
#pragma once

#include "engine/dispatch/entry.hpp"

namespace superlin::detail {

struct Prefit {
  Starts starts;
  FitOptions options;
  StartEnds ends;
  std::vector<std::uint32_t> hits;
  std::vector<double> start_costs;
  std::optional<std::uint32_t> joint_hits;
  std::size_t evaluations;
};

/// Parameters on a log scale whose bounds exclude 0 are searched in their logarithm, and errors in
/// x begin from the ordinary fit. Nothing where neither applies.
std::optional<Prefit> run_prefit(const Function& model, const Data& data, const Starts& starts,
                                 const FitOptions& options, const Context& context);

/// A single fit of ODEs that is searched so also stays in its logarithms for its errors and
/// profiles. Nothing for any other fit, or where the options ask for more in the parameters' own
/// units.
std::optional<FitResult> fit_in_logarithms(const Function& model, const Data& data,
                                           const Starts& starts, const FitOptions& options,
                                           const Context& context);

}  // namespace superlin::detail
