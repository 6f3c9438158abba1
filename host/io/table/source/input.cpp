#include "io/table/source/input.hpp"

#include <iconv.h>

#include <algorithm>

#include "base/refuse.hpp"
#include "base/text.hpp"

namespace superlin::detail {
namespace {

using namespace std::string_view_literals;

/// Past this, bytes that are not UTF-8 matter only in ids, which are looked at as they are read.
constexpr std::size_t kInspectedBytes = 1 << 20;

struct Converted {
  std::string text;
  bool is_known = false, is_whole = false;
};

Converted convert(std::string_view text, const char* encoding) {
  iconv_t handle = iconv_open("UTF-8", encoding);
  if (reinterpret_cast<std::intptr_t>(handle) == -1) return {};
  Converted out{{}, true};
  out.text.reserve(text.size());
  char* from = const_cast<char*>(text.data());
  std::size_t left = text.size();
  for (bool goes_on = true; goes_on;) {
    char chunk[4096], *to = chunk;
    std::size_t room = sizeof chunk;
    // Without input, it gives what it has held back.
    const bool flushes = left == 0;
    const bool failed = iconv(handle, flushes ? nullptr : &from, &left, &to, &room) == SIZE_MAX;
    goes_on = failed ? errno == E2BIG : !flushes;
    out.text.append(chunk, to);
  }
  iconv_close(handle);
  out.is_whole = left == 0;
  return out;
}

/// By its mark, or by the zero bytes that UTF-16 and UTF-32 have in every digit.
const char* wide_encoding(std::string_view head) {
  if (head.starts_with("\xFF\xFE\0\0"sv) || head.starts_with("\0\0\xFE\xFF"sv)) return "UTF-32";
  if (head.starts_with("\xFF\xFE") || head.starts_with("\xFE\xFF")) return "UTF-16";
  std::size_t zeros[4] = {};
  for (std::size_t i = 0; i < head.size(); ++i) zeros[i % 4] += head[i] == '\0' ? 1 : 0;
  const auto often = [&](int k) { return zeros[k] > head.size() / 8; };
  const auto seldom = [&](int k) { return zeros[k] <= head.size() / 64; };
  if (often(1) && often(3) && seldom(0)) return often(2) ? "UTF-32LE" : "UTF-16LE";
  if (often(0) && often(2) && seldom(3)) return often(1) ? "UTF-32BE" : "UTF-16BE";
  return nullptr;
}

bool begins_as_utf8(std::string_view text) {
  if (text.size() <= kInspectedBytes) return is_utf8(text);
  const std::string_view head = text.substr(0, kInspectedBytes);
  return is_utf8(head.substr(0, head.find_last_of("\r\n,;\t ") + 1));
}

}  // namespace

Input::Input(Bytes bytes, const TableOptions& options)
    : bytes_(std::move(bytes)), text_(bytes_.view()) {
  const std::string_view head = text_.substr(0, 4096);
  const char* wide = wide_encoding(head);
  const bool has_mark = head.starts_with("\uFEFF") || (wide != nullptr && wide[6] == '\0');
  if (options.encoding && !has_mark &&
      !(options.prefers_utf8 && (wide != nullptr || is_utf8(text_)))) {
    decode(*options.encoding);
  } else if (wide != nullptr) {
    decode(wide);
    notes_.push_back(fmt::format("{} is read as {}", name(), wide));
  } else if (head.find('\0') != std::string_view::npos) {
    refuse("{} is not text, a workbook, a NumPy array or gzip: export the table as CSV", name());
  } else if (!begins_as_utf8(text_)) {
    notes_.push_back(assumed_encoding_note(name()));
  }
  while (text_.starts_with("\uFEFF")) text_.remove_prefix(3);
  if (text_.ends_with('\x1A')) text_.remove_suffix(1);
}

Input Input::of_cells(std::string name, std::string cells, Notes notes) {
  Input input(Bytes(std::move(name), std::move(cells)));
  input.separators_ = "\t";
  input.notes_ = std::move(notes);
  return input;
}

void Input::decode(const std::string& encoding) {
  Converted converted = convert(text_, encoding.c_str());
  if (!converted.is_known)
    refuse("--encoding {}: there is no such encoding; `iconv -l` lists them", printable(encoding));
  if (!converted.is_whole) {
    refuse("{}, line {}: the text is not {}, or is cut short; --encoding names another", name(),
           std::ranges::count(converted.text, '\n') + 1, printable(encoding));
  }
  bytes_ = Bytes(name(), std::move(converted.text));
  text_ = bytes_.view();
}

std::string to_utf8(std::string_view text) {
  if (is_utf8(text)) return std::string(text);
  // Latin-1 has the five bytes that Windows-1252 leaves out.
  for (const char* encoding : {"WINDOWS-1252", "ISO-8859-1"}) {
    if (Converted converted = convert(text, encoding); converted.is_whole)
      return std::move(converted.text);
  }
  return printable(text);
}

std::string assumed_encoding_note(const std::string& name) {
  return name + " is not UTF-8, so it is read as Windows-1252; --encoding names another";
}

}  // namespace superlin::detail
