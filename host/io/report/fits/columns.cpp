#include "io/report/fits/columns.hpp"

#include <fmt/ranges.h>

#include <cmath>

namespace superlin::detail {
namespace {

class ColumnList {
 public:
  using Kind = ResultColumn::Kind;

  explicit ColumnList(const FitRun& run) : run_(run), names_(run.table.model.parameters()) {}

  std::vector<ResultColumn> take() {
    const FitResult& result = run_.result;
    add("status", result.status, Kind::status).text = [&result](std::size_t fit) {
      return std::string(name(result.status[fit]));
    };
    add_each(names_, {""}, result.parameters, Kind::parameter);
    add_each(names_, {"_error"}, result.standard_errors, Kind::error);
    add("rss", result.rss, Kind::rss);
    add("dof", result.dof);
    add("iterations", result.iterations);
    // One key is the id itself.
    for (const FitKey& key : run_.table.keys) {
      if (run_.table.keys.size() > 1)
        columns_.push_back(
            {.name = key.name, .text = [&key](std::size_t fit) { return key.of(fit); }});
    }
    if (!result.violation.empty()) add("violation", result.violation);
    if (!result.intervals.empty()) {
      add_each(names_, {"_low", "_high"}, result.intervals);
      add_flags("interval_at_bound", result.interval_at_bound, 2);
    }
    add_each(run_.derived, {""}, result.derived, Kind::derived);
    add_each(run_.derived, {"_error"}, result.derived_errors, Kind::derived_error);
    add_statistics(result.statistics);
    if (!result.hits.empty()) add("hits", result.hits);
    if (const std::vector<std::uint8_t>& ok = result.draws.ok; !ok.empty())
      add("draws_ok", ok).text = [&ok](std::size_t fit) { return fmt::to_string(ok[fit] != 0); };
    if (!result.intervals.empty())
      add_each(run_.derived, {"_low", "_high"}, result.derived_intervals, Kind::derived_error);
    if (run_.writes_outliers) add_outliers();
    if (run_.versus != nullptr) add_choice(*run_.versus);
    return std::move(columns_);
  }

 private:
  /// Entry `k` of each fit's `width`. A run that was cut short may lack an array.
  static auto entry(const auto& values, std::size_t width, std::size_t k) {
    return [&values, width, k](std::size_t fit) -> double {
      return fit * width + k < values.size() ? static_cast<double>(values[fit * width + k]) : NAN;
    };
  }

  ResultColumn& add(std::string name, const auto& values, Kind kind = Kind::other) {
    columns_.push_back({std::move(name), kind, {}, entry(values, 1, 0)});
    return columns_.back();
  }

  void add_each(const std::vector<std::string>& subjects, const std::vector<std::string>& suffixes,
                const std::vector<double>& values, Kind kind = Kind::other) {
    const std::size_t width = subjects.size() * suffixes.size();
    for (std::size_t k = 0; k < width; ++k) {
      const std::string& subject = subjects[k / suffixes.size()];
      columns_.push_back(
          {subject + suffixes[k % suffixes.size()], kind, subject, entry(values, width, k)});
    }
  }

  /// Each parameter has `each` flags.
  void add_flags(const std::string& name, const std::vector<std::uint8_t>& flags,
                 std::size_t each) {
    const auto flagged = [&run = run_, &flags](std::size_t fit) {
      return flags.empty() ? std::vector<std::string>() : flagged_parameters(run, flags, fit);
    };
    columns_.push_back(
        {.name = name,
         .number = [=](std::size_t fit) { return static_cast<double>(flagged(fit).size()); },
         .text = [=](std::size_t fit) { return fmt::to_string(fmt::join(flagged(fit), " ")); }});
    for (std::size_t i = 0; i < names_.size(); ++i) {
      const auto first = entry(flags, names_.size() * each, i * each),
                 last = entry(flags, names_.size() * each, (i + 1) * each - 1);
      columns_.push_back(
          {.name = names_[i] + '_' + name,
           .subject = names_[i],
           .number = [=](std::size_t fit) { return std::max(first(fit), last(fit)); },
           .is_in_table = false});
    }
  }

  void add_statistics(const Statistics& found) {
    if (run_.writes_statistics) {
      add("cost", found.cost);
      add("reduced_chi2", found.reduced_chi2);
      add("r_squared", found.r_squared);
      add("aic", found.aic);
      add("bic", found.bic);
      add_flags("at_bound", found.at_bound, 1);
    }
    if (run_.writes_statistics || run_.model().states_likelihood)
      add("log_likelihood", found.log_likelihood);
  }

  void add_outliers() {
    const auto count = [&run = run_](std::size_t fit) {
      return std::isnan(run.result.rss[fit]) ? NAN
                                             : static_cast<double>(run.outliers_in(fit).size());
    };
    const auto points = [&run = run_](std::size_t fit) {
      std::vector<std::size_t> all;
      for (const Outlier& own : run.outliers_in(fit)) all.push_back(own.point);
      return fmt::to_string(fmt::join(all, " "));
    };
    columns_.push_back({.name = "outliers", .number = count});
    columns_.push_back({.name = "outlying_points", .text = points});
  }

  void add_choice(const Versus& versus) {
    const auto best = [&versus, first = run_.first](std::size_t fit) {
      return versus.best(first + fit) < 0 ? NAN : static_cast<double>(versus.best(first + fit));
    };
    columns_.push_back({.name = "choice", .kind = Kind::rss, .number = best});
    const ModelChoice& choice = versus.choice;
    const std::size_t models = versus.formulas.size();
    for (const auto& [what, values] :
         {std::pair("aicc", &choice.aicc), std::pair("weight", &choice.weights),
          std::pair("p", &choice.p)}) {
      for (std::size_t k = values == &choice.p ? 1 : 0; k < models; ++k) {
        const auto of_fit = entry(*values, choice.is_global ? 0 : models, k);
        columns_.push_back({.name = fmt::format("choice_{}_{}", what, k),
                            .number = [of_fit, first = run_.first](std::size_t fit) {
                              return of_fit(first + fit);
                            }});
      }
    }
  }

  const FitRun& run_;
  const std::vector<std::string>& names_;
  std::vector<ResultColumn> columns_;
};

}  // namespace

std::vector<ResultColumn> result_columns(const FitRun& run) { return ColumnList(run).take(); }

}  // namespace superlin::detail
