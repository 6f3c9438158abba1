// A file's format, known by its content, and its sheets as text.
#pragma once

#include <functional>

#include "io/table/source/input.hpp"

namespace superlin::detail {

/// Each reads one, when it is called. Only a workbook has several.
using Sheets = std::vector<std::function<Input()>>;
Sheets sheets_of(Bytes bytes, const TableOptions& options);

/// Hands over a piece at a time.
void inflate_gzip(const Bytes& packed, const std::function<void(std::string_view)>& take);
Bytes unpack_gzip(const Bytes& packed);
Input read_npy(const Bytes& bytes, const TableOptions& options);
Sheets read_workbook(const Bytes& bytes, const TableOptions& options);

[[noreturn]] void refuse_unpacked_size(const std::string& name);
/// With the decimal mark that the reader of cells will expect.
void append_number(std::string& cells, std::string_view number, Decimal decimal);
/// In quotes, and on one line.
void append_text(std::string& cells, std::string_view text);

}  // namespace superlin::detail
