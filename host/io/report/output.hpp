// Where results are written.
#pragma once

#include <fmt/format.h>

#include <cstdio>
#include <iterator>
#include <string>

namespace superlin::detail {

/// A file is written beside its place and moved there once complete, so that a failure leaves
/// the old one. Pipes and devices are written directly.
class Output {
 public:
  /// Standard output.
  Output() = default;
  explicit Output(FILE* stream) : file_(stream) {}
  /// Refuses a path that cannot be written.
  explicit Output(const std::string& path);
  Output(const Output&) = delete;
  Output& operator=(const Output&) = delete;
  ~Output();

  void write(std::string_view text);
  template <class... Args>
  void print(fmt::format_string<Args...> format, Args&&... args) {
    fmt::format_to(std::back_inserter(buffer_), format, std::forward<Args>(args)...);
    write({});
  }
  /// Closes a finished file, which commit() then moves to its place.
  void set_aside();
  /// Throws std::system_error where anything was lost.
  void commit();

 private:
  bool open_temporary();
  void flush();
  [[noreturn]] void fail() const;

  std::string name_ = "standard output";
  std::string target_, temporary_;
  FILE* file_ = stdout;
  std::string buffer_;
};

}  // namespace superlin::detail
