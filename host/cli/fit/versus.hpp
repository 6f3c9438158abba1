// The models of --versus, which are fitted to the main model's data.
#pragma once

#include <list>

#include "cli/fit/parts.hpp"
#include "io/report/results.hpp"

namespace superlin::cli {

/// The main model's formula and then those of --versus, each with the options' constants, and with
/// the constraints whose names it has.
std::vector<std::string> take_formulas(Arguments& arguments, Session& session);

class Rivals {
 public:
  /// Reads a model's starts, and its bounds into the options.
  using ReadStarts = Starts (*)(const Arguments&, Session&, const detail::FitTable&, FitOptions&);

  /// Takes out of `arguments` what they say of parameters that only rivals have. `source` loses the
  /// points that some model could not use, and must outlive this.
  Rivals(Arguments& arguments, Session& session, std::vector<std::string> formulas,
         FitSource& source, const FitOptions& options, ReadStarts read_starts);

  void solve(Session& session);
  /// Null without --versus. It lasts as long as this does.
  const detail::Versus* compare(FitParts& main);
  /// As FitParts::finish().
  void finish();

 private:
  struct Rival {
    Rival(Arguments own_arguments, FitSource own_source, FitOptions own_options)
        : arguments(std::move(own_arguments)),
          source(std::move(own_source)),
          options(std::move(own_options)) {}

    Arguments arguments;
    FitSource source;
    FitOptions options;
    Starts starts{};
    std::optional<FitParts> parts{};
    FitResult result{};
  };

  std::vector<std::string> formulas_;
  std::list<Rival> rivals_;
  detail::Versus versus_;
};

}  // namespace superlin::cli
