// A stage plan as the plain arrays that `core` reads, wherever a back end keeps them.
#pragma once

#include <span>

#include "core/stages/operators.hpp"
#include "model/number_table.hpp"
#include "program/stages/plan.hpp"

namespace superlin::detail {

/// `keep(span)` returns the address of a lasting copy, and `point_at(span)` that of the plan's own
/// numbers, or of a copy.
template <class Memory>
class StageViews {
 public:
  StageViews(const StagePlan& plan, Memory& memory) : plan_(plan), memory_(memory) {}

  core::RowDemands demands() {
    return {static_cast<int>(plan_.sources),
            lasting(plan_.needs).items,
            plan_.axis ? static_cast<int>(*plan_.axis) : -1,
            plan_.needs_even_axis,
            plan_.needs_distinct_places,
            plan_.start,
            plan_.events,
            plan_.runs,
            lasting(plan_.rules),
            plan_.step_column};
  }

  core::OperatorView of_operator(const StageStep& step) {
    core::OperatorView view{duals({&step.result, 1})[0],
                            duals(step.inputs),
                            static_cast<core::Overlap>(step.convolution),
                            {},
                            {}};
    if (!step.table) return view;
    const NumberTable& table = *step.table;
    view.matrix = {static_cast<int>(table.matrix.offsets.size()) - 1,
                   lasting(table.matrix.offsets).items, lasting(table.matrix.columns).items,
                   lasting(table.matrix.weights).items};
    view.curve = {static_cast<int>(table.places.size()),
                  {},
                  {},
                  lasting(table.values).items,
                  table.is_cubic,
                  table.extrapolates};
    for (std::size_t d = 0; d < table.places.size(); ++d) {
      view.curve.counts[d] = static_cast<int>(table.places[d].size());
      view.curve.places[d] = lasting(table.places[d]).items;
    }
    return view;
  }

  template <class T>
  core::Listed<T> lasting(const std::vector<T>& items) {
    return {memory_.point_at(std::span(items)), static_cast<int>(items.size())};
  }
  template <class T>
  core::Listed<T> kept(const std::vector<T>& items) {
    return {memory_.keep(std::span(items)), static_cast<int>(items.size())};
  }
  /// They all have slopes by as many parameters.
  core::DualList duals(std::span<const Dual> all) {
    std::vector<int> columns;
    for (const Dual& dual : all) {
      columns.push_back(dual.value);
      columns.insert(columns.end(), dual.slopes.begin(), dual.slopes.end());
    }
    return {kept(columns).items, all.empty() ? 0 : static_cast<int>(all[0].slopes.size())};
  }

 private:
  const StagePlan& plan_;
  Memory& memory_;
};

/// The Memory of views that the CPU reads.
class ViewMemory {
 public:
  template <class T>
  const T* point_at(std::span<const T> items) {
    return items.data();
  }
  template <class T>
  const T* keep(std::span<const T> items) {
    const auto copy = std::make_shared<std::vector<T>>(items.begin(), items.end());
    kept_.push_back(copy);
    return copy->data();
  }

 private:
  std::vector<std::shared_ptr<const void>> kept_;
};

}  // namespace superlin::detail
