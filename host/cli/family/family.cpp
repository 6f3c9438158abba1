#include "cli/family/family.hpp"

#include <cmath>
#include <utility>

#include "base/refuse.hpp"
#include "cli/commands.hpp"
#include "cli/family/problem.hpp"
#include "cli/resume.hpp"
#include "engine/dispatch/failure.hpp"
#include "minimize/family.hpp"

namespace superlin::cli {
namespace {

using namespace detail;

/// Solves a family a part at a time. Finished parts wait in the checkpoint, so that memory does not
/// grow with the rows, and a run that was stopped can go on.
class FamilyParts {
 public:
  FamilyParts(const FamilyProblem& problem, Checkpoint& checkpoint, const Context& context)
      : problem_(problem),
        checkpoint_(checkpoint),
        context_(context),
        most_(std::max<std::size_t>(kNumbersInAPart / problem.numbers_in_a_row(), 1)) {}

  void resume() {
    checkpoint_.resume([&](const std::string& bytes) {
      const Solutions part = unpacked(bytes);
      count(part);
      done_ += part.status.size();
      return RunInputs();
    });
  }

  void run() {
    const Stopwatch age;
    double size = kFirstPart, saved_at = 0;
    for (std::size_t unsaved = 0;;) {
      const auto [first, rows] =
          agreed({done_, unfinished_ ? 0
                                     : std::min({static_cast<std::size_t>(size), most_,
                                                 problem_.rows() - done_})});
      if (rows == 0) break;
      Context context = context_;
      context.share_of_run = static_cast<double>(rows) / static_cast<double>(problem_.rows());
      Solutions part = problem_.solve(first, rows, context);
      if (context_.communicator != nullptr && context_.communicator->rank > 0) continue;
      size =
          std::max(static_cast<double>(rows) * std::min(kPartSeconds / part.seconds, kMostGrowth),
                   kFirstPart);
      count(part);
      if (Session::is_interrupted() || part.statuses.contains(Status::cancelled) ||
          is_fatal(part.device_error)) {
        unfinished_ = std::move(part);
      } else {
        Packer packer;
        for_each_column(part, packer);
        unsaved += packer.bytes.size();
        checkpoint_.add(std::move(packer.bytes));
        done_ += rows;
      }
      if (unfinished_ || (!is_complete() && (age.seconds() > saved_at + kPartSeconds / 2 ||
                                             unsaved > kNumbersInAPart * sizeof(double)))) {
        checkpoint_.save();
        saved_at = age.seconds(), unsaved = 0;
      }
    }
    if (const std::size_t reached = done_ + (unfinished_ ? unfinished_->status.size() : 0);
        unfinished_ && reached < problem_.rows())
      totals.statuses[Status::cancelled] += problem_.rows() - reached;
    totals.seconds = age.seconds();
  }

  [[nodiscard]] bool is_complete() const { return done_ == problem_.rows(); }

  /// In order, with the rows that were not reached as `cancelled`.
  void for_each(const std::function<bool(std::size_t, const Solutions&)>& visit) {
    std::size_t first = 0;
    bool goes_on = true;
    const auto show = [&](const Solutions& part) {
      goes_on = visit(std::exchange(first, first + part.status.size()), part);
    };
    checkpoint_.for_each_part([&](const std::string& bytes) {
      if (goes_on) show(unpacked(bytes));
    });
    if (!unfinished_ || !goes_on) return;
    show(*unfinished_);
    Solutions blank = *unfinished_;
    for_each_column(blank, [&]<class T>(std::vector<T>& column) {
      column.assign(column.size() / unfinished_->status.size(),
                    std::numeric_limits<T>::quiet_NaN());
    });
    blank.status = {Status::cancelled};
    while (goes_on && first < problem_.rows()) show(blank);
  }

  /// The counts, the time and the device of the whole run.
  Solutions totals;
  double largest_integration_error = 0;

 private:
  /// Parts grow until one takes this long, which is also the most that is lost or left unsaved.
  static constexpr double kPartSeconds = 1.5, kMostGrowth = 16, kFirstPart = 256;
  static constexpr std::size_t kNumbersInAPart = 1 << 19;

  struct Part {
    std::size_t first, rows;
  };

  /// The leader's, on every rank.
  [[nodiscard]] Part agreed(Part part) const {
    if (context_.communicator == nullptr) return part;
    Packer packer;
    packer(part);
    context_.communicator->broadcast(packer.bytes);
    Unpacker{packer.bytes.data()}(part);
    return part;
  }

  static Solutions unpacked(const std::string& bytes) {
    Solutions part;
    for_each_column(part, Unpacker{bytes.data()});
    return part;
  }

  void count(const Solutions& part) {
    outcome_.add(Outcome::of(part, part.status.size()));
    outcome_.report(totals);
    for (const Status status : part.status) ++totals.statuses[status];
    for (const double error : part.integration_error)
      largest_integration_error = std::fmax(largest_integration_error, error);
  }

  const FamilyProblem& problem_;
  Checkpoint& checkpoint_;
  Context context_;
  std::size_t most_, done_ = 0;
  Outcome outcome_;
  /// The part that was cut short.
  std::optional<Solutions> unfinished_;
};

void refuse_idle_options(const Arguments& arguments, bool is_control) {
  for (const char* option :
       {"--budget", "--target", "--time-limit", "--trace", "--distinct", "--horizon"}) {
    if (arguments.has(option))
      refuse("{} is for the starts of one function, and not for a table or a control problem",
             option);
  }
  if (arguments.text("--search") == "hop")
    refuse("--search hop is for one function: give each row more starts with --starts N");
  if (!is_control && arguments.has("--controls-out"))
    refuse("--controls-out needs a formula with a 'control' statement");
  for (const char* option : {"--sensitivities", "--by"}) {
    if (arguments.has(option) && arguments.positional.empty())
      refuse("{} needs a table of constants, after the formula", option);
  }
  if (arguments.has("--resume") && !checkpoint_path(arguments))
    refuse("--resume needs --out with a file, beside which the checkpoint lies");
}

}  // namespace

int family_command(Arguments& arguments, Session& session, const std::string& formula) {
  constexpr double kNotableIntegrationError = 0.01;
  refuse_idle_options(arguments, ControlProblem::is_stated_by(formula));
  const FamilyProblem problem(arguments, session, formula);
  const auto out = session.create(arguments, "--out"),
             histories = session.create(arguments, "--controls-out"),
             report = session.create(arguments, "--report");
  Checkpoint checkpoint(session.leads() ? checkpoint_path(arguments) : std::nullopt,
                        [&] { return inputs_of(arguments, session, formula); });
  FamilyParts parts(problem, checkpoint, session.context());
  arguments.has("--resume") ? parts.resume() : checkpoint.begin();
  session.context().begin_work();
  parts.run();
  if (!session.leads()) return 0;

  FamilyRun run = problem.describe();
  run.totals = parts.totals;
  run.for_each_part = [&](const auto& visit) { parts.for_each(visit); };
  if (arguments.text("--precision") == "single")
    session.note("--precision single is for fits, so this ran in double");
  if (parts.largest_integration_error > kNotableIntegrationError)
    session.note(fmt::format(
        "warning: an accurate simulation of the controls changes the cost or a state by up "
        "to {:.1f}%: raise steps in the 'control' statement",
        100 * parts.largest_integration_error));
  deliver(out, [&](Output& file) { write_csv(file, run); });
  deliver(histories, [&](Output& file) { write_histories(file, run); });
  deliver(report, [&](Output& file) { write_report(file, formula, run); });
  print(arguments, session, run);
  if (parts.is_complete()) checkpoint.remove();
  return session.conclude(run.totals.statuses.contains(Status::converged), run.totals.device_error);
}

}  // namespace superlin::cli
