// The command's dealings with the outside: the terminal, Ctrl-C, files, and other processes.
#pragma once

#include <memory>
#include <set>

#include "cli/arguments.hpp"
#include "engine/dispatch/entry.hpp"
#include "io/report/output.hpp"
#include "io/table/source/input.hpp"

namespace superlin::cli {

class Session {
 public:
  /// Joins the other ranks, where an MPI launcher started several.
  void join_communicator();
  [[nodiscard]] detail::Context context() const { return {.communicator = communicator_.get()}; }
  /// Only the leader prints and writes.
  [[nodiscard]] bool leads() const { return !communicator_ || communicator_->rank == 0; }

  /// The leader reads the file for all.
  detail::Bytes read(const std::string& path);
  /// Whether this run reads or writes that file, under any name.
  [[nodiscard]] bool uses(const std::string& path) const;
  /// Null where the option was not given, or for a process that does not lead.
  std::unique_ptr<detail::Output> create(const Arguments& arguments, std::string_view option);

  /// For the leader. `option` is the one that asked for the file.
  std::unique_ptr<detail::Output> create(const std::string& path, std::string_view option);
  [[nodiscard]] const std::vector<detail::Bytes>& files_read() const { return read_; }
  [[nodiscard]] static bool is_interrupted();
  [[nodiscard]] bool has_taken_stdout() const { return has_taken_stdout_; }

  void note(std::string_view message);
  /// Says each only once.
  void note(const detail::Notes& notes);
  /// Draws the bar on a terminal. False after Ctrl-C.
  bool progress(std::size_t done, std::size_t total);
  /// From now on the bar shows this.
  void show_best(double value) { best_ = value; }
  /// From now on this takes the bar's place.
  void show_fit(const FitProgress& now) { fit_ = now; }
  /// Says what cut a run short, and returns the exit code.
  int conclude(bool any_converged, const std::string& device_error);
  /// Reports an error once for the whole communicator, and returns the exit code.
  int fail(const std::string& message);

 private:
  void clear_bar();

  std::unique_ptr<detail::Communicator> communicator_;
  /// The identities of the files read and written so far.
  std::vector<std::string> inputs_, outputs_;
  std::vector<detail::Bytes> read_;
  std::set<std::string> noted_;
  bool has_taken_stdout_ = false;
  detail::Stopwatch age_;
  std::optional<double> best_;
  std::optional<FitProgress> fit_;
  bool listening_ = false;
  bool bar_shown_ = false;
};

}  // namespace superlin::cli
