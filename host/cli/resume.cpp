#include "cli/resume.hpp"

#include <filesystem>

namespace superlin::cli {

using namespace detail;

std::optional<std::string> checkpoint_path(const Arguments& arguments) {
  if (const auto folder = arguments.text("--maps")) return *folder + "/superlin.checkpoint";
  const auto out = arguments.text("--out");
  if (!out || *out == "-" ||
      (std::filesystem::exists(*out) && !std::filesystem::is_regular_file(*out)) ||
      out->starts_with("/dev/"))
    return std::nullopt;
  return *out + ".checkpoint";
}

RunInputs inputs_of(const Arguments& arguments, const Session& session,
                    const std::string& formula) {
  RunInputs inputs = session.digests();
  inputs["the model"] = formula;
  inputs["superlin's version"] = version();
  for (const auto& [option, value] : arguments.options) {
    if (option != "--resume" && option != "--threads") inputs[option] = value;
  }
  return inputs;
}

StartsJournal::StartsJournal(const std::string& path, const Arguments& arguments, Session& session,
                             const std::string& formula)
    : checkpoint_(
          session.leads() ? path : fmt::format("{}.{}", path, session.context().communicator->rank),
          [&] {
            RunInputs inputs = inputs_of(arguments, session, formula);
            const Communicator* communicator = session.context().communicator;
            inputs["the number of ranks"] =
                std::to_string(communicator == nullptr ? 1 : communicator->size);
            return inputs;
          }) {
  if (arguments.has("--resume")) checkpoint_.resume();
}

void StartsJournal::keep(std::string record) {
  constexpr double kSecondsBetweenSaves = 1;
  checkpoint_.add(std::move(record));
  if (age_.seconds() < saved_at_ + kSecondsBetweenSaves) return;
  checkpoint_.save();
  saved_at_ = age_.seconds();
}

}  // namespace superlin::cli
