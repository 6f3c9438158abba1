#include "io/table/source/formats.hpp"

#include <algorithm>

#include "base/refuse.hpp"

namespace superlin::detail {
namespace {

using namespace std::string_view_literals;

struct OtherFormat {
  std::string_view signature, name, remedy;
};

constexpr std::string_view
    kResave = "save it as .xlsx or CSV",
    kAsStack = "fit it as a stack, with --frames",
    kFromPython =
        "read it in Python, and pass the array to superlin.curve_fit or save it with numpy.save",
    kUnpack = "unpack it first, or pipe it in and name - as the table";

constexpr OtherFormat kOtherFormats[] = {
    {"\xD0\xCF\x11\xE0", "an .xls workbook, or one with a password", kResave},
    {"\x89HDF\r\n", "an HDF5 file", kFromPython},
    {"MATLAB 7.3 MAT-file", "a MATLAB file in HDF5", kFromPython},
    {"MATLAB 5.0 MAT-file", "a MATLAB file", kFromPython},
    {"II*\0"sv, "a TIFF image", kAsStack},
    {"MM\0*"sv, "a TIFF image", kAsStack},
    {"II+\0"sv, "a TIFF image", kAsStack},
    {"MM\0+"sv, "a TIFF image", kAsStack},
    {"\x89PNG", "a PNG image", kFromPython},
    {"PAR1\x15", "a Parquet file", "write it as CSV"},
    {"%PDF-", "a PDF document", "export its table as CSV"},
    {"\xFD"
     "7zXZ",
     "packed with xz", kUnpack},
    {"\x28\xB5\x2F\xFD", "packed with zstd", kUnpack},
    {"BZh91AY", "packed with bzip2", kUnpack},
    {"<?xml", "an XML document", kResave},
    {"<html", "an HTML page", kResave},
    {"<!DOCTYPE", "an HTML page", kResave},
    {"<table", "an HTML page", kResave}};

constexpr std::string_view kGzip = "\x1F\x8B";

}  // namespace

Sheets sheets_of(Bytes bytes, const TableOptions& options) {
  if (bytes.view().starts_with(kGzip)) bytes = unpack_gzip(bytes);
  const std::string_view content = bytes.view();
  if (content.starts_with(kGzip))
    refuse("{} has gzip inside gzip, past the limit of one layer: unpack it once", bytes.name());
  if (content.starts_with("PK\3\4") || content.starts_with("PK\5\6"))
    return read_workbook(bytes, options);
  for (const auto& [signature, name, remedy] : kOtherFormats) {
    if (content.starts_with(signature)) refuse("{} is {}: {}", bytes.name(), name, remedy);
  }
  if (content.size() > 262 && content.substr(257, 5) == "ustar")
    refuse("{} is a tar archive: {}", bytes.name(), kUnpack);
  if (options.sheet) refuse("--sheet: {} is not a workbook", bytes.name());
  if (content.starts_with("\x93NUMPY")) return {[=] { return read_npy(bytes, options); }};
  return {[=] { return Input(bytes, options); }};
}

void refuse_unpacked_size(const std::string& name) {
  refuse("{} unpacks to more than the limit of {} GiB; a plain CSV file may be of any size", name,
         kMostUnpackedBytes >> 30);
}

void append_number(std::string& cells, std::string_view number, Decimal decimal) {
  const auto begin = std::ssize(cells);
  cells += number;
  if (decimal == Decimal::comma) std::replace(cells.begin() + begin, cells.end(), '.', ',');
}

void append_text(std::string& cells, std::string_view text) {
  cells += '"';
  for (const char c : text)
    cells.append(c == '"' ? 2 : 1, static_cast<unsigned char>(c) < ' ' ? ' ' : c);
  cells += '"';
}

}  // namespace superlin::detail
