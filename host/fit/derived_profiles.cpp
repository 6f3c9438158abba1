#include "fit/derived_profiles.hpp"

#include <algorithm>
#include <cmath>

#include "fit/collector.hpp"
#include "fit/lowered.hpp"
#include "inference/propagation.hpp"

namespace superlin::detail {
namespace {

constexpr std::string_view kDerivedName = "(derived)";
/// A profile counts only if the fit that it sets out from has the first fit's rss, to this share.
constexpr double kSameRss = 1e-3;

std::shared_ptr<const Function> with_quantity(const Function& model, const Objective& quantity) {
  const Function& formula = FunctionAccess::of(quantity);
  const std::vector<std::size_t> parameters = parameters_of(quantity, model);
  const std::shared_ptr<Function> tied = model.copy();
  Graph& graph = tied->graph;
  const NodeId value = graph.import(formula.graph, formula.root, [&](const Node& leaf) {
    return graph.leaf(Op::variable, parameters[leaf.index()]);
  });
  const NodeId own = graph.leaf(Op::variable, tied->variables.size());
  tied->variables.emplace_back(kDerivedName);
  tied->add_constraint({graph.apply(Op::sub, value, own), Relation::equal});
  return tied;
}

class DerivedProfile {
 public:
  DerivedProfile(const Function& model, const FitOptions& options, const FitResult& first,
                 std::size_t quantity)
      : model_(model),
        options_(options),
        first_(first),
        n_(model.variables.size()),
        quantity_(quantity) {
    for (std::size_t k = 0; k < first.status.size(); ++k) {
      const double* ends = &first.derived_intervals[2 * place(k)];
      is_wanted_.push_back(std::isnan(ends[0]) && std::isnan(ends[1]) &&
                           std::isnormal(first.derived_errors[place(k)]) &&
                           first.status[k] == Status::converged);
    }
  }

  void run(const Data& data, Context context, FitResult& result) const {
    if (std::ranges::count(is_wanted_, true) == 0) return;
    context.only_profiled = kDerivedName;
    const FitResult found = fit_model(*with_quantity(model_, options_.derive[quantity_]), data,
                                      {.points = starts()}, tied_options(context), context);
    result.evaluations += found.evaluations;
    // Under MPI only the first rank has all results.
    if (found.status.size() != is_wanted_.size()) return;
    for (std::size_t k = 0; k < is_wanted_.size(); ++k) {
      if (is_wanted_[k] && is_same_fit(found, k))
        std::copy_n(&found.intervals[2 * (k * (n_ + 1) + n_)], 2,
                    &result.derived_intervals[2 * place(k)]);
    }
  }

 private:
  [[nodiscard]] std::size_t place(std::size_t k) const {
    return k * options_.derive.size() + quantity_;
  }

  /// A fit that needs no profile is held still, unless others share its parameters.
  [[nodiscard]] bool is_held(std::size_t k) const {
    return !is_wanted_[k] && options_.shared.empty();
  }

  [[nodiscard]] double start(std::size_t k, std::size_t i) const {
    const double value = i < n_ ? first_.parameters[k * n_ + i] : first_.derived[place(k)];
    return std::isfinite(value) ? value : is_held(k) ? 1 : std::nan("");
  }

  [[nodiscard]] std::vector<double> rows_of(const auto& entry) const {
    std::vector<double> rows;
    for (std::size_t k = 0; k < is_wanted_.size(); ++k) {
      for (std::size_t i = 0; i <= n_; ++i) rows.push_back(entry(k, i));
    }
    return rows;
  }

  [[nodiscard]] std::vector<double> starts() const {
    return rows_of([&](std::size_t k, std::size_t i) { return start(k, i); });
  }

  [[nodiscard]] FitOptions tied_options(const Context& context) const {
    Mirrors mirrors;
    const Limits bounds = context.mirror(options_.bounds, mirrors);
    const auto side = [&](std::span<const double> given, double open) {
      return rows_of([&](std::size_t k, std::size_t i) {
        return is_held(k)                 ? start(k, i)
               : i == n_ || given.empty() ? open
                                          : given[(k * n_ + i) % given.size()];
      });
    };
    FitOptions own = options_;
    own.bounds = {side(bounds.lower.view(), -HUGE_VAL), side(bounds.upper.view(), HUGE_VAL)};
    own.derive.clear();
    own.statistics = own.keep_covariance = false;
    own.watch = {};
    if (std::ranges::all_of(parameters_of(options_.derive[quantity_], model_), [&](std::size_t i) {
          return std::ranges::count(options_.shared, model_.variables[i]) > 0;
        }))
      own.shared.emplace_back(kDerivedName);
    return own;
  }

  [[nodiscard]] bool is_same_fit(const FitResult& found, std::size_t k) const {
    const auto rss = [&](const FitResult& of) { return of.global ? of.global->rss : of.rss[k]; };
    return std::abs(rss(found) - rss(first_)) <= kSameRss * rss(first_);
  }

  const Function& model_;
  const FitOptions& options_;
  const FitResult& first_;
  std::size_t n_, quantity_;
  std::vector<bool> is_wanted_;
};

}  // namespace

void profile_derived(const Function& model, const Data& data, const FitOptions& options,
                     const Context& context, FitResult& result) {
  if (options.derive.empty() || options.intervals != Intervals::profile || model.calls_back() ||
      options.results_on_device)
    return;
  FitResult everyones;
  const bool is_divided =
      context.communicator != nullptr && context.is_divided && options.shared.empty();
  if (is_divided) {
    Packer packer;
    pack(result, packer);
    context.communicator->broadcast(packer.bytes);
    Unpacker unpacker{packer.bytes.data()};
    merge_packed(everyones, unpacker);
  }
  for (std::size_t d = 0; d < options.derive.size(); ++d)
    DerivedProfile(model, options, is_divided ? everyones : result, d).run(data, context, result);
}

}  // namespace superlin::detail
