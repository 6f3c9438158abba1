// The commands. Each returns the exit code.
#pragma once

#include "cli/session.hpp"
#include "io/report/results.hpp"

namespace superlin::cli {

int minimize_command(Arguments& arguments, Session& session);
int fit_command(Arguments& arguments, Session& session);
int predict_command(Arguments& arguments, Session& session);
int compare_command(Arguments& arguments, Session& session);
int bench_command(Arguments& arguments, Session& session);
int devices_command(Arguments& arguments, Session& session);

/// Writes and completes a file, if it was asked for.
template <class Write>
void deliver(const std::unique_ptr<detail::Output>& file, Write write) {
  if (!file) return;
  write(*file);
  file->commit();
}

/// Prints the table, or with --json the object. It gives way to a file on standard output.
template <class Run>
void print(const Arguments& arguments, const Session& session, const Run& run) {
  detail::Output out(session.has_taken_stdout() ? stderr : stdout);
  if (arguments.has("--json")) {
    write_json(out, run);
  } else {
    write_text(out, run);
  }
  out.commit();
}

}  // namespace superlin::cli
