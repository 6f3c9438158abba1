#include "cpu/code/strips.hpp"

#include <algorithm>
#include <map>

namespace superlin::detail {
namespace {

/// So many rows of the matrix are added up together, and share each load of another factor.
constexpr int kRowsOfABlock = 4;

using Factor = Strips::Factor;

struct Sum {
  int cell;
  std::vector<Strips::Term> terms;
};

/// Fills the first pass, and returns the sums in the order of their first terms.
std::vector<Sum> take_out_sums(const Loop& loop, Strips& strips) {
  std::vector<Sum> sums;
  std::map<int, std::size_t> sum_of;
  // By slot, for the values of a point: the place in the stash, or -1.
  std::map<int, int> place_of;
  const auto factor = [&](int slot) -> Factor {
    const auto found = place_of.find(slot);
    if (found == place_of.end()) return {false, slot};
    if (found->second < 0)
      strips.body.push_back({.op = Op::store,
                             .per_row = true,
                             .index = found->second = strips.stashed++,
                             .operands = {slot, -1, -1}});
    return {true, found->second};
  };
  for (const Instruction& in : loop.body) {
    if (in.op != Op::accumulate) {
      strips.body.push_back(in);
      if (in.result >= 0) place_of[in.result] = -1;
      continue;
    }
    const auto [found, is_new] = sum_of.try_emplace(in.index, sums.size());
    if (is_new) sums.push_back({in.index, {}});
    sums[found->second].terms.push_back(
        {0, in.negate, factor(in.operands[0]), factor(in.operands[1])});
  }
  return sums;
}

void order_by_blocks(std::vector<Sum>& sums) {
  std::map<int, int> rows;
  const auto later = [](const Sum& sum) {
    const auto [a, b] = std::pair(sum.terms[0].a, sum.terms[0].b);
    return std::max(a.is_stashed ? a.index : -1, b.is_stashed ? b.index : -1);
  };
  for (const Sum& sum : sums) rows.try_emplace(later(sum), static_cast<int>(rows.size()));
  std::ranges::stable_sort(sums, {}, [&](const Sum& sum) {
    const auto [a, b] = std::pair(sum.terms[0].a, sum.terms[0].b);
    const Factor& earlier = a.is_stashed && a.index == later(sum) ? b : a;
    return std::tuple(rows[later(sum)] / kRowsOfABlock, earlier.is_stashed, earlier.index);
  });
}

/// The factors that most terms use get the registers that are left.
void hold_factors(Strips::Group& group, std::size_t registers) {
  std::vector<Factor> all;
  for (const Strips::Term& term : group.terms) {
    all.push_back(term.a);
    if (term.b.index >= 0) all.push_back(term.b);
  }
  std::vector<Factor>& held = group.held;
  for (const Factor& factor : all) {
    if (std::ranges::count(held, factor) == 0 && std::ranges::count(all, factor) > 1)
      held.push_back(factor);
  }
  std::ranges::stable_sort(held, {},
                           [&](const Factor& factor) { return -std::ranges::count(all, factor); });
  held.resize(std::min(held.size(), registers));
}

}  // namespace

Strips plan_strips(const Program& program, const Loop& loop, int registers) {
  // The orthogonal variant runs one point at a time.
  if (loop.rows > 0 || program.variant == Variant::orthogonal) return {loop.body, 0, {}};
  Strips strips;
  std::vector<Sum> sums = take_out_sums(loop, strips);
  const auto count = static_cast<int>(sums.size());
  if (strips.stashed == 0 || count < 2 * strips.stashed) return {loop.body, 0, {}};
  order_by_blocks(sums);
  const int most = registers - 1 - kRowsOfABlock, groups = (count + most - 1) / most;
  strips.groups.resize(groups);
  for (int k = 0; k < count; ++k) {
    Strips::Group& group = strips.groups[std::int64_t{k} * groups / count];
    for (Strips::Term term : sums[k].terms) {
      term.sum = static_cast<int>(group.cells.size());
      group.terms.push_back(term);
    }
    group.cells.push_back(sums[k].cell);
  }
  for (Strips::Group& group : strips.groups)
    hold_factors(group, registers - 1 - group.cells.size());
  return strips;
}

}  // namespace superlin::detail
