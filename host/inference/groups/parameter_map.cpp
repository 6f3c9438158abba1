#include "inference/groups/parameter_map.hpp"

#include <algorithm>
#include <boost/pending/disjoint_sets.hpp>
#include <cmath>
#include <numeric>
#include <tuple>

#include "base/limits.hpp"
#include "base/refuse.hpp"
#include "base/text.hpp"

namespace superlin::detail {
namespace {

std::vector<std::size_t> sorted_by(std::size_t count, const auto& is_before) {
  std::vector<std::size_t> order(count);
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, is_before);
  return order;
}

double entries_of(const std::vector<int>& first_columns) {
  double sum = 0;
  for (int i = 0; i < std::ssize(first_columns); ++i) sum += i - first_columns[i] + 1;
  return sum;
}

const std::vector<double>& groups_of(const FitOptions& options, const std::string& name,
                                     std::size_t fits) {
  const auto found = options.covariates.find(name);
  if (found == options.covariates.end())
    refuse("shared: there are no groups called '{}'", printable(name));
  if (found->second.size() != fits)
    refuse("shared: '{}' has {} entries, for {} fits", printable(name), found->second.size(), fits);
  if (std::ranges::any_of(found->second, [](double group) { return std::isnan(group); }))
    refuse("shared: a fit has no value of '{}'", printable(name));
  return found->second;
}

}  // namespace

std::vector<SharedEntry> shared_entries(const Function& model, const FitOptions& options) {
  std::vector<SharedEntry> found;
  for (const std::string& text : options.shared) {
    const std::size_t colon =
        std::ranges::count(model.variables, text) > 0 ? std::string::npos : text.find(':');
    const SharedEntry entry{
        model.index_of(trim(text.substr(0, colon)), "shared"),
        colon == std::string::npos ? "" : std::string(trim(text.substr(colon + 1)))};
    const auto same = std::ranges::find(found, entry.parameter, &SharedEntry::parameter);
    if (same != found.end() && same->within != entry.within)
      refuse("shared names '{}' twice, with different groups",
             printable(model.variables[entry.parameter]));
    if (same == found.end()) found.push_back(entry);
  }
  return found;
}

std::vector<std::size_t> shared_parameters(const Function& model, const FitOptions& options) {
  std::vector<std::size_t> found;
  for (const SharedEntry& entry : shared_entries(model, options)) found.push_back(entry.parameter);
  return found;
}

bool has_groups(const Function& model, const FitOptions& options) {
  return std::ranges::any_of(shared_entries(model, options),
                             [](const SharedEntry& entry) { return !entry.within.empty(); });
}

ParameterMap::ParameterMap(const Function& model, const FitOptions& options, std::size_t fits)
    : shared(shared_parameters(model, options)) {
  if (detail::has_groups(model, options)) values_.resize(fits * shared.size());
  std::vector<std::size_t> counts;
  for (const SharedEntry& entry : shared_entries(model, options)) {
    const std::size_t s = counts.size(), first = size();
    const double* groups =
        entry.within.empty() ? nullptr : groups_of(options, entry.within, fits).data();
    std::map<double, std::size_t> numbers;
    for (std::size_t fit = 0; fit < fits && has_groups(); ++fit)
      values_[fit * shared.size() + s] =
          first +
          numbers.try_emplace(groups != nullptr ? groups[fit] : 0, numbers.size()).first->second;
    counts.push_back(std::max<std::size_t>(numbers.size(), 1));
    places_.resize(first + counts.back(), s);
    is_grouped_.push_back(groups != nullptr ? 1 : 0);
  }
  if (has_groups()) order_values(fits, counts);
}

ParameterMap::ParameterMap(std::vector<std::size_t> shared)
    : shared(std::move(shared)), places_(this->shared.size()), is_grouped_(places_.size()) {
  std::iota(places_.begin(), places_.end(), 0);
}

// Values come by connected part, and those of all fits last. Within a part, nested groups are best
// in postorder, and crossed ones with the finer grouping first.
void ParameterMap::order_values(std::size_t fits, const std::vector<std::size_t>& counts) {
  const std::size_t count = shared.size();
  const std::vector<std::size_t> coarse_first =
      sorted_by(count, [&](std::size_t a, std::size_t b) { return counts[a] < counts[b]; });
  const std::size_t finest = coarse_first.back();
  boost::disjoint_sets_with_storage<> parts(size());
  for (std::size_t at = 0; at < values_.size(); ++at) {
    if (counts[at % count] > 1) parts.union_set(values_[at], value_of(at / count, finest));
  }
  const std::vector<std::size_t> fit_order = sorted_by(fits, [&](std::size_t a, std::size_t b) {
    for (const std::size_t s : coarse_first) {
      if (value_of(a, s) != value_of(b, s)) return value_of(a, s) < value_of(b, s);
    }
    return false;
  });
  std::vector<std::size_t> last_fit(size()), part(size());
  for (std::size_t at = 0; at < values_.size(); ++at)
    last_fit[value_of(fit_order[at / count], at % count)] = at / count;
  for (std::size_t v = 0; v < size(); ++v)
    part[v] = counts[places_[v]] > 1 ? parts.find_set(v) : size();

  std::vector<std::size_t> best;
  double fewest = HUGE_VAL;
  for (const bool is_postorder : {true, false}) {
    const auto key = [&](std::size_t v) {
      const std::size_t coarseness = fits - counts[places_[v]];
      return std::tuple(part[v], is_postorder ? 0 : coarseness, last_fit[v], coarseness);
    };
    const std::vector<std::size_t> order =
        sorted_by(size(), [&](std::size_t a, std::size_t b) { return key(a) < key(b); });
    std::vector<std::size_t> numbers(size());
    for (std::size_t at = 0; at < size(); ++at) numbers[order[at]] = at;
    if (const double entries = entries_of(first_columns(numbers)); entries < fewest)
      fewest = entries, best = numbers;
  }
  if (fewest > kMaxHessianEntries)
    refuse("shared: the groups cross so that their matrix has {:.3g} entries; the limit is {}",
           fewest, kMaxHessianEntries);
  envelope = Envelope::from_first_columns(first_columns(best));
  for (std::size_t at = 0; at < values_.size(); ++at)
    places_[values_[at] = best[values_[at]]] = at % count;
}

std::vector<int> ParameterMap::first_columns(const std::vector<std::size_t>& numbers) const {
  std::vector<int> first(size(), static_cast<int>(size()));
  for (std::span rest(values_); !rest.empty(); rest = rest.subspan(shared.size())) {
    std::size_t lowest = size();
    for (const std::size_t v : rest.first(shared.size())) lowest = std::min(lowest, numbers[v]);
    for (const std::size_t v : rest.first(shared.size()))
      first[numbers[v]] = std::min(first[numbers[v]], static_cast<int>(lowest));
  }
  return first;
}

void ParameterMap::add_block(std::size_t fit, const double* block, double* entries) const {
  const std::size_t count = shared.size();
  for (std::size_t at = 0; at < count * count; ++at) {
    const std::size_t i = value_of(fit, at / count), j = value_of(fit, at % count);
    if (j <= i) entries[envelope.offset[i] + static_cast<int>(j)] += block[at];
  }
}

void ParameterMap::read_block(std::size_t fit, const double* entries, double* block) const {
  const std::size_t count = shared.size();
  for (std::size_t at = 0; at < count * count; ++at) {
    const std::size_t i = value_of(fit, at / count), j = value_of(fit, at % count);
    block[at] = entries[envelope.offset[std::max(i, j)] + static_cast<int>(std::min(i, j))];
  }
}

}  // namespace superlin::detail
