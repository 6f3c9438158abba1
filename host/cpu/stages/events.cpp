#include "cpu/stages/events.hpp"

#include <cmath>

#include "model/number_table.hpp"

namespace superlin::detail {

double Schedule::value(std::size_t argument, std::size_t row) const {
  return rows_->column(lane_, step_->inputs[argument].value)[row];
}

std::size_t Schedule::add_slopes(std::size_t row,
                                 std::initializer_list<std::pair<std::size_t, double>> terms) {
  const std::size_t first = slopes.size(), count = step_->ode->variables;
  for (const auto& [argument, factor] : terms) {
    for (std::size_t i = 0; i < count && factor != 0; ++i) {
      const int column = step_->inputs[argument].slopes[i];
      const double slope = column < 0 ? 0 : rows_->column(lane_, column)[row];
      if (slope == 0) continue;
      slopes.resize(first + count);
      slopes[first + i] += factor * slope;
    }
  }
  return slopes.size() > first ? first : 0;
}

bool Schedule::add_doses(const OdePlan::Dose& dose, std::size_t row) {
  const double amount = value(dose.amount, row);
  if (value(dose.is_present, row) == 0 || (amount == 0 && add_slopes(row, {{dose.amount, 1}}) == 0))
    return true;
  // An empty cell in a column of lengths, intervals or counts asks for a plain single dose.
  const auto or_else = [&](std::size_t argument, double plain) {
    const double given = value(argument, row);
    const bool is_data = std::ranges::max(step_->inputs[argument].slopes) < 0;
    return std::isnan(given) && is_data ? plain : given;
  };
  const double first = value(dose.at, row), over = or_else(dose.over, 0),
               every = or_else(dose.every, 0), count = or_else(dose.count, 1);
  if (!(first >= step_->ode->start && over >= 0 && every >= 0 && std::isfinite(amount + count)))
    return false;
  const long order = dose.is_by_row ? 2 * static_cast<long>(row) : -1;
  const double rate = amount / over, end = rows_->axis(lane_).back();
  for (long repeat = 0; static_cast<double>(repeat) + 0.5 < count; ++repeat) {
    const auto k = static_cast<double>(repeat);
    const double time = first + k * every;
    if (time > end) break;
    if (++doses_ > kMostDoses) return false;
    const std::size_t when = add_slopes(row, {{dose.at, 1}, {dose.every, k}});
    if (over == 0) {
      events.push_back({time, order, Event::jump, dose.state, amount, 0, when,
                        add_slopes(row, {{dose.amount, 1}})});
      continue;
    }
    const auto rate_slopes = [&](double sign) {
      return add_slopes(row, {{dose.amount, sign / over}, {dose.over, -sign * rate / over}});
    };
    events.push_back({time, order, Event::jump, dose.rate_state, rate, 0, when, rate_slopes(1)});
    events.push_back({time + over, order, Event::jump, dose.rate_state, -rate, 0,
                      add_slopes(row, {{dose.at, 1}, {dose.every, k}, {dose.over, 1}}),
                      rate_slopes(-1)});
  }
  return true;
}

// The input at time t is the curve at t + shift. It passes over a column's gaps.
void Schedule::add_input(const OdePlan::Input& input) {
  knots_.clear();
  for (std::size_t k = 0; input.table && k < input.table->values.size(); ++k)
    knots_.emplace_back(input.table->places[0][k], input.table->values[k]);
  const LaneColumn column = rows_->column(lane_, static_cast<int>(input.column));
  for (std::size_t row = 0; !input.table && row < rows_->count(lane_); ++row) {
    if (!std::isnan(column[row])) knots_.emplace_back(rows_->axis(lane_)[row], column[row]);
  }
  const double start = step_->ode->start, shift = value(input.shift, 0);
  const std::size_t when = add_slopes(0, {{input.shift, -1}}), opening = events.size();
  events.push_back({start, -2, Event::knot, input.state,
                    knots_.empty() ? std::nan("") : knots_[0].second + 0 * shift});
  for (std::size_t k = 0; k < knots_.size(); ++k) {
    const auto [place, height] = knots_[k];
    const bool has_piece = k + 1 < knots_.size() && knots_[k + 1].first > place;
    const double slope = has_piece ? (knots_[k + 1].second - height) / (knots_[k + 1].first - place)
                                   : 0,
                 time = place - shift;
    if (time <= start) {
      events[opening] = {start,
                         -2,
                         Event::knot,
                         input.state,
                         height + slope * (start - time),
                         slope,
                         0,
                         add_slopes(0, {{input.shift, slope}})};
    } else if (slope != 0 || events.back().slope != 0 || events.back().amount != height) {
      events.push_back({time, -2, Event::knot, input.state, height, slope, when});
    }
  }
}

bool Schedule::build(const StageStep& step, StageRows& rows, std::size_t lane) {
  step_ = &step, rows_ = &rows, lane_ = lane, doses_ = 0;
  const OdePlan& ode = *step.ode;
  events.clear();
  slopes.assign(ode.variables, 0);
  for (std::size_t state = 0; state < ode.initial.size(); ++state)
    events.push_back({ode.start, -2, Event::jump, state, value(ode.initial[state], 0), 0, 0,
                      add_slopes(0, {{ode.initial[state], 1}})});
  for (const OdePlan::Input& input : ode.inputs) add_input(input);
  for (const OdePlan::Switch& turn : ode.switches) {
    const double time = value(turn.at, 0);
    events.push_back({std::max(time, ode.start), -2, Event::jump, turn.state, 1, 0,
                      time < ode.start ? 0 : add_slopes(0, {{turn.at, 1}})});
  }
  for (const OdePlan::Dose& dose : ode.doses) {
    for (std::size_t row = 0; row < (dose.is_by_row ? rows.count(lane) : 1); ++row) {
      if (!add_doses(dose, row)) return false;
    }
  }
  if (std::ranges::any_of(events,
                          [](const Event& event) { return std::isnan(event.time + event.amount); }))
    return false;
  const auto first_row = std::ssize(events);
  for (std::size_t row = 0; row < rows.count(lane); ++row)
    events.push_back({rows.axis(lane)[row], 2 * static_cast<long>(row) + 1, Event::row, row});
  const auto is_earlier = [](const Event& a, const Event& b) {
    return std::pair(a.time, a.order) < std::pair(b.time, b.order);
  };
  if (std::ranges::is_sorted(events, is_earlier)) return true;
  std::stable_sort(events.begin(), events.begin() + first_row, is_earlier);
  std::inplace_merge(events.begin(), events.begin() + first_row, events.end(), is_earlier);
  return true;
}

}  // namespace superlin::detail
