// Memory that vectors read.
#pragma once

#include <cstdint>
#include <vector>

namespace superlin::detail {

/// Zeroed numbers, aligned for any vector. It aligns by hand, as an aligned allocation is slow
/// beside a tiny solve.
class Buffer {
 public:
  explicit Buffer(std::size_t size) : storage_(size > 0 ? size + kLine / sizeof(double) : 0) {
    const std::size_t short_by = -reinterpret_cast<std::uintptr_t>(storage_.data()) % kLine;
    data_ = storage_.data() + short_by / sizeof(double);
  }
  Buffer(const Buffer&) = delete;
  Buffer& operator=(const Buffer&) = delete;

  double* data() { return data_; }
  [[nodiscard]] const double* data() const { return data_; }

 private:
  static constexpr std::size_t kLine = 64;
  std::vector<double> storage_;
  double* data_;
};

}  // namespace superlin::detail
