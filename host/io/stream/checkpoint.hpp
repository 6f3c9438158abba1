// The results of a run's finished parts, kept on disk so that the run can be resumed.
//
// The file is a line "superlin checkpoint <version>", and then records, each with its length and
// its CRC-32. The first record has the inputs, and each other one a part. A torn record is dropped.
#pragma once

#include <cstdio>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

namespace superlin::detail {

/// What makes two runs the same: each option's value, and a digest of each file.
using RunInputs = std::map<std::string, std::string>;

class Checkpoint {
 public:
  /// Without a path, the parts go to a temporary file.
  Checkpoint(std::optional<std::string> path, std::function<RunInputs()> inputs);

  /// Takes up the file, if there is one. Other inputs are an error that names them.
  void resume();
  /// Parts stay in memory until `save()`, so that a short run writes nothing.
  void add(std::string part);
  void save();
  void for_each_part(const std::function<void(const std::string&)>& visit);
  void remove();

 private:
  void write_record(const std::string& bytes);
  std::optional<std::string> read_record();
  [[noreturn]] void fail() const;

  std::optional<std::string> path_;
  std::function<RunInputs()> inputs_;
  std::unique_ptr<FILE, int (*)(FILE*)> file_{nullptr, std::fclose};
  /// Where the parts begin and end in the file.
  long first_part_ = 0, end_ = 0;
  std::vector<std::string> unsaved_;
};

}  // namespace superlin::detail
