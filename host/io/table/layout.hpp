// Finding the table in a file: its header, its separator and its first row.
#pragma once

#include <functional>
#include <optional>

#include "io/table/records.hpp"
#include "io/table/source/input.hpp"

namespace superlin::detail {

/// What a header may hold, by which it is told from other lines.
struct Sought {
  /// Columns of numbers. With none, the table is a bare matrix.
  std::vector<std::string> names{};
  /// Columns that may hold words.
  std::vector<std::string> ids{};
  /// The name that counts most.
  std::string response{};
  /// Names for a file that has no header and exactly this many columns.
  std::vector<std::string> default_columns{};
  /// The header is a row of numbers.
  bool is_transposed = false;
};

struct Layout {
  RecordReader first_row;
  std::vector<std::string> header{};
  /// 0 where the file has no header.
  std::size_t header_line = 0;
  /// The header's line as it is written, by which a later block is known.
  std::string_view header_text{};
  /// The header's cells, with the empty ones at its end.
  std::size_t padded_width = 0;
  /// How well it has the wanted names, to choose among sheets. 0 for not at all.
  std::size_t merit = 0;
  Notes notes{};
};

/// `top` is where the search begins. Nothing where no line has a wanted name.
std::optional<Layout> find_by_names(const Input& input, const RecordReader& top,
                                    const Sought& wanted, const TableOptions& options);
/// By where the numbers are, whatever their names. Nothing where there are none.
std::optional<Layout> find_by_numbers(const Input& input, const RecordReader& top,
                                      const Sought& wanted, const TableOptions& options);

/// "t" for "t (s)", "t [s]" and "t / s".
std::string_view without_unit(std::string_view name);
/// Whether people call an x axis so.
bool is_axis_name(std::string_view name);
/// Calls `visit` on the next records that are no comments and not empty, while it returns true.
void look_ahead(RecordReader reader, std::size_t records,
                const std::function<bool(const std::vector<Field>&)>& visit);

}  // namespace superlin::detail
