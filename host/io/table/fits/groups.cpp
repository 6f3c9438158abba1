#include "io/table/fits/groups.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <set>
#include <unordered_map>

#include "base/text.hpp"

namespace superlin::detail {
namespace {

/// A number for each pair that occurs, in order of first appearance.
IdColumn combine(const IdColumn& a, const IdColumn& b) {
  IdColumn both;
  std::unordered_map<std::uint64_t, std::uint32_t> numbers;
  for (std::size_t row = 0; row < a.groups.size(); ++row) {
    const auto [found, is_new] =
        numbers.try_emplace(std::uint64_t{a.groups[row]} << 32 | b.groups[row], both.ids.size());
    if (is_new) both.ids.push_back(a.ids[a.groups[row]] + '/' + b.ids[b.groups[row]]);
    both.groups.push_back(found->second);
  }
  return both;
}

/// Whether, after one of these rows, some group's predictor comes back to where it has been.
bool begins_again(std::span<const double> x, const IdColumn& key,
                  const std::vector<std::size_t>& breaks) {
  struct Seen {
    double low = HUGE_VAL, high = -HUGE_VAL;
    std::size_t part = 0;
  };
  std::vector<Seen> seen(std::max<std::size_t>(key.ids.size(), 1));
  for (std::size_t row = 0, part = 0; row < x.size(); ++row) {
    if (part < breaks.size() && breaks[part] == row) ++part;
    Seen& own = seen[key.groups.empty() ? 0 : key.groups[row]];
    if (std::isnan(x[row])) continue;
    if (own.part != part && x[row] >= own.low && x[row] <= own.high) return true;
    // A later run may also begin just before the first did.
    if (own.part != part && row + 1 < x.size() && x[row] < own.low && x[row + 1] >= own.low &&
        own.low < own.high)
      return true;
    own = {std::min(own.low, x[row]), std::max(own.high, x[row]), part};
  }
  return false;
}

/// Blocks are named by their titles if those tell them apart, and otherwise by their numbers.
IdColumn block_key(const std::vector<RowBlock>& blocks, std::size_t rows) {
  std::set<std::string> titles{""};
  for (const RowBlock& block : blocks) titles.insert(block.title);
  IdColumn key;
  for (std::size_t k = 0; k < blocks.size(); ++k) {
    key.ids.push_back(titles.size() > blocks.size() ? blocks[k].title : std::to_string(k + 1));
    key.groups.resize(k + 1 < blocks.size() ? blocks[k + 1].first_row : rows, k);
  }
  return key;
}

std::vector<std::size_t> gather(const IdColumn& key, std::vector<std::vector<double>>& columns) {
  std::vector<std::size_t> offsets(key.ids.size() + 1);
  if (std::ranges::is_sorted(key.groups)) {
    for (std::size_t row = 0; row < key.groups.size(); ++row)
      offsets[key.groups[row] + 1] = row + 1;
    return offsets;
  }
  for (const std::uint32_t group : key.groups) ++offsets[group + 1];
  std::partial_sum(offsets.begin(), offsets.end(), offsets.begin());
  std::vector<double> sorted(key.groups.size());
  for (std::vector<double>& column : columns) {
    std::vector<std::size_t> next = offsets;
    for (std::size_t row = 0; row < column.size(); ++row)
      sorted[next[key.groups[row]]++] = column[row];
    column.swap(sorted);
  }
  return offsets;
}

}  // namespace

Groups group_rows(TableData& rows, bool has_predictor) {
  IdColumn combined;
  const IdColumn* key = rows.keys.empty() ? &combined : rows.keys.data();
  for (std::size_t k = 1; k < rows.keys.size(); ++k)
    key = &(combined = combine(*key, rows.keys[k]));

  const std::span<const double> x = rows.columns[0];
  std::vector<std::size_t> breaks;
  for (const RowBlock& block : std::span(rows.blocks).subspan(1)) breaks.push_back(block.first_row);
  if (!breaks.empty() && (!has_predictor || begins_again(x, *key, breaks))) {
    IdColumn blocks = block_key(rows.blocks, x.size());
    key = &(combined = rows.keys.empty() ? std::move(blocks) : combine(*key, blocks));
    rows.notes.push_back(
        fmt::format("the table has {} blocks, which are fitted apart", rows.blocks.size()));
  } else if (!breaks.empty()) {
    rows.notes.push_back(fmt::format(
        "the table has {} blocks, which continue each other and are joined", rows.blocks.size()));
  } else if (has_predictor && !rows.gaps.empty() && rows.gaps.size() < x.size() / 2 &&
             begins_again(x, *key, rows.gaps)) {
    rows.notes.emplace_back(
        "warning: the predictor begins again after an empty line or a comment, yet the rows are "
        "fitted together; repeat the header above each block to fit them apart");
  }
  if (key->ids.empty()) return {};

  Groups groups{gather(*key, rows.columns), key->ids, {}};
  for (IdColumn& own : rows.keys) {
    std::vector<std::uint32_t> by_group(key->ids.size());
    if (key == &own) {
      std::iota(by_group.begin(), by_group.end(), 0);
    } else {
      for (std::size_t row = 0; row < own.groups.size(); ++row)
        by_group[key->groups[row]] = own.groups[row];
    }
    groups.keys.push_back({own.ids, std::move(by_group)});
  }
  return groups;
}

}  // namespace superlin::detail
