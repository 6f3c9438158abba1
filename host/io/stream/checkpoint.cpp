#include "io/stream/checkpoint.hpp"

#include <unistd.h>
#include <zlib.h>

#include <array>
#include <filesystem>
#include <system_error>
#include <utility>

#include "base/communicator.hpp"
#include "base/refuse.hpp"
#include "base/text.hpp"

namespace superlin::detail {
namespace {

constexpr std::string_view kFirstLine = "superlin checkpoint 1\n";

std::uint64_t checksum(const std::string& bytes) {
  return crc32_z(0, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size());
}

std::vector<std::string> differences(const std::string& packed, RunInputs inputs) {
  std::vector<std::string> names;
  for (Unpacker unpacker{packed.data()}; unpacker.next < packed.data() + packed.size();) {
    std::string name, value;
    unpacker(name), unpacker(value);
    const auto own = inputs.extract(name);
    if (own.empty() || own.mapped() != value) names.push_back(name);
  }
  for (const auto& [name, value] : inputs) names.push_back(name);
  return names;
}

}  // namespace

Checkpoint::Checkpoint(std::optional<std::string> path, std::function<RunInputs()> inputs)
    : path_(std::move(path)), inputs_(std::move(inputs)) {}

void Checkpoint::fail() const {
  throw std::system_error(errno, std::generic_category(),
                          "cannot write " + printable(path_.value_or("a temporary file")));
}

void Checkpoint::write_record(const std::string& bytes) {
  const std::array<std::uint64_t, 2> head{bytes.size(), checksum(bytes)};
  if (std::fwrite(head.data(), sizeof head, 1, file_.get()) != 1 ||
      std::fwrite(bytes.data(), 1, bytes.size(), file_.get()) != bytes.size())
    fail();
  end_ = std::ftell(file_.get());
}

std::optional<std::string> Checkpoint::read_record() {
  std::array<std::uint64_t, 2> head{};
  if (std::fread(head.data(), sizeof head, 1, file_.get()) != 1 ||
      std::cmp_greater(head[0], end_ - std::ftell(file_.get())))
    return std::nullopt;
  std::string bytes(head[0], '\0');
  if (std::fread(bytes.data(), 1, bytes.size(), file_.get()) != bytes.size() ||
      checksum(bytes) != head[1])
    return std::nullopt;
  return bytes;
}

void Checkpoint::resume() {
  if (!path_ || !std::filesystem::exists(*path_)) return;
  file_.reset(std::fopen(path_->c_str(), "r+b"));
  if (!file_) fail();
  end_ = static_cast<long>(std::filesystem::file_size(*path_));
  std::string line(kFirstLine.size(), '\0');
  line.resize(std::fread(line.data(), 1, line.size(), file_.get()));
  if (!kFirstLine.starts_with(line))
    refuse("{} is no checkpoint of this version: remove it, or leave out --resume",
           printable(*path_));
  const std::optional<std::string> stored = read_record();
  if (!stored) return file_.reset();
  if (const auto names = differences(*stored, inputs_()); !names.empty())
    refuse("--resume: {} is of a run that differs in {}; leave out --resume to begin again",
           printable(*path_), list_names(names));
  long sound = first_part_ = std::ftell(file_.get());
  while (read_record()) sound = std::ftell(file_.get());
  std::filesystem::resize_file(*path_, end_ = sound);
}

void Checkpoint::add(std::string part) { unsaved_.push_back(std::move(part)); }

void Checkpoint::save() {
  if (!file_) {
    file_.reset(path_ ? std::fopen(path_->c_str(), "w+b") : std::tmpfile());
    if (!file_ || std::fwrite(kFirstLine.data(), kFirstLine.size(), 1, file_.get()) != 1) fail();
    Packer packer;
    for (const auto& [name, value] : path_ ? inputs_() : RunInputs()) packer(name), packer(value);
    write_record(packer.bytes);
    first_part_ = end_;
  }
  if (std::fseek(file_.get(), end_, SEEK_SET) != 0) fail();
  for (const std::string& part : std::exchange(unsaved_, {})) write_record(part);
  if (std::fflush(file_.get()) != 0) fail();
}

void Checkpoint::for_each_part(const std::function<void(const std::string&)>& visit) {
  if (file_ && std::fseek(file_.get(), first_part_, SEEK_SET) != 0) fail();
  while (const auto part = file_ ? read_record() : std::nullopt) visit(*part);
  for (const std::string& part : unsaved_) visit(part);
}

void Checkpoint::remove() {
  file_.reset();
  if (path_) unlink(path_->c_str());
}

}  // namespace superlin::detail
