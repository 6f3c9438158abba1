// A user's file, as it lies on the disk.
#pragma once

#include <cstdio>
#include <memory>
#include <string>
#include <string_view>

namespace superlin::detail {

class Bytes {
 public:
  /// "-" is standard input.
  static Bytes open(const std::string& path);
  /// Of a file that is open, and may then be closed.
  static Bytes of(FILE* file, const std::string& name);
  Bytes(std::string name, std::string bytes);

  /// For messages.
  [[nodiscard]] const std::string& name() const { return name_; }
  [[nodiscard]] std::string_view view() const { return view_; }
  /// Says that all before `position` has been read, so a large file need not stay in memory.
  void release(std::size_t position) const;

 private:
  std::string name_;
  std::shared_ptr<const void> storage_;
  bool mapped_ = false;
  std::string_view view_;
};

}  // namespace superlin::detail
