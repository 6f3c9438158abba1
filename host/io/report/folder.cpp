#include "io/report/folder.hpp"

#include <zlib.h>

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <set>

#include "base/refuse.hpp"
#include "base/text.hpp"

namespace superlin::detail {
namespace {

std::string list_heading(std::string_view kind) { return fmt::format("superlin {} 1", kind); }

/// True also for a link that leads nowhere.
bool is_taken(const std::string& path) {
  std::error_code ignored;
  return std::filesystem::exists(std::filesystem::symlink_status(path, ignored));
}

bool is_plain_file(const std::string& path) {
  std::error_code ignored;
  return std::filesystem::is_regular_file(std::filesystem::symlink_status(path, ignored));
}

/// An empty subject, which is the whole fit, has one part too.
std::vector<std::string> parts_of_subject(const std::string& subject) {
  std::vector<std::string> parts(1);
  for (const char c : subject) {
    if (c == '/') {
      parts.emplace_back();
    } else {
      parts.back() += c;
    }
  }
  return parts;
}

}  // namespace

std::string file_stem(std::string name) {
  for (char& c : name) c = c == '/' || c == '\\' || static_cast<unsigned char>(c) < ' ' ? '_' : c;
  if (name.starts_with('.') || name.starts_with('-')) name[0] = '_';
  return name;
}

void OutputFolder::refuse_users_file(const std::string& path) const {
  refuse(
      "--{} would replace {}, which is not listed as superlin's own or has been changed since: "
      "move it, or name another folder",
      kind_, printable(path));
}

void OutputFolder::Entry::add(std::string_view bytes) {
  size += bytes.size();
  if (!bytes.empty())
    checksum = crc32_z(checksum, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size());
}

OutputFolder::OutputFolder(std::string path, std::string kind, Run run)
    : path_(std::move(path)), kind_(std::move(kind)), run_(std::move(run)) {
  std::error_code error;
  if (std::filesystem::create_directories(path_, error); error)
    refuse("cannot make the folder {}: {}", printable(path_), error.message());
  const std::string list_path = path_of(".superlin-" + kind_);
  if (is_taken(list_path)) {
    if (!is_plain_file(list_path)) refuse_users_file(list_path);
    std::ifstream list(list_path);
    if (std::string heading; !std::getline(list, heading) || heading != list_heading(kind_))
      refuse_users_file(list_path);
    for (Entry entry; (list >> entry.size >> entry.checksum).ignore() &&
                      std::getline(list, entry.subject, '\t') && std::getline(list, entry.name);) {
      if (entry.name.find('/') == std::string::npos) earlier_.emplace(entry.name, entry);
    }
  }
  list_ = run_.create(list_path);
}

std::string OutputFolder::path_of(std::string_view name) const {
  return std::filesystem::path(path_) / name;
}

const OutputFolder::Entry* OutputFolder::own_entry(const std::string& name) const {
  const auto [first, end] = earlier_.equal_range(name);
  if (first == end || !is_plain_file(path_of(name))) return nullptr;
  Entry found;
  std::ifstream file(path_of(name), std::ios::binary);
  for (std::string piece(1 << 16, '\0'); file.read(piece.data(), std::ssize(piece)).gcount() > 0;)
    found.add({piece.data(), static_cast<std::size_t>(file.gcount())});
  const auto same = std::find_if(first, end, [&](const auto& listed) {
    return listed.second.size == found.size && listed.second.checksum == found.checksum;
  });
  return same == end ? nullptr : &same->second;
}

void OutputFolder::require_free(const std::string& name) const {
  const std::string path = path_of(name);
  if (run_.uses(path))
    refuse("--{} {}: this run already reads or writes that file", kind_, printable(path));
  if (is_taken(path) && own_entry(name) == nullptr) refuse_users_file(path);
}

void OutputFolder::open(const std::string& name, const std::string& subject) {
  require_free(name);
  written_[name] = {{name, subject}, run_.create(path_of(name))};
}

void OutputFolder::write(const std::string& name, std::string_view bytes) {
  Written& own = written_.at(name);
  own.entry.add(bytes);
  own.file->write(bytes);
}

void OutputFolder::write_whole(const std::string& name, const std::string& subject,
                               std::string_view bytes) {
  open(name, subject);
  write(name, bytes);
  written_.at(name).file->set_aside();
}

// The list goes first, with the old files and the new, so that it holds wherever a crash falls.
void OutputFolder::commit() {
  const auto list = [&](const Entry& entry) {
    list_->print("{} {} {}\t{}\n", entry.size, entry.checksum, entry.subject, entry.name);
  };
  list_->print("{}\n", list_heading(kind_));
  std::set<std::string> subjects;
  for (const auto& [name, own] : written_) {
    list(own.entry);
    subjects.insert(parts_of_subject(own.entry.subject)[0]);
  }
  const auto is_renewed = [&](const std::string& subject) { return subjects.contains(subject); };
  std::vector<std::string> stale;
  for (const auto& [name, entry] : earlier_) {
    if (own_entry(name) != &entry) continue;
    list(entry);
    if (std::ranges::any_of(parts_of_subject(entry.subject), is_renewed) &&
        !written_.contains(name) && !run_.uses(path_of(name)))
      stale.push_back(path_of(name));
  }
  list_->commit();
  for (const auto& [name, own] : written_) own.file->commit();
  for (const std::string& path : stale) std::filesystem::remove(path);
}

}  // namespace superlin::detail
