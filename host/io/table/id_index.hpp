// Numbering a table's distinct ids, in order of first appearance.
#pragma once

#include <cstdint>
#include <unordered_map>

#include "io/table/records.hpp"

namespace superlin::detail {

class IdIndex {
 public:
  /// The field must not be empty.
  std::uint32_t number_of(const Field& field) {
    if (field.raw != last_.raw || field.quoted != last_.quoted) find(field);
    return number_;
  }
  std::vector<std::string> take_ids() { return std::move(ids_); }
  [[nodiscard]] bool met_other_encoding() const { return met_other_encoding_; }

 private:
  void find(const Field& field);

  std::vector<std::string> ids_;
  /// Empty while the ids have only risen, as each must then be new.
  std::unordered_map<std::string, std::uint32_t> numbers_;
  Field last_;
  std::uint32_t number_ = 0;
  bool met_other_encoding_ = false;
};

}  // namespace superlin::detail
