// Who works on one problem: a thread alone, or a team such as a GPU's warp. Each member of a team
// has its own copy of the state, and all copies stay equal. They share the arrays, in which member
// m writes the elements m, m + size, and so on. Reading another member's needs a wait() before and
// after.
#pragma once

#include "core/number.hpp"

namespace superlin::core {

/// The numbers from `first` to before `last`, in steps of kStep.
template <int kStep>
struct Steps {
  int first, last;

  SUPERLIN_SMALL int operator*() const { return first; }
  SUPERLIN_SMALL void operator++() { first += kStep; }
  SUPERLIN_SMALL bool operator!=(int end) const { return first < end; }
  [[nodiscard]] SUPERLIN_SMALL Steps begin() const { return *this; }
  [[nodiscard]] SUPERLIN_SMALL int end() const { return last; }
};

/// One thread, or one vector of lanes, has the problem to itself. A team has the same members.
struct Alone {
  static constexpr int size = 1;

  /// This member's share of `count` things.
  static SUPERLIN_SMALL Steps<1> share(int count) { return {0, count}; }
  static SUPERLIN_SMALL void wait() {}

  // Each of these combines the members' values, and gives all of them the result.
#define SUPERLIN_COMBINES(name)                \
  template <class T>                           \
  static SUPERLIN_SMALL T name(const T& own) { \
    return own;                                \
  }
  SUPERLIN_COMBINES(sum)
  SUPERLIN_COMBINES(most)
  SUPERLIN_COMBINES(least)
  SUPERLIN_COMBINES(some)
  SUPERLIN_COMBINES(every)
  /// The first member's.
  SUPERLIN_COMBINES(leading)
#undef SUPERLIN_COMBINES

  // These two wait before and after. `once` may not write the state.
  template <class Work>
  static SUPERLIN_SMALL void once(Work work) {
    work();
  }
  template <class Work>
  static SUPERLIN_SMALL void each(int count, Work work) {
    SUPERLIN_UNROLL
    for (int i = 0; i < count; ++i) work(i);
  }
};

}  // namespace superlin::core
