#include "io/table/source/bytes.hpp"

#include <sys/mman.h>
#include <sys/stat.h>

#include <cstdio>
#include <cstring>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "io/table/options.hpp"

namespace superlin::detail {

Bytes::Bytes(std::string name, std::string bytes) : name_(std::move(name)) {
  const auto owned = std::make_shared<const std::string>(std::move(bytes));
  view_ = *owned;
  storage_ = owned;
}

Bytes Bytes::open(const std::string& path) {
  const bool piped = path == "-";
  const std::unique_ptr<FILE, int (*)(FILE*)> opened(
      piped ? nullptr : std::fopen(path.c_str(), "rb"), std::fclose);
  return of(piped ? stdin : opened.get(), piped ? "standard input" : printable(path));
}

Bytes Bytes::of(FILE* file, const std::string& name) {
  struct stat info {};
  if (file == nullptr || fstat(fileno(file), &info) != 0)
    refuse("cannot read {}: {}", name, std::strerror(errno));
  const auto size = static_cast<std::size_t>(info.st_size);
  void* mapping = file == stdin || !S_ISREG(info.st_mode)
                      ? MAP_FAILED
                      : mmap(nullptr, size, PROT_READ, MAP_PRIVATE, fileno(file), 0);
  if (mapping != MAP_FAILED) {
    Bytes mapped(name, {});
    mapped.storage_ = std::shared_ptr<void>(mapping, [size](void* begin) { munmap(begin, size); });
    mapped.mapped_ = true;
    mapped.view_ = {static_cast<const char*>(mapping), size};
    return mapped;
  }
  std::string bytes, chunk(1 << 16, '\0');
  // A stream that never ends a line, such as /dev/zero, may never end at all.
  std::size_t unbroken = 0;
  while (const std::size_t count = std::fread(chunk.data(), 1, chunk.size(), file)) {
    bytes.append(chunk, 0, count);
    const std::string_view last(chunk.data(), count);
    const bool breaks = last.find('\n') != last.npos || last.find('\r') != last.npos;
    unbroken = breaks ? 0 : unbroken + count;
    if (unbroken > kMostLineBytes && !bytes.starts_with("\x93NUMPY"))
      refuse("{} has a line past the limit of {} MiB", name, kMostLineBytes >> 20);
  }
  if (std::ferror(file) != 0) refuse("cannot read {}: {}", name, std::strerror(errno));
  return {name, std::move(bytes)};
}

void Bytes::release(std::size_t position) const {
  constexpr std::size_t kUnit = 1 << 20;
  if (mapped_) madvise(const_cast<void*>(storage_.get()), position / kUnit * kUnit, MADV_DONTNEED);
}

}  // namespace superlin::detail
