// A folder of results, in which the user may keep other files.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <vector>

#include "io/report/output.hpp"

namespace superlin::detail {

/// A name may hold any character, and must stay one file in the folder.
std::string file_stem(std::string name);

/// A hidden list in the folder has the size and checksum of each file that superlin wrote. No other
/// file is replaced or removed, and one that has been changed since is the user's.
class OutputFolder {
 public:
  /// What knows the run's other files, by their paths.
  struct Run {
    std::function<std::unique_ptr<Output>(const std::string&)> create;
    std::function<bool(const std::string&)> uses;
  };

  /// `kind` is "maps" or "figures", as the option is called. Each has a list of its own.
  OutputFolder(std::string path, std::string kind, Run run);

  /// Refuses where a file of that name is not superlin's to replace.
  void require_free(const std::string& name) const;
  /// `subject` is what the file describes and then, each behind a '/', what that was derived from.
  /// Neither may have a control character.
  void open(const std::string& name, const std::string& subject);
  void write(const std::string& name, std::string_view bytes);
  /// Opens, writes and closes a file, so that a folder may have more than a process can hold open.
  void write_whole(const std::string& name, const std::string& subject, std::string_view bytes);
  /// Also removes what earlier runs wrote on the same subjects, or derived from them, which would
  /// pass for this run's.
  void commit();

 private:
  struct Entry {
    std::string name, subject;
    std::size_t size = 0, checksum = 0;

    void add(std::string_view bytes);
  };
  struct Written {
    Entry entry;
    std::unique_ptr<Output> file;
  };

  [[nodiscard]] std::string path_of(std::string_view name) const;
  [[noreturn]] void refuse_users_file(const std::string& path) const;
  /// Null unless the file of that name is as superlin left it.
  [[nodiscard]] const Entry* own_entry(const std::string& name) const;

  std::string path_, kind_;
  Run run_;
  std::multimap<std::string, Entry> earlier_;
  std::map<std::string, Written> written_;
  std::unique_ptr<Output> list_;
};

}  // namespace superlin::detail
