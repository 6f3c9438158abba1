#include "cli/fit/curve_files.hpp"

#include <filesystem>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "cli/fit/analysis.hpp"
#include "cli/settings.hpp"
#include "io/table/source/array.hpp"
#include "model/number_table.hpp"

namespace superlin::cli {
namespace {

using namespace detail;

/// With the last axis varying fastest.
std::vector<double> values_of(const StoredArray& array) {
  std::vector<double> all(array.size());
  for (std::size_t k = 0; k < all.size(); ++k) {
    std::size_t offset = 0;
    for (std::size_t axis = array.shape.size(), rest = k; axis-- > 0; rest /= array.shape[axis])
      offset += rest % array.shape[axis] * array.strides[axis];
    all[k] = array.type.read(array.data + offset);
  }
  return all;
}

/// An .npy has its values at 0, 1, 2, ... Any other table has the places in its first column,
/// unless the option names another.
class CurveFile {
 public:
  /// `place` is FILE, FILE:VALUES or FILE:PLACES,VALUES. Any may have colons of its own.
  CurveFile(const std::string& place, Interpolation kind, Session& session)
      : kind_(kind), path_(path_in(place)), bytes_(session.read(path_)) {
    if (path_ != place) column_ = trim(place.substr(path_.size() + 1));
  }

  MeasuredCurve read(const TableOptions& options) {
    if (const auto array = read_npy_array(bytes_); array && column_.empty()) {
      if (array->size() > kMostTableValues)
        refuse("{} has {} values; the limit for a curve is {}", bytes_.name(), array->size(),
               kMostTableValues);
      return naming_errors(
          [&] { return MeasuredCurve::on_grid(array->shape, values_of(*array), kind_); });
    }
    Sought wanted{.names = split_list(column_)};
    if (wanted.names.size() > 1) wanted.names.push_back(column_);
    std::erase_if(wanted.names, [](const std::string& name) {
      return name.find_first_not_of("0123456789") == std::string::npos;
    });
    const Table table(bytes_, wanted, options);
    const TableData data = table.read({.columns = choose_columns(table), .predictors = 1});
    has_dates = data.date_origin.has_value();
    notes = data.notes;
    return naming_errors([&] { return MeasuredCurve(data.columns[0], data.columns[1], kind_); });
  }

  [[nodiscard]] const std::string& name() const { return bytes_.name(); }

  bool has_dates = false;
  Notes notes;

 private:
  using Names = std::vector<std::string>;

  static std::string path_in(const std::string& place) {
    std::error_code ignored;
    for (std::size_t end = place.size(); end > 0 && end != place.npos;
         end = place.rfind(':', end - 1)) {
      std::string path = place.substr(0, end);
      if (path == "-" || std::filesystem::exists(path, ignored)) return path;
    }
    return place;
  }

  /// As pandas and R write them.
  static bool has_row_numbers(const Table& table) {
    const std::string& first = table.header()[0];
    return table.header_line() > 0 && table.header().size() > 2 &&
           (first.empty() || first == "Unnamed: 0" || first == "index");
  }

  /// By name, with or without its unit, or by number.
  static std::optional<std::size_t> find_column(const Table& table, const std::string& name) {
    if (const auto found = table.find(name)) return found;
    for (std::size_t column = 0; column < table.header().size(); ++column) {
      if (name == std::to_string(column + 1) || name == without_unit(table.header()[column]))
        return column;
    }
    return std::nullopt;
  }

  /// Those of the places and of the values.
  [[nodiscard]] std::vector<std::size_t> choose_columns(const Table& table) const {
    Names names = table.header();
    if (names.size() < 2) refuse("{} needs a column of places and one of values", table.name());
    for (std::size_t k = 0; k < names.size(); ++k)
      names[k] = names[k].empty() ? std::to_string(k + 1) : printable(names[k]);
    if (const Names both = split_list(column_); both.size() == 2 && !table.find(column_)) {
      const auto places = find_column(table, both[0]), values = find_column(table, both[1]);
      if (places && values) return {*places, *values};
    }
    const std::size_t places = has_row_numbers(table) ? 1 : 0;
    const Names others(names.begin() + static_cast<long>(places) + 1, names.end());
    if (column_.empty() && others.size() > 1)
      refuse(
          "{} has several columns beside its places: {}. Name the one with the curve's values, as "
          "in {}:{}",
          table.name(), list_names(others), printable(path_), others[0]);
    const std::size_t values =
        column_.empty() ? places + 1 : find_column(table, column_).value_or(0);
    if (values <= places)
      refuse("{} has no column '{}' beside its places, but only {}", table.name(),
             printable(column_), list_names(others));
    for (std::size_t k = places + 1; k < names.size() && !is_axis_name(without_unit(names[places]));
         ++k) {
      if (is_axis_name(without_unit(names[k])) ||
          (k == values && table.is_text(k) && table.has_numbers(places)))
        refuse(
            "{0} could have its places in {1} or in {2}: name them and then the values, as in "
            "{3}:{2},{4}",
            table.name(), names[places], names[k], printable(path_),
            names[k == values ? places : values]);
    }
    return {places, values};
  }

  [[nodiscard]] MeasuredCurve naming_errors(const std::function<MeasuredCurve()>& make) const {
    try {
      return make();
    } catch (const InputError& error) {
      refuse("{}: {}", bytes_.name(), error.what());
    }
  }

  Interpolation kind_;
  std::string path_, column_;
  Bytes bytes_;
};

}  // namespace

FitTable read_with_curves(const Arguments& arguments, Session& session,
                          const std::function<FitTable(const FitColumns&)>& read) {
  std::map<std::string, CurveFile> files;
  for (const auto& [option, kind] :
       {std::pair("--curve", Interpolation::linear), std::pair("--spline", Interpolation::cubic)}) {
    for (const std::string& item : arguments.each(option)) {
      const auto [name, place] = named_value(item, option, "ref=FILE");
      if (!files.try_emplace(name, place, kind, session).second)
        refuse("the curve '{}' is given twice", printable(name));
    }
  }
  FitColumns columns = read_fit_columns(arguments);
  TableOptions options = read_side_table_options(arguments);
  const auto read_all = [&] {
    for (auto& [name, file] : files) columns.curves.insert_or_assign(name, file.read(options));
    return read(columns);
  };
  FitTable fits = read_all();
  const auto dated =
      std::ranges::find_if(files, [](const auto& own) { return own.second.has_dates; });
  if (dated != files.end()) {
    if (!fits.date_origin)
      refuse(
          "{} has dates, and the data have none to line them up with: write both as dates, or both "
          "as numbers",
          dated->second.name());
    options.date_origin = fits.date_origin;
    fits = read_all();
  }
  for (const auto& [name, file] : files) session.note(file.notes);
  return fits;
}

}  // namespace superlin::cli
