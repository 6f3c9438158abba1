#include <unistd.h>

#include <cstring>
#include <filesystem>

#include "base/refuse.hpp"
#include "io/image/formats.hpp"
#include "io/table/source/formats.hpp"

namespace superlin::detail {

Scratch::Scratch(std::string name) : name_(std::move(name)) {
  std::string path = std::filesystem::temp_directory_path() / "superlin-XXXXXX";
  const int descriptor = mkstemp(path.data());
  if (descriptor < 0) refuse("cannot unpack {} into {}: {}", name_, path, std::strerror(errno));
  unlink(path.c_str());
  file_.reset(fdopen(descriptor, "w+b"));
}

void Scratch::write(std::string_view bytes) {
  if ((position_ += bytes.size()) > kMostUnpackedImageBytes)
    refuse("{} unpacks past the limit of {} GiB", name_, kMostUnpackedImageBytes >> 30);
  if (std::fwrite(bytes.data(), 1, bytes.size(), file_.get()) != bytes.size() ||
      std::fflush(file_.get()) != 0)
    refuse("cannot unpack {}: {}; TMPDIR names another folder for that", name_,
           std::strerror(errno));
}

void Scratch::move_to(std::size_t position) {
  position_ = std::min(position, kMostUnpackedImageBytes);
  if (std::fseek(file_.get(), static_cast<long>(position_), SEEK_SET) != 0)
    refuse("cannot unpack {}: {}", name_, std::strerror(errno));
}

Bytes Scratch::map() {
  std::rewind(file_.get());
  return Bytes::of(file_.get(), name_);
}

Bytes unpack_to_file(const Bytes& packed) {
  Scratch scratch(packed.name());
  inflate_gzip(packed, [&](std::string_view piece) { scratch.write(piece); });
  return scratch.map();
}

}  // namespace superlin::detail
