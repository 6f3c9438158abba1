// A user's file as text.
#pragma once

#include <memory>
#include <string>
#include <string_view>

namespace superlin::detail {

/// UTF-16 and UTF-32 are decoded, and a byte-order mark is dropped. Other text stays as it is:
/// pass the pieces that are kept through to_utf8().
class Input {
 public:
  /// "-" is standard input.
  static Input open(const std::string& path);
  Input(std::string name, std::string bytes);

  [[nodiscard]] const std::string& name() const { return name_; }
  [[nodiscard]] std::string_view text() const { return text_; }
  /// Says that the text before `position` has been read, so a large file need not stay in memory.
  void release(std::size_t position) const;

 private:
  Input() = default;
  void own(std::string bytes);
  void decode();

  std::string name_;
  std::shared_ptr<const void> storage_;
  bool mapped_ = false;
  std::string_view text_;
};

/// Text that is not UTF-8 is taken as Windows-1252.
std::string to_utf8(std::string_view text);

}  // namespace superlin::detail
