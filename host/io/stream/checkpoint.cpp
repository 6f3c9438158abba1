#include "superlin/checkpoint.hpp"

#include <unistd.h>

#include <array>
#include <filesystem>
#include <fstream>
#include <system_error>
#include <utility>

#include "base/communicator.hpp"
#include "base/refuse.hpp"
#include "base/text.hpp"
#include "superlin/options.hpp"

namespace superlin {
namespace {

constexpr std::string_view kAnyVersion = "superlin checkpoint ",
                           kFirstLine = "superlin checkpoint 2\n";

/// The lengths of a record's inputs and results, and the digest of each.
using RecordHead = std::array<std::uint64_t, 4>;

RecordHead head_of(const std::string& inputs, const std::string& results) {
  const std::hash<std::string> hash;
  return {inputs.size(), results.size(), hash(inputs), hash(results)};
}

std::string packed_inputs(const RunInputs& inputs) {
  detail::Packer packer;
  for (const auto& [name, value] : inputs) packer(name), packer(value);
  return std::move(packer.bytes);
}

/// A crash can leave any beginning of the first line.
bool is_checkpoint(std::string_view line) {
  return line.starts_with(kAnyVersion) || kAnyVersion.starts_with(line);
}

}  // namespace

using detail::printable;
using detail::refuse;

Checkpoint::Checkpoint(std::optional<std::string> path, std::function<RunInputs()> inputs,
                       const std::string& name)
    : path_(std::move(path)),
      inputs_(std::move(inputs)),
      name_(name.empty() ? printable(path_.value_or("a temporary file")) : name) {}

void Checkpoint::fail() const {
  throw std::system_error(errno, std::generic_category(), "cannot write " + name_);
}

std::string Checkpoint::first_line() const {
  if (!path_ || !std::filesystem::exists(*path_)) return {};
  std::ifstream file;
  if (std::filesystem::is_regular_file(*path_)) file.open(*path_, std::ios::binary);
  if (!file.is_open()) return "unreadable";
  std::string line(kFirstLine.size(), '\0');
  line.resize(file.read(line.data(), std::ssize(line)).gcount());
  return line;
}

RunInputs Checkpoint::run_inputs() const {
  RunInputs inputs = path_ ? inputs_() : RunInputs();
  inputs["version of superlin"] = version();
  return inputs;
}

void Checkpoint::require_same(const std::string& stored, RunInputs inputs) const {
  std::vector<std::string> names;
  for (detail::Unpacker unpacker{stored.data()}; unpacker.next < stored.data() + stored.size();) {
    std::string name, value;
    unpacker(name), unpacker(value);
    const auto own = inputs.extract(name);
    if (own.empty() || own.mapped() != value) names.push_back(name);
  }
  for (const auto& [name, value] : inputs) names.push_back(name);
  if (!names.empty())
    refuse("cannot resume {}: it was begun with another {}. To begin again, do not ask to resume",
           name_, detail::list_names(names));
}

void Checkpoint::write_record(const Part& part) {
  const RecordHead head = head_of(part.inputs, part.results);
  if (std::fwrite(head.data(), sizeof head, 1, file_.get()) != 1) fail();
  for (const std::string* bytes : {&part.inputs, &part.results}) {
    if (std::fwrite(bytes->data(), 1, bytes->size(), file_.get()) != bytes->size()) fail();
  }
  end_ = std::ftell(file_.get());
}

std::optional<Checkpoint::Part> Checkpoint::read_record() {
  const auto read = [&](std::string& bytes, std::uint64_t size) {
    if (std::cmp_greater(size, end_ - std::ftell(file_.get()))) return false;
    bytes.resize(size);
    return std::fread(bytes.data(), 1, size, file_.get()) == size;
  };
  RecordHead head{};
  Part part;
  if (std::fread(head.data(), sizeof head, 1, file_.get()) != 1 || !read(part.inputs, head[0]) ||
      !read(part.results, head[1]) || head_of(part.inputs, part.results) != head)
    return std::nullopt;
  return part;
}

void Checkpoint::begin() {
  if (!is_checkpoint(first_line()))
    refuse(
        "{} is not superlin's, and lies where this run keeps its checkpoint: move it, or "
        "choose another output",
        name_);
}

void Checkpoint::resume(const PartInputs& inputs) {
  begin();
  const std::string line = first_line();
  if (!kFirstLine.starts_with(line))
    refuse(
        "cannot resume {}: another version of superlin wrote it. Finish the run with that "
        "version, or do not ask to resume",
        name_);
  if (!path_ || line != kFirstLine) return;
  file_.reset(std::fopen(path_->c_str(), "r+b"));
  if (!file_ || std::fseek(file_.get(), std::ssize(line), SEEK_SET) != 0) fail();
  end_ = static_cast<long>(std::filesystem::file_size(*path_));
  const std::optional<Part> run = read_record();
  if (!run) return file_.reset();
  require_same(run->inputs, run_inputs());
  long sound = first_part_ = std::ftell(file_.get());
  while (const std::optional<Part> part = read_record()) {
    require_same(part->inputs, inputs ? inputs(part->results) : RunInputs());
    sound = std::ftell(file_.get());
  }
  std::filesystem::resize_file(*path_, end_ = sound);
}

void Checkpoint::add(std::string results, const RunInputs& inputs) {
  unsaved_.push_back({packed_inputs(inputs), std::move(results)});
}

void Checkpoint::save() {
  if (!file_) {
    begin();
    file_.reset(path_ ? std::fopen(path_->c_str(), "w+b") : std::tmpfile());
    if (!file_ || std::fwrite(kFirstLine.data(), kFirstLine.size(), 1, file_.get()) != 1) fail();
    write_record({packed_inputs(run_inputs()), {}});
    first_part_ = end_;
  }
  if (std::fseek(file_.get(), end_, SEEK_SET) != 0) fail();
  for (const Part& part : std::exchange(unsaved_, {})) write_record(part);
  if (std::fflush(file_.get()) != 0) fail();
}

void Checkpoint::for_each_part(const std::function<void(const std::string&)>& visit) {
  if (file_ && std::fseek(file_.get(), first_part_, SEEK_SET) != 0) fail();
  while (const auto part = file_ ? read_record() : std::nullopt) visit(part->results);
  for (const Part& part : unsaved_) visit(part.results);
}

void Checkpoint::remove() {
  file_.reset();
  if (path_ && is_checkpoint(first_line())) unlink(path_->c_str());
}

}  // namespace superlin
