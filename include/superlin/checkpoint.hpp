// A long run's finished parts, kept on disk so that the run can be resumed. The command and the
// Python package both use it. superlin.hpp leaves it out, as few programs need it.
//
// The file is a line "superlin checkpoint <version>", and then records, each with its length and
// its digest. The first record has the run's inputs, and each other one a part's own inputs and its
// results. A torn record is dropped.
#pragma once

#include <cstdio>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "superlin/error.hpp"

namespace superlin {

class Model;
class Objective;

/// What makes two runs, or two parts, the same: by name, an option's value or a digest.
using RunInputs = std::map<std::string, std::string>;

/// A 64-bit hash, as text. It tells accidental changes, and is stable only within one version.
SUPERLIN_API std::string digest(std::string_view bytes);
/// Of the traced graph, with its names, curves, families and constraints. A callback's own code has
/// no part in it, so compare that by its values.
SUPERLIN_API std::string digest(const Model& model);
SUPERLIN_API std::string digest(const Objective& objective);

class SUPERLIN_API Checkpoint {
 public:
  /// Reads anew the inputs of the part that has these results.
  using PartInputs = std::function<RunInputs(const std::string& results)>;

  /// Without a path, the parts go to a temporary file. Errors call the run `name`, or by its path.
  Checkpoint(std::optional<std::string> path, std::function<RunInputs()> inputs,
             const std::string& name = {});

  /// Call this or `resume()` first. A file at the path that is no checkpoint is an error, and is
  /// never replaced or removed.
  void begin();
  /// Takes up the file, if there is one. Other inputs, of the run or of any finished part, are an
  /// error that names them. So is another version. `inputs` is called for each part in order.
  void resume(const PartInputs& inputs = {});
  /// Parts stay in memory until `save()`, so that a short run writes nothing.
  void add(std::string results, const RunInputs& inputs = {});
  void save();
  void for_each_part(const std::function<void(const std::string& results)>& visit);
  void remove();

 private:
  struct Part {
    std::string inputs, results;
  };
  [[nodiscard]] std::string first_line() const;
  [[nodiscard]] RunInputs run_inputs() const;
  void require_same(const std::string& stored, RunInputs inputs) const;
  void write_record(const Part& part);
  std::optional<Part> read_record();
  [[noreturn]] void fail() const;

  std::optional<std::string> path_;
  std::function<RunInputs()> inputs_;
  std::string name_;
  std::unique_ptr<FILE, int (*)(FILE*)> file_{nullptr, std::fclose};
  /// Where the parts begin and end in the file.
  long first_part_ = 0, end_ = 0;
  std::vector<Part> unsaved_;
};

}  // namespace superlin
