#include "table/source/input.hpp"

#include <iconv.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include <algorithm>
#include <cstdio>
#include <cstring>
#include <optional>

#include "base/refuse.hpp"
#include "base/text.hpp"

namespace superlin::detail {
namespace {

using namespace std::string_view_literals;

std::optional<std::string> convert(std::string_view text, const char* encoding) {
  iconv_t handle = iconv_open("UTF-8", encoding);
  if (reinterpret_cast<std::intptr_t>(handle) == -1) return std::nullopt;
  std::string out(3 * text.size(), '\0');
  char* from = const_cast<char*>(text.data());
  char* to = out.data();
  std::size_t left = text.size(), room = out.size();
  iconv(handle, &from, &left, &to, &room);
  iconv_close(handle);
  out.resize(out.size() - room);
  return left == 0 ? std::optional(std::move(out)) : std::nullopt;
}

/// By its mark, or by the zero bytes that UTF-16 has in every digit.
const char* wide_encoding(std::string_view head) {
  if (head.starts_with("\xFF\xFE\0\0"sv) || head.starts_with("\0\0\xFE\xFF"sv)) return "UTF-32";
  if (head.starts_with("\xFF\xFE") || head.starts_with("\xFE\xFF")) return "UTF-16";
  std::size_t zeros[2] = {};
  for (std::size_t i = 0; i < head.size(); ++i) zeros[i % 2] += head[i] == '\0';
  if (zeros[1] > head.size() / 4 && zeros[0] <= head.size() / 32) return "UTF-16LE";
  return zeros[0] > head.size() / 4 && zeros[1] <= head.size() / 32 ? "UTF-16BE" : nullptr;
}

}  // namespace

Input::Input(std::string name, std::string bytes) : name_(std::move(name)) {
  own(std::move(bytes));
  decode();
}

void Input::own(std::string bytes) {
  const auto owned = std::make_shared<const std::string>(std::move(bytes));
  text_ = *owned;
  storage_ = owned;
  mapped_ = false;
}

Input Input::open(const std::string& path) {
  const bool piped = path == "-";
  const std::unique_ptr<FILE, int (*)(FILE*)> opened(
      piped ? nullptr : std::fopen(path.c_str(), "rb"), std::fclose);
  FILE* file = piped ? stdin : opened.get();
  const std::string name = piped ? "standard input" : printable(path);
  struct stat info {};
  if (file == nullptr || fstat(fileno(file), &info) != 0)
    refuse("cannot read {}: {}", name, std::strerror(errno));
  const auto size = static_cast<std::size_t>(info.st_size);
  void* mapping = piped || !S_ISREG(info.st_mode)
                      ? MAP_FAILED
                      : mmap(nullptr, size, PROT_READ, MAP_PRIVATE, fileno(file), 0);
  if (mapping != MAP_FAILED) {
    Input input;
    input.name_ = name;
    input.storage_ = std::shared_ptr<void>(mapping, [size](void* begin) { munmap(begin, size); });
    input.mapped_ = true;
    input.text_ = {static_cast<const char*>(mapping), size};
    input.decode();
    return input;
  }
  std::string bytes, chunk(1 << 16, '\0');
  while (const std::size_t count = std::fread(chunk.data(), 1, chunk.size(), file))
    bytes.append(chunk, 0, count);
  if (std::ferror(file) != 0) refuse("cannot read {}: {}", name, std::strerror(errno));
  return {name, std::move(bytes)};
}

void Input::decode() {
  const std::string_view head = text_.substr(0, 4096);
  if (const char* encoding = wide_encoding(head)) {
    auto decoded = convert(text_, encoding);
    if (!decoded) refuse("{} begins as {}, but is broken or cut short", name_, encoding);
    own(std::move(*decoded));
  } else if (head.find('\0') != std::string_view::npos) {
    refuse("{} is not text: export a workbook as CSV, and unpack an archive first", name_);
  }
  while (text_.starts_with("\uFEFF")) text_.remove_prefix(3);
  if (text_.ends_with('\x1A')) text_.remove_suffix(1);
}

void Input::release(std::size_t position) const {
  constexpr std::size_t kUnit = 1 << 20;
  if (mapped_) madvise(const_cast<void*>(storage_.get()), position / kUnit * kUnit, MADV_DONTNEED);
}

std::string to_utf8(std::string_view text) {
  if (is_utf8(text)) return std::string(text);
  // Latin-1 has the five bytes that Windows-1252 leaves out.
  const auto decoded = convert(text, "WINDOWS-1252");
  return decoded ? *decoded : convert(text, "ISO-8859-1").value_or(printable(text));
}

}  // namespace superlin::detail
