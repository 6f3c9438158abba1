#include "fit/derived_profiles.hpp"

#include <algorithm>
#include <cmath>

#include "fit/collector.hpp"
#include "fit/lowered.hpp"
#include "inference/groups/parameter_map.hpp"
#include "inference/propagation.hpp"
#include "model/reparametrise.hpp"
#include "model/structure.hpp"

namespace superlin::detail {
namespace {

constexpr std::string_view kDerivedName = "(derived)";
/// A profile counts only if the fit that it sets out from has the first fit's rss, to this share.
constexpr double kSameRss = 1e-3;

/// One quantity's intervals. Its *slot* is the parameter whose place it takes or, past the last
/// of those, a further one that is tied to its formula.
class DerivedProfile {
 public:
  DerivedProfile(const Function& model, const FitOptions& options, const FitResult& first,
                 std::size_t number)
      : model_(model),
        options_(options),
        first_(first),
        n_(model.variables.size()),
        number_(number),
        shared_(shared_entries(model, options)),
        quantity_{FunctionAccess::of(options.derive[number]),
                  parameters_of(options.derive[number], model)},
        value_(quantity_.formula.graph, quantity_.formula.root),
        is_shared_(
            std::ranges::all_of(quantity_.parameters, [&](std::size_t i) { return is_shared(i); })),
        models_(n_ + 1) {
    for (const std::size_t i : quantity_.parameters) {
      // A shared quantity has one value in each group of the parameter whose place it takes.
      const auto has_other_groups = [&](std::size_t j) {
        return !within(j).empty() && within(j) != within(i);
      };
      if (is_shared_ ? std::ranges::none_of(quantity_.parameters, has_other_groups) : !is_shared(i))
        models_[i] = in_place_of_parameter(model, quantity_, i);
    }
    if (!is_shared_ || !has_groups(model, options))
      models_[n_] = as_tied_parameter(model, quantity_);
    for (std::size_t i = 0; i < n_ && first.global; ++i) {
      for (std::size_t k = 0; k < first.status.size(); ++k) {
        if (!std::isnan(first.rss[k]) && !is_free(k, i)) models_[i] = nullptr;
      }
    }
    for (std::size_t k = 0; k < first.status.size(); ++k) slots_.push_back(slot_for(k));
  }

  void run(const Data& data, Context context, FitResult& result) const {
    context.only_profiled = kDerivedName;
    for (std::size_t slot = 0; slot <= n_; ++slot) {
      if (std::ranges::count(slots_, slot) == 0) continue;
      models_[slot]->variables[slot] = kDerivedName;
      const auto start_at = [&](std::size_t k, std::size_t i) { return start(k, i, slot); };
      const FitResult found = fit_model(*models_[slot], data, {.points = rows_of(slot, start_at)},
                                        options_for(slot, context), context);
      result.evaluations += found.evaluations;
      // Under MPI only the first rank has all results.
      for (std::size_t k = 0; k < slots_.size() && found.status.size() == slots_.size(); ++k) {
        if (slots_[k] == slot && is_same_fit(found, k))
          std::copy_n(&found.intervals[2 * (k * width(slot) + slot)], 2,
                      &result.derived_intervals[2 * place(k)]);
      }
    }
  }

 private:
  [[nodiscard]] std::size_t place(std::size_t k) const {
    return k * options_.derive.size() + number_;
  }
  [[nodiscard]] std::size_t width(std::size_t slot) const { return std::max(n_, slot + 1); }
  [[nodiscard]] bool is_shared(std::size_t i) const {
    return std::ranges::count(shared_, i, &SharedEntry::parameter) > 0;
  }
  [[nodiscard]] std::string within(std::size_t i) const {
    return is_shared(i) ? std::ranges::find(shared_, i, &SharedEntry::parameter)->within : "";
  }

  /// A parameter that gives up its place loses its bounds, so its interval must not reach them.
  [[nodiscard]] bool is_free(std::size_t k, std::size_t i) const {
    const std::size_t at = k * n_ + i;
    return first_.standard_errors[at] != 0 && first_.interval_at_bound[2 * at] == 0 &&
           first_.interval_at_bound[2 * at + 1] == 0;
  }

  /// How far a small part of its error moves the quantity.
  [[nodiscard]] double influence(std::size_t k, std::size_t i) const {
    constexpr double kSmallStep = 1e-4;
    const double error = first_.standard_errors[k * n_ + i];
    std::vector<double> x, scratch;
    for (const std::size_t j : quantity_.parameters) {
      const double own = first_.parameters[k * n_ + j];
      x.push_back(own + (j != i ? 0 : kSmallStep * (std::isnan(error) ? own : error)));
    }
    return std::abs(value_(x.data(), nullptr, scratch) - first_.derived[place(k)]);
  }

  /// The parameter with the most influence, whose value the others then need not strain to meet.
  [[nodiscard]] std::optional<std::size_t> slot_for(std::size_t k) const {
    const double* ends = &first_.derived_intervals[2 * place(k)];
    if (!std::isnan(ends[0]) || !std::isnan(ends[1]) || !std::isfinite(first_.derived[place(k)]) ||
        (first_.status[k] != Status::converged && first_.status[k] != Status::singular))
      return std::nullopt;
    std::pair<double, std::optional<std::size_t>> best{0, std::nullopt};
    for (const std::size_t i : quantity_.parameters) {
      if (models_[i] && is_free(k, i) && influence(k, i) > best.first) best = {influence(k, i), i};
    }
    // A constrained solve fails where parameters run away, which would end the interval too early.
    const bool are_bounded = std::ranges::all_of(quantity_.parameters, [&](std::size_t i) {
      return std::isfinite(first_.intervals[2 * (k * n_ + i) + 1] -
                           first_.intervals[2 * (k * n_ + i)]);
    });
    return best.second || !models_[n_] || !are_bounded || first_.status[k] != Status::converged
               ? best.second
               : n_;
  }

  /// A fit that needs no profile here is held still, unless others share its parameters.
  [[nodiscard]] bool is_held(std::size_t k, std::size_t slot) const {
    return slots_[k] != slot && options_.shared.empty();
  }

  [[nodiscard]] double start(std::size_t k, std::size_t i, std::size_t slot) const {
    const double value = i == slot ? first_.derived[place(k)] : first_.parameters[k * n_ + i];
    return std::isfinite(value) ? value : is_held(k, slot) ? 1 : std::nan("");
  }

  [[nodiscard]] std::vector<double> rows_of(std::size_t slot, const auto& entry) const {
    std::vector<double> rows;
    for (std::size_t k = 0; k < slots_.size(); ++k) {
      for (std::size_t i = 0; i < width(slot); ++i) rows.push_back(entry(k, i));
    }
    return rows;
  }

  [[nodiscard]] FitOptions options_for(std::size_t slot, const Context& context) const {
    Mirrors mirrors;
    const Limits bounds = context.mirror(options_.bounds, mirrors);
    const auto side = [&](std::span<const double> given, double open) {
      return rows_of(slot, [&](std::size_t k, std::size_t i) {
        return is_held(k, slot)             ? start(k, i, slot)
               : i == slot || given.empty() ? open
                                            : given[(k * n_ + i) % given.size()];
      });
    };
    FitOptions own = options_;
    own.bounds = {side(bounds.lower.view(), -HUGE_VAL), side(bounds.upper.view(), HUGE_VAL)};
    own.derive.clear();
    own.statistics = own.keep_covariance = false;
    own.watch = {};
    own.shared.clear();
    for (const auto& [i, column] : shared_)
      own.shared.push_back(models_[slot]->variables[i] + (column.empty() ? "" : ':' + column));
    if (is_shared_ && slot == n_) own.shared.emplace_back(kDerivedName);
    return own;
  }

  [[nodiscard]] bool is_same_fit(const FitResult& found, std::size_t k) const {
    const auto rss = [&](const FitResult& of) { return of.global ? of.global->rss : of.rss[k]; };
    return std::abs(rss(found) - rss(first_)) <= kSameRss * rss(first_);
  }

  const Function& model_;
  const FitOptions& options_;
  const FitResult& first_;
  std::size_t n_, number_;
  std::vector<SharedEntry> shared_;
  ParameterFunction quantity_;
  Part value_;
  bool is_shared_;
  /// By slot; null where the quantity cannot take that one.
  std::vector<std::shared_ptr<Function>> models_;
  /// By fit; none where no interval is sought.
  std::vector<std::optional<std::size_t>> slots_;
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
