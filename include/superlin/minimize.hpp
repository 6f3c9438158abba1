// Minimising one objective from many starts.
#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "superlin/objective.hpp"
#include "superlin/options.hpp"

namespace superlin {

/// What makes two minima the same. `value` is for symmetric problems.
enum class Distinct { point, value };

/// `hop` is basin hopping, from the starts. Without a count of them, it chooses its own.
enum class Strategy { starts, hop };
enum class Stop { none, budget, target, time, no_progress };
SUPERLIN_API std::string_view name(Stop stop);

struct Search {
  Strategy strategy = Strategy::starts;
  /// It stops after so many local minimisations, unless this is 0; at a converged value that is
  /// at most the target; or after so many seconds.
  std::size_t budget = 0;
  std::optional<double> target{};
  std::optional<double> time_limit{};
  /// Called on the caller's thread with each new best value.
  std::function<void(double value)> improved{};
};

/// One accepted iterate. Norms are the largest absolute entry; the step led to this iterate.
struct Iterate {
  std::size_t start = 0;
  std::size_t iteration = 0;
  double value = 0;
  double gradient_norm = 0;
  double step_norm = 0;
  double depth = 0;
  std::vector<double> x;
};

struct Options {
  /// Hard limits. Equal sides fix a variable; a start outside is moved onto them.
  Limits bounds{};
  /// The objective's constants: one row for all problems, or a row each.
  Numbers constants{};
  Distinct distinct = Distinct::point;
  /// False leaves `Result::starts` empty, so that memory does not grow with the batch.
  bool keep_starts = true;
  /// How many starts, from the first, record their iterates in `Result::traces`.
  std::size_t traces = 0;
  Solver solver{};
  Search search{};
  /// Called with each iterate as it is reached; under constraints, with each round's. It needs a
  /// single start, and runs it on the CPU. An exception from it ends the run, and is thrown on.
  std::function<void(const Iterate&)> observe{};
};

/// Where one start ended.
struct Solution {
  std::size_t start = 0;
  Status status = Status::cancelled;
  double value = 0;
  std::size_t iterations = 0;
  std::vector<double> x;
  /// Whether it converged at a point where f has no derivative, and no direction falls.
  bool kink = false;
  /// Under constraints: the largest violation, and for each a multiplier m, such that the gradient
  /// of f + sum of m (left - right) is zero.
  double violation = 0;
  std::vector<double> multipliers{};
};

/// A minimum is represented by its lowest result; a tie goes to the first start.
struct Minimum {
  double value = 0;
  std::vector<double> x;
  std::size_t hits = 0;
  std::size_t start = 0;
  bool kink = false;
};

/// Every start's result, in order; after hopping, those of the last hops. A cancelled start's
/// numbers are NaN.
struct StartResults {
  std::vector<Status> status;
  std::vector<double> value;
  std::vector<double> gradient_norm;
  std::vector<std::uint32_t> iterations;
  std::vector<double> x;  ///< A row per start.
  /// Under constraints only.
  std::vector<double> violation{};
};

/// Totals over the batch.
struct Work {
  std::size_t iterations = 0;
  std::size_t gradients = 0;
  std::size_t hessians = 0;
  std::size_t factorisations = 0;
};

/// A new best value, and the local minimisations that it took.
struct Improvement {
  std::size_t minimisations = 0;
  double value = 0;
};

struct Result {
  /// The lowest converged result or, with none, the lowest finite one. Feasible ones come first.
  std::optional<Solution> best;
  /// Converged results only, lowest first: at most the lowest 100,000.
  std::vector<Minimum> minima;
  /// The estimated share of further starts that would reach a minimum not listed.
  double unseen = 0;
  std::map<Status, std::size_t> statuses;
  StartResults starts;
  /// By start, then by iteration. `trajectory` always records x_0..x_{N+1} here.
  std::vector<Iterate> traces;
  /// `trajectory` only: each start's control cost, NaN where the optimum was not found.
  std::vector<double> costs;
  Work work;
  Method method = Method::ocp1;
  Device device = Device::cpu;
  /// Why the device failed. The CPU finishes under Device::automatic; else the rest is `cancelled`.
  std::string device_error;
  double seconds = 0;
  /// The lowest finite result of any status.
  std::optional<Solution> lowest{};
  /// Whether it is further below `best` than rounding and the tolerance explain.
  bool lowest_is_clearly_lower = false;
  /// How many local minimisations finished.
  std::size_t minimisations = 0;
  Stop stopped_by = Stop::none;
  /// Kept under constraints, and where Options::search asks for anything.
  std::vector<Improvement> history{};
  /// The share of the local minimisations that a GPU did.
  double device_share = 0;
};

/// A problem that fails gets a status, and does not throw or harm the others.
SUPERLIN_API Result minimize(const Objective& objective, const Starts& starts,
                             const Options& options = {});

}  // namespace superlin
