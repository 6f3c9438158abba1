// What a command's checkpoint is called, and what it holds.
#pragma once

#include "cli/session.hpp"
#include "engine/dispatch/entry.hpp"
#include "superlin/checkpoint.hpp"

namespace superlin::cli {

/// The checkpoint lies beside the results. There is none where those go to a pipe or a device.
std::optional<std::string> checkpoint_path(const Arguments& arguments);
/// Each file has a digest, but for `read_in_parts`, which is hashed a part at a time.
RunInputs inputs_of(const Arguments& arguments, const Session& session, const std::string& formula,
                    std::string_view read_in_parts = {});

/// Each rank keeps its own starts, in a file of its own.
class StartsJournal final : public detail::Journal {
 public:
  StartsJournal(const std::string& path, const Arguments& arguments, Session& session,
                const std::string& formula);

  void recall(const std::function<void(const std::string&)>& visit) override {
    checkpoint_.for_each_part(visit);
  }
  void keep(std::string record) override;
  Checkpoint& checkpoint() { return checkpoint_; }
  /// Removes the file or, if the run was cut short, brings it up to date.
  void finish(bool is_complete) { is_complete ? checkpoint_.remove() : checkpoint_.save(); }

 private:
  Checkpoint checkpoint_;
  detail::Stopwatch age_;
  double saved_at_ = 0;
};

}  // namespace superlin::cli
