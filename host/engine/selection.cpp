#include "engine/selection.hpp"

#include <algorithm>

namespace superlin::detail {

Rows Selection::of(const Rows& all, std::size_t width) {
  if (all.stride == 0) return all;
  std::vector<double>& copy = copies_.emplace_back();
  copy.reserve(rows_.size() * width);
  for (const std::size_t row : rows_) copy.insert(copy.end(), all[row], all[row] + width);
  return {copy.data(), width};
}

Observations Selection::of(const Observations& all) {
  Observations own = all;
  for (const std::size_t row : rows_) numbers_.push_back(all.number(row));
  own.numbers = numbers_.data();
  const bool is_run = std::ranges::adjacent_find(rows_, [](std::size_t a, std::size_t b) {
                        return b != a + 1;
                      }) == rows_.end();
  offsets_ = {0};
  for (const std::size_t row : rows_) offsets_.push_back(offsets_.back() + all.size(row));
  if (all.offsets != nullptr) own.offsets = offsets_.data();
  const auto gather = [&](core::Column& column) {
    if (column.data == nullptr || column.is_common) return;
    if (is_run) {
      column.data = all.values(column, rows_[0]).data;
      return;
    }
    // The room for an opaque model's slopes is many columns that are one array.
    const auto [found, is_new] = gathered_.try_emplace(column.data);
    std::vector<char>& copy = found->second;
    copy.reserve(offsets_.back() * column.element_bytes() + 1);
    for (const std::size_t row : rows_.first(is_new ? rows_.size() : 0)) {
      const core::Column values = all.values(column, row);
      copy.insert(copy.end(), values.address(0), values.address(all.size(row)));
    }
    column.data = copy.data();
  };
  std::ranges::for_each(own.columns, gather);
  gather(own.sigma);
  return own;
}

Batch Selection::of(const Batch& all) {
  const std::size_t n = all.spec.n;
  Batch own = all;
  own.problems = rows_.size();
  own.starts.given = of(all.starts.given, n);
  own.starts.box.lower = own.lower = of(all.lower, n);
  own.starts.box.upper = own.upper = of(all.upper, n);
  own.constants = of(all.constants, all.function->constants);
  own.observations = of(all.observations);
  return own;
}

}  // namespace superlin::detail
