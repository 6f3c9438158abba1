#include "io/table/source/input.hpp"

#include <iconv.h>
#include <unicode/ucsdet.h>

#include <algorithm>

#include "base/refuse.hpp"
#include "base/text.hpp"

// An empty stand-in for ICU's 30 MB of data, of which its detector reads none.
extern "C" const std::uint64_t U_ICUDATA_ENTRY_POINT[8] = {};

namespace superlin::detail {
namespace {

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

/// UTF-16 or UTF-32, if ICU finds one. A table has too few words to tell older encodings apart.
std::string wide_encoding(std::string_view head) {
  constexpr int kLeastConfidence = 30;
  UErrorCode error = U_ZERO_ERROR;
  const icu::LocalUCharsetDetectorPointer detector(ucsdet_open(&error));
  ucsdet_setText(detector.getAlias(), head.data(), static_cast<int>(head.size()), &error);
  const UCharsetMatch* match = ucsdet_detect(detector.getAlias(), &error);
  if (match == nullptr || ucsdet_getConfidence(match, &error) < kLeastConfidence) return {};
  const std::string name = ucsdet_getName(match, &error);
  return name.starts_with("UTF-") && name != "UTF-8" ? name : "";
}

}  // namespace

Input::Input(Bytes bytes, const TableOptions& options)
    : bytes_(std::move(bytes)), text_(bytes_.view()) {
  if (const std::string wide = wide_encoding(text_.substr(0, 256)); !wide.empty()) {
    decode(wide);
    notes_.push_back(fmt::format("{} is read as {}", name(), wide));
  } else if (options.encoding && !text_.starts_with("\uFEFF") &&
             !(options.prefers_utf8 && is_utf8(text_))) {
    decode(*options.encoding);
  } else if (text_.substr(0, 4096).find('\0') != std::string_view::npos) {
    refuse(
        "{} is not text, a workbook, a NumPy array or gzip: export it as CSV, or give --encoding",
        name());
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
  Converted converted = convert(text, "WINDOWS-1252");
  return converted.is_whole ? std::move(converted.text) : printable(text);
}

std::string assumed_encoding_note(const std::string& name) {
  return name + " is not UTF-8, so it is read as Windows-1252; --encoding names another";
}

}  // namespace superlin::detail
