#include "io/table/id_index.hpp"

namespace superlin::detail {

void IdIndex::find(const Field& field) {
  last_ = field;
  std::string id = field.text();
  // Interleaved groups mostly take turns in one order.
  number_ = number_ + 1 < ids_.size() ? number_ + 1 : 0;
  if (!ids_.empty() && ids_[number_] == id) return;

  // Shorter ids count as lower, so that 10 follows 9.
  const auto rank = [](std::string_view text) { return std::pair(text.size(), text); };
  number_ = static_cast<std::uint32_t>(ids_.size());
  if (!numbers_.empty() || (!ids_.empty() && rank(id) <= rank(ids_.back()))) {
    while (numbers_.size() < ids_.size()) numbers_.emplace(ids_[numbers_.size()], numbers_.size());
    number_ = numbers_.try_emplace(id, number_).first->second;
  }
  if (number_ < ids_.size()) return;
  met_other_encoding_ = met_other_encoding_ || id.size() > field.raw.size();
  ids_.push_back(std::move(id));
}

}  // namespace superlin::detail
