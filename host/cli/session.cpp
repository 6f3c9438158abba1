#include "cli/session.hpp"

#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cmath>
#include <csignal>
#include <filesystem>
#include <utility>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "engine/dispatch/failure.hpp"
#include "engine/dispatch/module.hpp"

namespace superlin::cli {
namespace {

std::atomic<int> caught_signal = 0;

/// A second signal ends the program, as usual.
void listen_for_interrupts() {
  struct sigaction action {};
  action.sa_handler = [](int number) { caught_signal = number; };
  action.sa_flags = SA_RESETHAND | SA_RESTART;
  sigaction(SIGINT, &action, nullptr);
  sigaction(SIGTERM, &action, nullptr);
}

bool above_one(const char* variable) {
  return std::getenv(variable) != nullptr && std::strtol(std::getenv(variable), nullptr, 10) > 1;
}

/// How many ranks a launcher has started. An mpirun within a Slurm job has the last word.
long launched_ranks() {
  for (const char* variable : {"OMPI_COMM_WORLD_SIZE", "PMI_SIZE"}) {
    if (const char* size = std::getenv(variable)) return std::strtol(size, nullptr, 10);
  }
  for (const char* variable : {"SLURM_STEP_NUM_TASKS", "SLURM_NTASKS"}) {
    const char* size = std::getenv(variable);
    if (size != nullptr && std::getenv("PMIX_RANK") != nullptr)
      return std::strtol(size, nullptr, 10);
  }
  return 1;
}

/// The same for all links to a file. Empty for a pipe or a device, which nothing replaces.
std::string identity(const std::string& path, int dash_means) {
  struct stat info {};
  if ((path == "-" ? fstat(dash_means, &info) : stat(path.c_str(), &info)) == 0)
    return S_ISREG(info.st_mode) ? fmt::format("{}:{}", info.st_dev, info.st_ino) : "";
  std::error_code ignored;
  return std::filesystem::weakly_canonical(std::filesystem::absolute(path, ignored), ignored);
}

std::size_t terminal_width() {
  winsize size{};
  return ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 0 ? size.ws_col : 80;
}

/// The hint and then the bar give way where the terminal is narrow.
std::string progress_line(std::size_t done, std::size_t total, std::optional<double> best,
                          std::size_t width) {
  constexpr std::size_t kLongestBar = 30, kShortestBar = 10;
  constexpr std::string_view kHint = "  (Ctrl-C keeps what is done)";
  std::string text = fmt::format("{:3}%  {:{}} of {}", 100 * done / total, done,
                                 std::to_string(total).size(), total);
  if (best) text += fmt::format("  best {:.9g}", *best);
  if (text.size() + kHint.size() + kShortestBar + 3 <= width) text += kHint;
  if (text.size() + kShortestBar + 3 > width) return text.substr(0, width);
  const std::size_t bar = std::min(kLongestBar, width - text.size() - 3);
  return fmt::format("[{:{}}] {}", std::string(bar * done / total, '='), bar, text);
}

std::string fit_line(const FitProgress& now, std::size_t width) {
  constexpr std::string_view kHint = "  (Ctrl-C keeps the best point)";
  std::string text = fmt::format("iteration {}  cost {:.9g}  about {:.0f} s left", now.iteration,
                                 now.cost, std::ceil(now.seconds_left));
  if (text.size() + kHint.size() <= width) text += kHint;
  return text.substr(0, width);
}

}  // namespace

void Session::join_communicator() {
  const long ranks = launched_ranks();
  if (ranks <= 1) {
    // Tasks may have been given different work on purpose, so this is no error.
    const char* task = std::getenv("SLURM_PROCID");
    if (above_one("SLURM_STEP_NUM_TASKS") && task != nullptr && std::string_view(task) == "0")
      note(
          "warning: srun started several tasks without MPI, so each solves its whole batch; to "
          "share one batch, use srun --mpi=pmix");
    return;
  }
  std::string why_not;
  void* entry = detail::load_module("libsuperlin_mpi.so", "superlin_join_communicator", why_not);
  if (entry == nullptr) detail::refuse("started as several MPI ranks, but {}", why_not);
  communicator_.reset(reinterpret_cast<detail::Communicator* (*)()>(entry)());
  // Under another MPI's launcher each process is a world of its own, and would solve everything.
  if (communicator_->size != ranks)
    detail::refuse(
        "the launcher started {} ranks, but MPI has joined {}: use the mpirun of the MPI that "
        "superlin was built with",
        ranks, communicator_->size);
}

detail::Bytes Session::read(const std::string& path) {
  const std::string& file = inputs_.emplace_back(identity(path, STDIN_FILENO));
  if (!file.empty() && std::ranges::count(outputs_, file) > 0)
    detail::refuse("{}: this run already writes that file, and an output must not replace an input",
                   detail::printable(path));
  if (!communicator_) return read_.emplace_back(detail::Bytes::open(path));
  std::string bytes(leads() ? detail::Bytes::open(path).view() : "");
  communicator_->agree();
  communicator_->broadcast(bytes);
  return read_.emplace_back(detail::printable(path), std::move(bytes));
}

bool Session::is_interrupted() { return caught_signal != 0; }

std::unique_ptr<detail::Output> Session::create(const Arguments& arguments,
                                                std::string_view option) {
  const auto path = arguments.text(option);
  return path && leads() ? create(*path, option) : nullptr;
}

std::unique_ptr<detail::Output> Session::create(const std::string& path, std::string_view option) {
  const bool is_stdout = path == "-" || path == "/dev/stdout";
  if ((is_stdout && std::exchange(has_taken_stdout_, true)) || uses(path))
    detail::refuse("{} {}: this run already reads or writes that file", option,
                   detail::printable(path));
  outputs_.push_back(identity(path, STDOUT_FILENO));
  return std::make_unique<detail::Output>(path);
}

bool Session::uses(const std::string& path) const {
  const std::string file = identity(path, STDOUT_FILENO);
  return !file.empty() &&
         std::ranges::count(inputs_, file) + std::ranges::count(outputs_, file) > 0;
}

void Session::note(const detail::Notes& notes) {
  for (const std::string& message : notes) {
    if (noted_.insert(message).second) note(message);
  }
}

void Session::clear_bar() {
  if (std::exchange(bar_shown_, false)) std::fputs("\r\033[K", stderr);
}

void Session::note(std::string_view message) {
  clear_bar();
  if (leads()) std::fputs(fmt::format("{}\n", message).c_str(), stderr);
}

bool Session::progress(std::size_t done, std::size_t total) {
  if (!std::exchange(listening_, true)) listen_for_interrupts();
  if (done == total) fit_.reset();
  if (done == total || caught_signal != 0) {
    clear_bar();
  } else if (age_.seconds() > 0.3 && leads() && isatty(STDERR_FILENO) != 0) {
    // The last column stays empty, as some terminals wrap there.
    const std::size_t width = terminal_width() - 1;
    const std::string line =
        fit_ ? fit_line(*fit_, width) : progress_line(done, total, best_, width);
    std::fputs(fmt::format("\r{}\033[K", line).c_str(), stderr);
    bar_shown_ = true;
  }
  return caught_signal == 0;
}

int Session::conclude(bool any_converged, const std::string& device_error) {
  if (caught_signal != 0)
    note("superlin: interrupted; what had finished is kept, and the rest is cancelled");
  const bool is_lost = detail::is_fatal(device_error);
  if (!device_error.empty())
    note("superlin: the device failed: " + device_error +
         (is_lost ? "; what had finished is kept" : ""));
  if (caught_signal != 0) return 128 + caught_signal;
  return is_lost ? 2 : any_converged ? 0 : 1;
}

int Session::fail(const std::string& message) {
  if (communicator_ && communicator_->working) {
    std::fputs(fmt::format("superlin: rank {}: {}\n", communicator_->rank, message).c_str(),
               stderr);
    communicator_->abort(2);
  }
  note("superlin: " + (communicator_ ? communicator_->first_error(message) : message));
  return 2;
}

}  // namespace superlin::cli
