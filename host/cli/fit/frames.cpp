#include "cli/fit/frames.hpp"

#include <algorithm>
#include <cmath>
#include <filesystem>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "cli/fit/analysis.hpp"
#include "cli/settings.hpp"

namespace superlin::cli {
namespace {

using namespace detail;

/// Scanners write NaN for the direction of a frame with b = 0, which has none.
void zero_absent_directions(std::vector<std::vector<double>>& parts, const std::string& file) {
  for (std::size_t frame = 0; frame < parts[0].size(); ++frame) {
    const auto is_nan = [&](const std::vector<double>& part) { return std::isnan(part[frame]); };
    if (std::ranges::none_of(parts, is_nan)) continue;
    if (!std::ranges::all_of(parts, is_nan))
      refuse("--frames: direction {} of {} lacks some of its values", frame + 1, file);
    for (std::vector<double>& part : parts) part[frame] = 0;
  }
}

class FrameReader {
 public:
  FrameReader(const Arguments& arguments, Session& session, const ModelNames& model)
      : arguments_(arguments), session_(session), model_(model) {}

  void read(const std::string& item) {
    if (item.find('=') == std::string::npos || is_file(item)) return read_table(item);
    const auto [left, right] = named_value(item, "--frames", "t=0:12.5:256");
    const Names names = split_list(left);
    if (names.empty()) refuse("--frames {}: name the predictor", printable(item));
    if (right.find_first_not_of("0123456789+-.eE:, ") != std::string::npos || is_file(right))
      return read_matrix(names, right);
    if (names.size() > 1) refuse("--frames {}: give each name its own --frames", printable(item));
    std::vector<double> values;
    for (const std::string& piece : split_list(right))
      std::ranges::copy(read_spaced_values(piece, "--frames"), std::back_inserter(values));
    add(names[0], std::move(values));
  }

  Frames frames;

 private:
  using Names = std::vector<std::string>;

  static bool is_file(const std::string& path) {
    std::error_code ignored;
    return path == "-" || std::filesystem::exists(path, ignored);
  }

  void add(const std::string& name, std::vector<double> values) {
    if (name == "_") return;
    if (std::ranges::count(frames.names, name) > 0)
      refuse("--frames gives '{}' twice", printable(name));
    if (!frames.names.empty() && values.size() != frames.columns[0].view().size())
      refuse("--frames has {} values of {}, and {} of {}", frames.columns[0].view().size(),
             printable(frames.names[0]), values.size(), printable(name));
    frames.names.push_back(name);
    frames.columns.emplace_back(std::move(values));
  }

  Table open(const std::string& path, const Sought& wanted, TableOptions options) {
    options.date_origin = frames.date_origin;
    return {session_.read(path), wanted, std::move(options)};
  }

  std::vector<std::vector<double>> columns_of(const Table& table, const TableRequest& request) {
    TableData data = table.read(request);
    session_.note(data.notes);
    if (data.date_origin) frames.date_origin = data.date_origin;
    return std::move(data.columns);
  }

  /// A row for each frame. The columns that the model names are taken.
  void read_table(const std::string& path) {
    const std::string ending = std::filesystem::path(path).extension();
    if ((ending == ".bval" || ending == ".bvec") && !arguments_.has("--columns"))
      refuse("--frames {0}: say which names of the model it gives, as in --frames {1}={0}",
             printable(path), ending == ".bval" ? "b" : "gx,gy,gz");
    const Table table = open(path, {.names = model_.wanted.names}, read_table_options(arguments_));
    TableRequest request;
    Names names;
    for (std::size_t column = 0; column < table.header().size(); ++column) {
      const std::string name(without_unit(table.header()[column]));
      const bool is_axis = model_.formula.needs_axis && is_axis_name(name);
      if (name == model_.response || (std::ranges::count(model_.names, name) == 0 && !is_axis))
        continue;
      names.push_back(name);
      request.columns.push_back(column);
    }
    if (names.empty())
      refuse("no name of the model is a column of {}, which has {}", table.name(),
             list_names(table.header()));
    std::vector<std::vector<double>> columns = columns_of(table, request);
    for (std::size_t k = 0; k < names.size(); ++k) add(names[k], std::move(columns[k]));
  }

  /// A row or a column for each name: in order, unless a header has those names.
  void read_matrix(const Names& names, const std::string& path) {
    const Table table = open(path, {}, read_side_table_options(arguments_));
    const bool is_named = std::ranges::all_of(
        names, [&](const std::string& name) { return table.find(name).has_value(); });
    const bool is_bvec = path.ends_with("bvec") || path.ends_with("bvecs");
    TableRequest request{.allow_missing = is_bvec};
    for (std::size_t k = 0; k < (is_named ? names : table.header()).size(); ++k)
      request.columns.push_back(is_named ? table.require(names[k], "--frames") : k);
    const std::vector<std::vector<double>> columns = columns_of(table, request);
    const std::size_t rows = columns[0].size();
    const bool has_columns = columns.size() == names.size(),
               has_rows = rows == names.size() && !is_named;
    if (!has_columns && !has_rows)
      refuse("--frames: {} has {} of {}, and needs one row or one column for each of {}",
             table.name(), counted(rows, "row", "rows"),
             counted(columns.size(), "number", "numbers"), list_names(names));
    // FSL's files have a row for each name.
    if (has_columns && has_rows && rows > 1 && !is_bvec)
      refuse(
          "--frames: {} could have a row or a column for each of {}: write the names above its "
          "columns",
          table.name(), list_names(names));
    std::vector<std::vector<double>> named = columns;
    if (has_rows) named.assign(rows, {});
    for (std::size_t k = 0; has_rows && k < rows; ++k) {
      for (const std::vector<double>& column : columns) named[k].push_back(column[k]);
    }
    zero_absent_directions(named, table.name());
    for (std::size_t k = 0; k < names.size(); ++k) add(names[k], std::move(named[k]));
  }

  const Arguments& arguments_;
  Session& session_;
  const ModelNames& model_;
};

}  // namespace

Frames read_frames(const Arguments& arguments, Session& session, const ModelNames& model) {
  FrameReader reader(arguments, session, model);
  for (const std::string& item : arguments.each("--frames")) reader.read(item);
  if (reader.frames.names.empty()) refuse("--frames gives no predictor");
  return std::move(reader.frames);
}

}  // namespace superlin::cli
