#include "io/report/output.hpp"

#include <sys/stat.h>
#include <unistd.h>

#include <cstring>
#include <filesystem>
#include <utility>

#include "base/refuse.hpp"
#include "base/text.hpp"

namespace superlin::detail {

Output::Output(const std::string& path) {
  if (path == "-" || path == "/dev/stdout") return;
  name_ = printable(path);
  struct stat info {};
  const bool exists = stat(path.c_str(), &info) == 0;
  file_ = nullptr;
  if (path.empty() || (exists && !S_ISREG(info.st_mode))) {
    file_ = std::fopen(path.c_str(), "w");
    if (file_ != nullptr) return;
  } else if (!exists || access(path.c_str(), W_OK) == 0) {
    target_ = exists ? std::filesystem::canonical(path).string() : path;
    // Only a trial: a run that is killed while it solves should leave nothing behind.
    if (open_temporary()) {
      std::fclose(std::exchange(file_, nullptr));
      unlink(std::exchange(temporary_, {}).c_str());
      return;
    }
  }
  refuse("cannot write {}: {}", name_, std::strerror(errno));
}

Output::~Output() {
  if (file_ != nullptr && file_ != stdout && file_ != stderr) std::fclose(file_);
  if (!temporary_.empty()) unlink(temporary_.c_str());
}

bool Output::open_temporary() {
  const std::string path = fmt::format("{}.{}.part", target_, getpid());
  file_ = std::fopen(path.c_str(), "wx");
  if (file_ == nullptr) return false;
  temporary_ = path;
  struct stat info {};
  if (stat(target_.c_str(), &info) == 0) fchmod(fileno(file_), info.st_mode & 0777);
  return true;
}

void Output::fail() const {
  throw std::system_error(errno, std::generic_category(), "cannot write " + name_);
}

void Output::write(std::string_view text) {
  buffer_ += text;
  if (buffer_.size() >= 1 << 16) flush();
}

void Output::flush() {
  if (file_ == nullptr && !open_temporary()) fail();
  if (std::fwrite(buffer_.data(), 1, buffer_.size(), file_) != buffer_.size()) fail();
  buffer_.clear();
}

void Output::set_aside() {
  if (file_ == nullptr && !temporary_.empty()) return;
  flush();
  if (std::fflush(file_) != 0) fail();
  if (temporary_.empty()) return;
  if (fsync(fileno(file_)) != 0 || std::fclose(std::exchange(file_, nullptr)) != 0) fail();
  buffer_.shrink_to_fit();
}

void Output::commit() {
  set_aside();
  if (temporary_.empty()) return;
  if (std::rename(temporary_.c_str(), target_.c_str()) != 0) fail();
  temporary_.clear();
}

}  // namespace superlin::detail
