// Numbers as they lie in a binary file.
#pragma once

#include <optional>
#include <vector>

#include "io/table/source/bytes.hpp"

namespace superlin::detail {

struct NumberType {
  /// As in NumPy: f, i, u or b.
  char kind = 0;
  bool is_big_endian = false;
  std::size_t size = 0;

  [[nodiscard]] double read(const char* from) const;
};

/// It borrows the file's bytes.
struct StoredArray {
  const char* data = nullptr;
  NumberType type{};
  /// `strides` are in bytes.
  std::vector<std::size_t> shape{}, strides{};

  [[nodiscard]] std::size_t size() const;
};

/// Nothing where the file is no .npy.
std::optional<StoredArray> read_npy_array(const Bytes& bytes);

}  // namespace superlin::detail
