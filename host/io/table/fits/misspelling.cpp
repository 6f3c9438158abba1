#include "io/table/fits/misspelling.hpp"

#include <algorithm>

#include "base/text.hpp"
#include "io/table/layout.hpp"

namespace superlin::detail {
namespace {

bool is_predictor_word(std::string_view name) {
  constexpr std::string_view kWords[] = {
      "age",         "angle",   "conc",       "concentration", "delay",     "depth",
      "distance",    "dose",    "energy",     "freq",          "frequency", "ligand",
      "logdose",     "logconc", "ph",         "pressure",      "substrate", "temp",
      "temperature", "voltage", "wavelength", "wavenumber"};
  return is_axis_name(name) || std::ranges::count(kWords, lower_ascii(name)) > 0;
}

}  // namespace

bool are_spelt_alike(std::string_view name, std::string_view column) {
  constexpr std::size_t kShortestWord = 3, kLongestWord = 32, kLettersForASlip = 4;
  std::string a = lower_ascii(name), b = lower_ascii(without_unit(column));
  if (a.size() > b.size()) std::swap(a, b);
  if (a.size() < kShortestWord || b.size() > kLongestWord) return false;
  return b.starts_with(a) || edit_distance(a, b) <= b.size() / kLettersForASlip;
}

std::optional<LikelySlip> likely_slip(const std::vector<std::string>& names,
                                      const std::vector<std::string>& columns) {
  for (const std::string& column : columns) {
    for (const std::string& name : names) {
      if (are_spelt_alike(name, column)) return LikelySlip{name, column};
    }
  }
  const auto name = std::ranges::find_if(names, is_predictor_word);
  if (name == names.end() || columns.empty()) return std::nullopt;
  const auto column = std::ranges::find_if(
      columns, [](const std::string& own) { return is_predictor_word(without_unit(own)); });
  return LikelySlip{*name, column != columns.end() ? *column : columns[0]};
}

}  // namespace superlin::detail
