#include "cli/session.hpp"

#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <csignal>
#include <filesystem>
#include <utility>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "run/module.hpp"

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

bool launched_with_others() {
  return above_one("OMPI_COMM_WORLD_SIZE") || above_one("PMI_SIZE") ||
         (std::getenv("PMIX_RANK") != nullptr && above_one("SLURM_NTASKS"));
}

std::string identity(const std::string& path) {
  std::error_code ignored;
  return std::filesystem::weakly_canonical(std::filesystem::absolute(path, ignored), ignored);
}

}  // namespace

void Session::join_team() {
  if (!launched_with_others()) {
    // Tasks may have been given different work on purpose, so this is no error.
    const char* task = std::getenv("SLURM_PROCID");
    if (above_one("SLURM_STEP_NUM_TASKS") && task != nullptr && std::string_view(task) == "0")
      note(
          "warning: srun started several tasks without MPI, so each solves its whole batch; to "
          "share one batch, use srun --mpi=pmix");
    return;
  }
  std::string why_not;
  void* entry = detail::load_module("libsuperlin_mpi.so", "superlin_join_team", why_not);
  if (entry == nullptr) detail::refuse("started as several MPI ranks, but {}", why_not);
  team_.reset(reinterpret_cast<detail::Team* (*)()>(entry)());
}

detail::Input Session::read(const std::string& path) {
  files_.push_back(identity(path));
  if (!team_) return detail::Input::open(path);
  std::string bytes(leads() ? detail::Input::open(path).text() : "");
  team_->agree();
  team_->broadcast(bytes);
  return {detail::printable(path), std::move(bytes)};
}

std::unique_ptr<detail::Output> Session::create(const Arguments& arguments,
                                                std::string_view option) {
  const auto path = arguments.text(option);
  if (!path || !leads()) return nullptr;
  if (*path != "-" && !path->starts_with("/dev/") &&
      std::ranges::count(files_, identity(*path)) > 0) {
    detail::refuse("{} {}: this run already reads or writes that file", option,
                   detail::printable(*path));
  }
  files_.push_back(identity(*path));
  return std::make_unique<detail::Output>(*path);
}

void Session::clear_bar() {
  if (std::exchange(bar_shown_, false)) std::fputs("\r\033[K", stderr);
}

void Session::note(std::string_view message) {
  clear_bar();
  if (leads()) std::fputs(fmt::format("{}\n", message).c_str(), stderr);
}

bool Session::progress(std::size_t done, std::size_t total) {
  constexpr std::size_t kWidth = 30;
  if (!std::exchange(listening_, true)) listen_for_interrupts();
  if (done == total || caught_signal != 0) {
    clear_bar();
  } else if (age_.seconds() > 0.3 && leads() && isatty(STDERR_FILENO) != 0) {
    std::fputs(fmt::format("\r[{:{}}] {:3}%  {} of {}  (Ctrl-C keeps what is done)\033[K",
                           std::string(kWidth * done / total, '='), kWidth, 100 * done / total,
                           done, total)
                   .c_str(),
               stderr);
    bar_shown_ = true;
  }
  return caught_signal == 0;
}

int Session::conclude(bool any_converged, const std::string& device_error) {
  if (caught_signal != 0)
    note("superlin: interrupted; what had finished is kept, and the rest is cancelled");
  if (!device_error.empty())
    note("superlin: the device failed: " + device_error + "; what had finished is kept");
  return !device_error.empty() ? 2 : any_converged ? 0 : 1;
}

int Session::fail(const std::string& message) {
  if (team_ && team_->working) {
    std::fputs(fmt::format("superlin: rank {}: {}\n", team_->rank, message).c_str(), stderr);
    team_->abort(2);
  }
  note("superlin: " + (team_ ? team_->first_error(message) : message));
  return 2;
}

}  // namespace superlin::cli
